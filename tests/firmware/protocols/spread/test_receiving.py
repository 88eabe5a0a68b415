"""What one node delivers, acknowledges and refuses."""

import tracemalloc

import pytest

from firmware.commands import Answer, Drop, Refetch, Resume
from firmware.events import BatchDelivered, BlockDelivered, Gap, Notice, Rewound
from firmware.protocols.spread.neighbours import MAX_NEIGHBOURS
from firmware.wire.audience import BATCH, NAMED, Audience
from firmware.wire.manifest import Manifest
from firmware.wire.v2_spread import WEIGHTS, Request
from tests.support.spread_node import (
    FOR_THE_SINKS,
    OTHER_RELAY,
    OTHER_SINK,
    RELAY,
    SINK,
    SOURCE,
    TOPIC,
    LoneNode,
    content_of,
    object_of,
    packet_of,
)

FILE = object_of(3)
KEPT, REFUSED = b"\x01", b"\x04"
"""What the first of two sinks says."""


def acks_sent(lone):
    return {message.acks for message in lone.run(200) if message.acks}


def delivered(lone):
    return [event.block[1:] for event in lone.said(BlockDelivered)]


def pollute(lone, generation, sender=SOURCE):
    lone.hear(FILE, sender, generation=generation, packet=packet_of(FILE, generation, 0))
    spoilt = packet_of(FILE, generation, 1)[:2] + bytes(FILE.symbol_bytes_of(generation))
    lone.hear(FILE, sender, generation=generation, packet=spoilt)


def parent_asked(lone):
    return [message.request.parent for message in lone.run(60) if message.request][-1]


def test_a_sink_delivers_in_order_and_acknowledges_only_the_whole():
    lone = LoneNode()
    lone.give(FILE, [2, 0])
    assert (acks_sent(lone), delivered(lone)) == (set(), [content_of(FILE, 0)])
    lone.give(FILE, [1])
    assert delivered(lone) == [content_of(FILE, generation) for generation in range(3)]
    assert (acks_sent(lone), lone.node.counters.innovative_packets) == ({KEPT}, 6)
    assert not lone.said(BatchDelivered)


def test_a_relay_neither_delivers_nor_acknowledges_nor_misses_a_replaced_file():
    lone = LoneNode(RELAY)
    lone.give(FILE, [0])
    lone.give(object_of(version=2))
    assert (acks_sent(lone), lone.said(BlockDelivered | Gap)) == (set(), [])


@pytest.mark.parametrize("generations", [1, 3])
def test_a_refusal_stands_whether_it_comes_early_or_at_the_end(generations):
    lone = LoneNode()
    lone.give(FILE, range(generations))
    lone.node.reject()
    lone.give(FILE)
    lone.hear(FILE, OTHER_SINK, acks=b"\x02", depth=5)
    assert (acks_sent(lone), lone.said(Rewound)) == ({b"\x06"}, [])


@pytest.mark.parametrize(("kept", "acks"), [(True, KEPT), (False, REFUSED)])
def test_a_persistent_sink_waits_for_its_drivers_answer_and_then_gives_it_at_once(kept, acks):
    lone = LoneNode(persistent=True)
    lone.give(FILE)
    assert not any(message.acks for message in lone.run(20_000))
    lone.execute(Answer(TOPIC, kept))
    assert acks_sent(lone) == {acks}


def test_a_file_dropped_part_way_is_refused_and_not_fetched_again():
    lone = LoneNode(persistent=True)
    lone.give(FILE, [0])
    lone.execute(Drop(TOPIC))
    lone.give(FILE)
    assert lone.said(Gap) == [Gap("its room was needed", TOPIC)]
    assert (acks_sent(lone), len(delivered(lone))) == ({REFUSED}, 1)
    assert not any(m.first or (m.request and m.request.weight_code) for m in lone.run(5000))


