"""What fits into one node's frames, and what they say."""

import pytest
from msgspec.structs import replace

from firmware.commands import Delivery, Restore, Resume
from firmware.config import Settings, Timing
from firmware.protocols.spread.layout import lay_out
from firmware.protocols.spread.neighbours import MAX_NEIGHBOURS
from firmware.protocols.spread.roster import Roster
from firmware.wire import v2
from firmware.wire.v2_spread import NO_PHASE, Request, read_message
from tests.support.spread_node import (
    OTHER_SINK,
    RELAY,
    SINK,
    SOURCE,
    TOPIC,
    LoneNode,
    config_of,
    object_of,
)

TIMING = Timing(slot_ns=1000, delay_ns=0, byte_ns=0.0)


def request_to(parent, weight_code=1):
    return Request(parent, weight_code, 7, NO_PHASE, 0)


def frames_of(lone, slots):
    return [raw for slot in range(lone.slot, lone.slot + slots) for raw in lone.node.transmit(slot)]


def laid_out(settings, length_bytes):
    audience = Roster(config_of(SOURCE, settings=settings)).audience(Delivery(TOPIC))
    return lay_out(settings, TOPIC, 1, audience, length_bytes)


@pytest.mark.parametrize("frame_bytes", range(37, 49))
def test_a_request_and_all_acks_of_many_sinks_get_out_through_the_smallest_frames(frame_bytes):
    settings = Settings(source=SOURCE, sinks=tuple(range(100, 300)), frame_bytes=frame_bytes)
    lone, manifest = LoneNode(299, settings=settings, timing=TIMING), laid_out(settings, 5000)
    lone.hear(manifest, first=0)
    lone.hear(manifest, SINK, first=0, depth=2, acks=b"\xff" * 24)
    frames, bits = frames_of(lone, 2000), 0
    messages = [read_message(v2.decode(raw)) for raw in frames]
    assert max(map(len, frames)) <= frame_bytes
    assert any(message.request for message in messages)
    for message in messages:
        bits |= int.from_bytes(message.acks or b"", "little") << 8 * message.acks_offset
    assert bits == (1 << 192) - 1


def serving(generations_held, child_first, **options):
    """A relay that is part of the way through a large file, and has a parent and a child."""
    lone = LoneNode(RELAY, persistent=True, **options)
    manifest = laid_out(lone.node.config.settings, 200_000)
    lone.execute(Resume(manifest.encoded, generations_held))
    block = manifest.wrap(child_first, bytes(manifest.content_bytes(child_first)))
    lone.execute(Restore(TOPIC, child_first, block))
    lone.hear(manifest)
    lone.hear(manifest, SINK, first=child_first, depth=2, request=request_to(RELAY))
    return lone, manifest


def test_a_packet_for_a_child_far_behind_still_fits():
    """Two coefficients take no seed, which would leave a byte to spare."""
    settings = replace(config_of(RELAY).settings, generation_size=2)
    lone, manifest = serving(130, 1, settings=settings)
    frames = frames_of(lone, 40)
    assert manifest.generations > 130
    assert max(map(len, frames)) <= 95
    assert 1 in {read_message(v2.decode(raw)).generation for raw in frames}


def test_a_node_that_sends_only_full_frames_still_stamps_some():
    lone, _ = serving(130, 129, timing=TIMING)
    frames = frames_of(lone, 40)
    packets = [frame for frame in map(v2.decode, frames) if read_message(frame).packet]
    assert max(map(len, frames)) <= 95
    assert 0 < sum(bool(frame.clock) for frame in packets) < len(packets) / 2


def test_the_counters_tell_what_was_sent():
    lone, manifest = serving(130, 129)
    messages, counters = lone.run(300), lone.node.counters
    packets = sum(bool(message.packet) for message in messages)
    assert (counters.paced_frames, counters.spare_frames) == (packets, 0)
    assert counters.control_frames == len(messages) - packets > 1
    assert counters.packet_bytes_sent == packets * manifest.symbol_bytes > 0


def test_a_weight_too_large_for_its_byte_is_sent_as_the_largest():
    lone, manifest = LoneNode(RELAY), object_of()
    lone.hear(manifest)
    for child in SINK, OTHER_SINK:
        lone.hear(manifest, child, first=0, depth=2, request=request_to(RELAY, 255))
    assert {message.request.weight_code for message in lone.run(30)} == {255}


def test_phases_are_counted_from_the_slot_in_which_a_frame_is_sent():
    lone, own_phases, parents_phases = LoneNode(), set(), set()
    lone.slot = 4
    lone.hear(object_of(), phase=1)
    for slot in range(5, 200):
        for raw in lone.node.transmit(slot):
            message = read_message(v2.decode(raw))
            own_phases.add((slot + message.phase) % 3)
            if message.request:
                parents_phases.add((slot + message.request.listen_phase) % 3)
    assert (own_phases, parents_phases) == ({lone.node.protocol.node.access.phase}, {2})


def test_a_node_keeps_no_phase_if_its_own_slots_or_a_neighbours_do_not_line_up():
    unaligned, neighbour = LoneNode(aligned_slots=False), LoneNode()
    unaligned.hear(object_of(), phase=1)
    neighbour.hear(object_of(), phase=NO_PHASE)
    assert {message.phase for lone in (unaligned, neighbour) for message in lone.run(30)} == {
        NO_PHASE
    }


def test_each_object_remembers_only_so_many_neighbours():
    lone = LoneNode()
    for lone.slot in range(MAX_NEIGHBOURS + 5):
        lone.hear(object_of(), sender=10 + lone.slot)
    assert len(lone.node.protocol.catalogue.by_topic[TOPIC].peers) == MAX_NEIGHBOURS


def test_a_node_that_has_moved_says_so_and_serves_children_that_ask_its_new_address():
    lone, manifest = LoneNode(RELAY), object_of()
    lone.give(manifest)
    lone.run(20_000)
    lone.node.protocol.move_to(999, lone.slot)
    assert lone.run(30)
    lone.hear(manifest, SINK, first=1, depth=2, request=request_to(999))
    assert any(message.packet for message in lone.run(30))


@pytest.mark.parametrize(("protocol", "whole"), [("spread", False), ("uncoded", True)])
def test_without_coding_one_missing_packet_calls_for_the_whole_generation(protocol, whole):
    lone = LoneNode(SOURCE, protocol=protocol)
    lone.offer(3000)
    lone.run(100)
    (transfer,) = lone.node.protocol.catalogue.by_topic.values()
    size = transfer.manifest.size_of(0)
    ranks = [size - 1, *map(transfer.manifest.size_of, (1, 2, 3))]
    lone.hear(transfer.manifest, SINK, first=0, ranks=ranks, depth=1, request=request_to(SOURCE))
    packets = [message for message in lone.run(200) if message.packet]
    assert packets and (len(packets) >= size) == whole


def test_a_request_lapses_although_its_node_is_still_heard():
    """A short frame has no room to withdraw it. Packets for it would keep the source waiting."""
    lone, manifest = LoneNode(RELAY), object_of()
    lone.give(manifest)
    lone.hear(manifest, SINK, first=1, depth=2, request=request_to(OTHER_SINK))
    for _ in range(20):
        lone.run(100)
        lone.hear(manifest, SINK, first=1, depth=2)
    assert not any(message.packet for message in lone.run(5000))
