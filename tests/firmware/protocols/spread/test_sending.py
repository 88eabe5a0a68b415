"""What one node takes from its driver, and when it gives its verdict."""

import pytest

from firmware.commands import DATAGRAMS, MAX_BATCHES, Cancel, Delivery, Offer, Refetch, Resume
from firmware.errors import InputError
from firmware.events import AllAcknowledged, ObjectBegun, Part, SinkLeftBehind
from firmware.wire.content import FileHeader, Kind
from firmware.wire.manifest import decode_manifest
from firmware.wire.v2_spread import ACKS_OVERDUE, Request
from tests.support.spread_node import OTHER_SINK, RELAY, SINK, SOURCE, TOPIC, LoneNode, object_of

FIRST_KEPT, SECOND_KEPT, SECOND_REFUSED = b"\x01", b"\x02", b"\x08"


def manifest_at(lone):
    return decode_manifest(lone.said(ObjectBegun)[-1].manifest)


def acknowledge(lone, acks):
    lone.hear(manifest_at(lone), RELAY, acks=acks, depth=1)


def verdicts(lone):
    return lone.said(AllAcknowledged | SinkLeftBehind)


def begin_file(lone, length):
    start = bytes((Kind.FILE_FIRST,)) + FileHeader(b"file", length, bytes(32)).encode()
    lone.execute(Offer(start, Part.FIRST, Delivery(TOPIC)))


def continue_file(lone, length):
    lone.execute(Offer(bytes((Kind.FILE_NEXT,)) + bytes(length), Part.NEXT, Delivery(TOPIC)))


def test_only_the_source_has_room_and_only_for_files():
    assert (LoneNode(SOURCE).node.has_room, LoneNode(SINK).node.has_room) == (True, False)
    for block in b"", bytes((Kind.STREAM,)) + b"text":
        with pytest.raises(InputError, match="streams need the protocol flow"):
            LoneNode(SOURCE).node.send(block, 0)


def test_a_files_header_may_span_blocks_and_its_first_frame_leaves_at_once():
    lone = LoneNode(SOURCE)
    lone.offer(length=100, block_bytes=10)
    (message,), (begun,) = lone.run(1), lone.said(ObjectBegun)
    assert (begun.own, begun.delivers, manifest_at(lone).length_bytes) == (True, False, 145)
    assert message.first == manifest_at(lone).generations


def test_a_sender_reads_only_so_far_ahead_of_its_neighbours():
    lone, taken_bytes = LoneNode(SOURCE), 0
    begin_file(lone, 100_000)
    while lone.node.has_room_for(TOPIC):
        continue_file(lone, 500)
        taken_bytes += 500
        assert taken_bytes < 30_000
    assert lone.node.snapshot().transfer.in_flight_bytes == 45 + taken_bytes
    lone.hear(manifest_at(lone), RELAY, first=1, depth=1)
    assert lone.node.has_room_for(TOPIC)


def test_a_refusal_is_an_answer_and_the_verdict_names_who_gave_it():
    lone = LoneNode(SOURCE)
    lone.offer()
    acknowledge(lone, SECOND_REFUSED)
    snapshot = lone.node.snapshot()
    assert (snapshot.objects[0].awaited, snapshot.transfer.failed) == ((SINK,), (OTHER_SINK,))
    assert (snapshot.transfer.active, snapshot.transfer.acknowledged) == (True, (0, 0))
    acknowledge(lone, FIRST_KEPT)
    assert verdicts(lone) == [AllAcknowledged((OTHER_SINK,), TOPIC)]
    state = lone.node.snapshot().transfer
    assert (state.active, state.acknowledged) == (False, (state.generations, 0))


@pytest.mark.parametrize(("sender", "acks"), [(SINK, b"\x06"), (OTHER_SINK, b"\x05")])
def test_a_sink_that_sends_awaits_the_others_and_then_tells_that_all_have_it(sender, acks):
    lone = LoneNode(sender)
    lone.offer()
    lone.hear(manifest_at(lone), RELAY, acks=acks, depth=1, acks_state=ACKS_OVERDUE)
    assert verdicts(lone) == [AllAcknowledged((), TOPIC)]
    assert {message.acks for message in lone.run(500) if message.acks} == {b"\x07"}