def test_a_file_dropped_when_whole_stays_acknowledged():
    lone = LoneNode()
    lone.give(FILE)
    lone.execute(Drop(TOPIC))
    assert (acks_sent(lone), lone.said(Gap)) == ({KEPT}, [])


def test_a_refetch_takes_back_the_ack_and_turns_to_another_neighbour():
    lone = LoneNode()
    lone.give(FILE, sender=RELAY)
    lone.hear(FILE, OTHER_RELAY)
    lone.execute(Refetch(TOPIC, FILE.start_of(1) + 3))
    assert lone.said(Rewound) == [Rewound(TOPIC, FILE.start_of(1))]
    assert (parent_asked(lone), acks_sent(lone)) == (OTHER_RELAY, set())
    lone.give(FILE, sender=OTHER_RELAY)
    assert delivered(lone)[3:] == [content_of(FILE, 1), content_of(FILE, 2)]
    assert acks_sent(lone) == {KEPT}


def test_a_file_refused_as_false_is_fetched_again_once_for_each_other_sink_that_keeps_it():
    lone = LoneNode()
    lone.give(FILE)
    lone.execute(Refetch(TOPIC, 0))
    for _ in range(3):
        lone.give(FILE)
        lone.execute(Answer(TOPIC, kept=False))
        lone.hear(FILE, OTHER_SINK, acks=b"\x02", depth=5)
    assert lone.said(Rewound) == [Rewound(TOPIC, 0)] * 2
    assert acks_sent(lone) == {b"\x06"}


def test_pollution_is_told_never_delivered_and_costs_its_sender_the_child():
    lone = LoneNode()
    lone.give(FILE, [0], sender=RELAY)
    pollute(lone, 1, RELAY)
    assert (len(delivered(lone)), len(lone.said(Notice))) == (1, 1)
    lone.hear(FILE, OTHER_RELAY)
    assert parent_asked(lone) == OTHER_RELAY


def test_after_pollution_only_a_parent_that_has_checked_a_generation_is_believed():
    lone = LoneNode()
    lone.hear(FILE, OTHER_RELAY)
    pollute(lone, 0, RELAY)
    assert parent_asked(lone) == OTHER_RELAY
    lone.give(FILE, [0], sender=RELAY)
    lone.give(FILE, [0], sender=OTHER_RELAY, first=0)
    assert not delivered(lone)
    lone.give(FILE, [0], sender=OTHER_RELAY, first=1)
    assert delivered(lone) == [content_of(FILE, 0)]


def test_what_was_kept_before_a_restart_is_not_delivered_again_even_if_refetched_to_relay():
    lone = LoneNode(persistent=True)
    lone.execute(Resume(FILE.encoded, generations=1, kept=True))
    lone.give(FILE)
    assert (acks_sent(lone), delivered(lone)) == ({KEPT}, [])


def test_an_object_cut_for_larger_frames_is_not_taken_up_from_the_air_or_the_store():
    lone, wide = LoneNode(), Manifest(TOPIC, 1, FOR_THE_SINKS, 1000, 72, 2, 8)
    lone.execute(Resume(wide.encoded, generations=1))
    lone.hear(wide)
    assert (lone.topics(), lone.node.counters.dropped) == (set(), {"other_network": 1})
    lone.hear(Manifest(TOPIC, 1, FOR_THE_SINKS, 1000, 71, 2, 8))
    assert lone.topics() == {TOPIC}


def test_a_batch_of_several_generations_is_delivered_once_and_is_no_file():
    lone, batch = LoneNode(RELAY), object_of(audience=Audience(BATCH, 0))
    lone.give(batch)
    (event,) = lone.node.events
    assert isinstance(event, BatchDelivered)
    assert event.block[1:] == b"".join(content_of(batch, number) for number in range(3))
    assert not lone.topics()


def test_a_link_is_estimated_from_the_gaps_in_its_sequence_numbers():
    lone = LoneNode()
    for lost_frames, pdr in (0, 1.0), (3, 0.25):
        for lone.slot in range(300):
            lone.hear(lost_frames=lost_frames, probability_code=63)
        (link,) = lone.node.snapshot().neighbours
        assert link == (SOURCE, 1.0, pytest.approx(pdr, abs=0.04), 299)


def test_the_neighbour_unheard_for_longest_makes_way():
    lone = LoneNode()
    for lone.slot, sender in enumerate([*range(10, 10 + MAX_NEIGHBOURS), 10, SINK + 1000]):
        lone.hear(sender=sender)
    heard = {link.address for link in lone.node.snapshot().neighbours}
    assert (len(heard), 10 in heard, 11 in heard) == (MAX_NEIGHBOURS, True, False)


def test_a_sink_acknowledges_again_only_when_a_node_nearer_the_source_has_forgotten():
    lone = LoneNode()
    lone.give(FILE)
    lone.hear(FILE, acks=KEPT)
    lone.run(5000)
    lone.hear(FILE, RELAY, depth=1)
    assert not lone.run(30)
    lone.hear(FILE)
    assert {message.acks for message in lone.run(30)} == {KEPT}


def test_a_node_asks_at_once_on_hearing_of_a_file_and_again_while_nothing_comes():
    lone = LoneNode()
    lone.hear(FILE, RELAY, depth=3)
    requests = [message for message in lone.run(200) if message.request]
    assert len(requests) > 8
    assert {(m.request.parent, m.request.weight_code, m.depth) for m in requests} == {(RELAY, 1, 4)}


def test_a_file_for_named_nodes_is_fetched_by_others_only_for_their_children():
    lone, named = LoneNode(RELAY), object_of(audience=Audience(NAMED, 1, 0, (7,)))

    def weights_asked():
        return {WEIGHTS[m.request.weight_code] for m in lone.run(100) if m.request}

    lone.hear(named)
    assert weights_asked() == {0}
    for child in SINK, OTHER_SINK:
        lone.hear(named, child, first=0, depth=2, request=Request(RELAY, 1, 7, 3, 0))
    assert weights_asked() == {2}
    for child in SINK, OTHER_SINK:
        lone.hear(named, child, first=0, depth=1, request=Request(RELAY, 1, 7, 3, 0))
    assert weights_asked() <= {0}, "a child that is no farther from the source is part of a loop"


def test_after_pollution_a_generation_is_begun_again_with_a_new_parent():
    lone = LoneNode()
    pollute(lone, 0, RELAY)
    spoilt = packet_of(FILE, 0, 0)[:2] + bytes(FILE.symbol_bytes_of(0))
    lone.hear(FILE, RELAY, packet=spoilt)
    lone.hear(FILE, OTHER_RELAY)
    lone.give(FILE, [0], sender=OTHER_RELAY)
    assert (delivered(lone), lone.node.counters.dropped) == ([content_of(FILE, 0)], {"polluted": 1})


def test_a_refusal_is_of_the_file_last_heard_of_and_is_sent_although_the_node_was_idle():
    lone = LoneNode()
    lone.give(FILE)
    lone.give(other := object_of(topic=TOPIC + 1))
    for manifest in other, FILE:
        lone.hear(manifest, acks=KEPT, digest=-1)
    lone.run(20_000)
    lone.node.reject()
    lone.hear(digest=lone.node.protocol.catalogue.digest)
    assert {(m.manifest, m.acks) for m in lone.run(30)} == {(FILE.encoded, REFUSED)}


def test_memory_does_not_grow_with_the_file_and_a_dropped_one_is_let_go():
    lone, manifest, used_bytes = LoneNode(), object_of(300), []
    tracemalloc.start()
    try:
        for generations in range(100), range(100, 300):
            lone.give(manifest, generations)
            lone.node.events.clear()
            used_bytes.append(tracemalloc.get_traced_memory()[0])
        lone.execute(Drop(TOPIC))
        used_bytes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used_bytes[1] < used_bytes[0] + 10_000
    assert used_bytes[2] < used_bytes[1] - 2000