@pytest.mark.parametrize(("answer_slots", "patience_slots"), [(10, 300), (200, 600)])
def test_patience_runs_from_the_last_answer_and_grows_with_the_time_spent(
    answer_slots, patience_slots
):
    lone = LoneNode(SOURCE, patience_slots=300)
    lone.run(1000)
    lone.offer()
    lone.run(answer_slots)
    acknowledge(lone, SECOND_KEPT)
    lone.run(patience_slots)
    assert not verdicts(lone)
    lone.run(1)
    assert verdicts(lone) == [SinkLeftBehind(SINK, 0), AllAcknowledged((SINK,), TOPIC)]


@pytest.mark.parametrize(("patience_slots", "acks"), [(300, None), (0, SECOND_KEPT)])
def test_it_waits_without_limit_before_any_answer_or_if_told_to(patience_slots, acks):
    lone = LoneNode(SOURCE, patience_slots=patience_slots)
    lone.offer()
    acknowledge(lone, acks)
    lone.run(3000)
    assert not verdicts(lone)


def test_after_an_early_refusal_patience_runs_from_the_files_end():
    lone = LoneNode(SOURCE, patience_slots=300)
    begin_file(lone, 3000)
    acknowledge(lone, SECOND_REFUSED)
    lone.run(400)
    continue_file(lone, 3000)
    lone.run(1000)
    assert not verdicts(lone)
    lone.run(300)
    assert verdicts(lone)[-1] == AllAcknowledged((SINK, OTHER_SINK), TOPIC)


def test_a_restarted_sender_gives_its_verdict_when_the_driver_has_gone_through_the_file_again():
    before, after = LoneNode(SOURCE), LoneNode(SOURCE, boot=1, persistent=True)
    before.offer(length=3000)
    manifest, header = manifest_at(before), FileHeader(b"file", 3000, bytes(32)).encode()
    after.execute(Resume(manifest.encoded, manifest.generations, delivers=False, sending=header))
    acknowledge(after, b"\x03")
    begin_file(after, 3000)
    assert (verdicts(after), after.node.has_room_for(TOPIC)) == ([], True)
    continue_file(after, 3000)
    assert verdicts(after) == [AllAcknowledged((), TOPIC)]


def test_a_cancelled_file_is_served_no_more():
    lone = LoneNode(SOURCE)
    lone.offer(length=3000)
    lone.hear(manifest_at(lone), SINK, first=0, depth=1, request=Request(SOURCE, 1, 7, 3, 0))
    lone.execute(Cancel(TOPIC))
    messages = lone.run(300)
    assert manifest_at(lone).generations == 0
    assert {message.manifest for message in messages} == {manifest_at(lone).encoded}


def test_a_batch_waits_for_the_last_to_go_out_and_takes_a_topic_of_its_own():
    lone, topics = LoneNode(RELAY), []
    for _ in range(MAX_BATCHES + 1):
        assert lone.node.has_room_for(DATAGRAMS.topic)
        lone.execute(Offer(bytes((Kind.DATAGRAMS,)) + b"text", Part.WHOLE, DATAGRAMS))
        assert not lone.node.has_room_for(DATAGRAMS.topic)
        topics.append(decode_manifest(lone.run(50)[0].manifest).topic)
    assert len(set(topics)) == MAX_BATCHES + 1


def test_an_interrupted_file_offered_to_other_recipients_is_another_object():
    before, after = LoneNode(SOURCE), LoneNode(SOURCE, boot=1, persistent=True)
    before.offer()
    manifest, header = manifest_at(before), FileHeader(b"file", 100, bytes(32)).encode()
    after.execute(Resume(manifest.encoded, manifest.generations, delivers=False, sending=header))
    after.offer(to=(7,))
    assert manifest_at(after).version > manifest.version


def test_a_sender_takes_no_packet_and_no_refetch_for_its_own_file():
    lone = LoneNode(SOURCE)
    begin_file(lone, 3000)
    manifest = manifest_at(lone)
    lone.hear(manifest, RELAY, packet=b"\x55\x55" + bytes(manifest.symbol_bytes_of(0)))
    continue_file(lone, 3000)
    lone.execute(Refetch(TOPIC, 0))
    assert (lone.node.counters.innovative_packets, lone.node.counters.dropped) == (0, {})
    assert lone.run(1)[0].first == manifest.generations


def test_the_rest_of_a_file_that_another_has_replaced_goes_nowhere():
    lone = LoneNode(SOURCE)
    begin_file(lone, 3000)
    lone.hear(object_of(version=1 << 30), RELAY)
    continue_file(lone, 3000)
    assert lone.node.snapshot().objects[0].held_bytes == 0
