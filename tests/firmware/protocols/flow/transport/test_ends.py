"""One node of `flow`, whose neighbours are played by the test."""

import pytest
from msgspec.structs import replace

from firmware.config import SESSION_MODULUS, NodeConfig, Timing
from firmware.events import (
    AllAcknowledged,
    BlockDelivered,
    Gap,
    GenerationDecoded,
    Notice,
    Part,
    SessionOpened,
    SinkLeftBehind,
)
from firmware.node import Node
from firmware.protocols.flow.budget import tuning_page_bytes
from firmware.protocols.flow.transport.source import LAST_GENERATION
from firmware.protocols.flow.transport.window import is_newer
from firmware.protocols.flow.tuning.base import Tuner
from firmware.wire import v1
from firmware.wire.block import wrap
from tests.support.flow import fit_settings
from tests.support.lone_node import Lone

SOURCE, SINK, OTHER_SINK, RELAY = range(1, 5)
PATIENCE_SLOTS = 100
SETTINGS = fit_settings(
    SOURCE,
    (SINK, OTHER_SINK),
    generation_size=4,
    symbol_bytes=16,
    window_generations=4,
    patience_slots=PATIENCE_SLOTS,
)


def status(session, base, in_flight, acks=(0, 0)):
    """As on the air, each ACK is twice the generations from `base` on, plus 1 for a loss."""
    return v1.STATUS.pack(session, base, in_flight) + bytes(acks)


class LoneNode(Lone):
    def __init__(self, address, settings=SETTINGS, **options):
        super().__init__(
            Node(NodeConfig(name="n", address=address, settings=settings, **options), 0)
        )

    @property
    def state(self):
        return self.node.snapshot().transfer

    def hear(self, status, offset=0, size=0, packet=b""):
        frame = v1.Frame(100, status, b"", b"", offset, size, packet, sender=9)
        frame.flags, frame.network = v1.FLAG_DATA if packet else 0, self.node.networks[v1.VERSION]
        self.node.receive(frame.encode(), self.slot)

    def give(self, status, offset, part=Part.NEXT):
        self.hear(status, offset, 1, wrap(bytes((offset,)), part, SETTINGS).combine(b"\1"))

    def acknowledge(self, *acks):
        session, base, in_flight = v1.STATUS.unpack_from(self.state.status)
        self.hear(status(session, base, in_flight, acks))

    def send(self, *parts):
        for part in parts:
            self.node.send(b"block", self.slot, part)

    def transmit_in(self, slot):
        self.slot = self.node.protocol.next_slot = slot
        return v1.decode(self.node.transmit(slot)[0])

    def run(self, slots):
        return [v1.decode(raw) for raw in self.sent_within(slots)]


def test_of_two_sessions_at_most_one_is_newer_and_any_is_newer_than_none():
    half, last = SESSION_MODULUS // 2, SESSION_MODULUS - 1
    for newer, older in (6, 5), (4 + half, 5), (1, last), (last, 0):
        assert (is_newer(newer, older), is_newer(older, newer)) == (True, False)
    assert not any((is_newer(5, 5), is_newer(5 + half, 5), is_newer(5, 5 + half)))


@pytest.mark.parametrize(
    "bad",
    [status(7, 0, 1, [0]), status(7, 0, 5), status(7, 0, 1, [0, 4])],
    ids=["too few sinks", "more than a window", "an ACK for what was never sent"],
)
def test_a_status_that_cannot_be_changes_nothing(bad):
    lone = LoneNode(RELAY)
    lone.hear(bad)
    assert (lone.node.counters.dropped, lone.state.status) == ({"malformed": 1}, status(0, 0, 0))


def test_a_packet_must_have_the_sizes_of_the_settings_and_of_its_generation():
    lone = LoneNode(RELAY)
    for size, symbol_bytes in (5, 16), (4, 17), (3, 16), (3, 16), (4, 16), (3, 15):
        lone.hear(status(7, 0, 2), 0, size, b"\1" * (size + symbol_bytes))
    assert (lone.node.counters.dropped, lone.node.counters.innovative_packets) == (
        {"malformed": 4},
        1,
    )
    assert lone.state.lacks == "2 of the 3 symbols of generation 0"


def test_a_packet_of_an_older_session_or_outside_the_window_is_not_mixed_in():
    lone = LoneNode(SINK)
    lone.hear(status(7, 0, 2))
    lone.give(status(6, 0, 2), 0)
    lone.give(status(7, 0, 2), 2)
    assert (lone.node.counters.innovative_packets, lone.state.lacks) == (0, "all of generation 0")


def test_a_sink_that_joins_late_says_what_it_lacks_until_a_file_begins():
    lone, view = LoneNode(OTHER_SINK), status(7, 10, 3)
    lone.give(view, 0)
    assert lone.said(Gap) == [Gap("generations 0 to 9 left the network before this sink had them")]
    assert (lone.state.acknowledged, lone.state.failed) == ((10, 11), (OTHER_SINK,))
    lone.give(view, 2)
    lone.give(view, 1, Part.FIRST)
    assert [event.block[0] for event in lone.said(BlockDelivered)] == [0, 1, 2]
    assert [event.generation for event in lone.said(GenerationDecoded)] == [10, 12, 11]
    assert (lone.state.acknowledged, lone.state.failed) == ((10, 13), ())


def test_a_sink_that_is_passed_by_delivers_what_it_held_beyond_the_gap():
    lone = LoneNode(SINK)
    lone.give(status(7, 0, 2), 1)
    lone.hear(status(7, 0, 2, [2, 0]))
    gap, block = lone.said(Gap | BlockDelivered)
    assert "were acknowledged before this sink restarted" in gap.reason
    assert (block.block, lone.state.failed) == (b"\1", (SINK,))


def test_a_sink_whose_ack_goes_unheard_sends_more_often_until_it_is_repeated():
    lone = LoneNode(SINK)
    lone.give(status(7, 0, 2), 0)
    usual = lone.node.probability
    for _ in range(4):
        assert lone.node.probability == usual
        lone.hear(status(7, 0, 2))
    assert lone.node.probability > usual
    assert lone.transmit_in(1).flags & v1.FLAG_UNUSUAL
    lone.hear(lone.state.status)
    assert not lone.transmit_in(2).flags & v1.FLAG_UNUSUAL


def source_that_left_a_sink_behind():
    lone = LoneNode(SOURCE, first_generation=10)
    lone.send(Part.FIRST)
    lone.slot = 1000
    lone.acknowledge(2, 0)
    lone.transmit_in(1000 + PATIENCE_SLOTS - 1)
    assert not lone.said(SinkLeftBehind)
    lone.transmit_in(1000 + PATIENCE_SLOTS)
    assert lone.node.events == [SinkLeftBehind(OTHER_SINK, 10), AllAcknowledged((OTHER_SINK,))]
    lone.node.events.clear()
    return lone


def test_a_sink_left_behind_is_not_awaited_for_the_rest_of_the_file_but_is_for_the_next():
    lone = source_that_left_a_sink_behind()
    lone.send(Part.NEXT, Part.NEXT)
    lone.acknowledge(4, 3)
    assert lone.node.events == [AllAcknowledged((OTHER_SINK,))]
    lone.send(Part.FIRST)
    lone.acknowledge(2, 1)
    assert lone.state.active


def test_a_sink_left_behind_is_awaited_again_once_it_has_a_block_of_a_stream():
    lone = source_that_left_a_sink_behind()
    lone.send(Part.WHOLE, Part.WHOLE)
    lone.acknowledge(4, 2)
    assert (lone.state.status[4:], lone.node.events) == (status(0, 12, 1, [2, 0])[4:], [])


def test_patience_does_not_run_until_some_sink_has_everything():
    lone = LoneNode(SOURCE)
    lone.send(Part.FIRST, Part.NEXT)
    lone.acknowledge(2, 0)
    lone.transmit_in(10 * PATIENCE_SLOTS)
    assert not lone.node.events


@pytest.mark.parametrize(("later", "in_flight"), [(1, 1), (0, 3)], ids=["session", "generation"])
def test_a_source_outbids_what_it_never_sent_and_believes_no_ack_from_before(later, in_flight):
    lone = LoneNode(SOURCE, first_generation=10)
    lone.send(Part.FIRST, Part.NEXT)
    lone.acknowledge(4, 0)
    session = lone.state.session + later
    lone.hear(status(session, 10, in_flight, [2, 2]))
    lone.transmit_in(10 * PATIENCE_SLOTS)
    assert lone.node.events == [SessionOpened(lone.state.session)]
    assert (is_newer(lone.state.session, session), lone.state.acknowledged) == (True, (10, 10))


def test_only_a_source_that_is_outbid_again_and_again_suspects_a_twin():
    lone, notices = LoneNode(SOURCE), []
    for _ in range(10):
        lone.hear(status(lone.state.session + 1, 0, 0))
        notices.append(len(lone.said(Notice)))
    assert notices == [0] * 7 + [1] * 3


@pytest.mark.parametrize(
    ("first_generation", "parts", "renumbers"),
    [
        (LAST_GENERATION // 2, [Part.FIRST], True),
        (LAST_GENERATION // 2 - 1, [Part.FIRST, Part.FIRST], False),
        (LAST_GENERATION // 2, [Part.WHOLE], False),
        (LAST_GENERATION, [Part.WHOLE], True),
    ],
)
def test_numbers_begin_again_in_a_new_session_and_early_only_between_files(
    first_generation, parts, renumbers
):
    lone = LoneNode(SOURCE, first_generation=first_generation)
    session = lone.state.session
    lone.send(*parts)
    assert is_newer(lone.state.session, session) == renumbers
    assert lone.state.generations == len(parts) + (0 if renumbers else first_generation)


def test_an_idle_node_spends_a_few_frames_on_a_neighbour_that_is_behind():
    lone = LoneNode(RELAY, tuning="fixed", tuning_options={"probability": 0.5})
    lone.hear(status(7, 3, 0))
    lone.run(100)
    lone.hear(status(7, 2, 1))
    assert [frame.status for frame in lone.run(30)] == [status(7, 3, 0, [0, 0])] * 3


def test_a_node_without_news_gives_up_answers_those_that_have_some_and_wakes_for_a_packet():
    timers = {"transport": {"abandon_slots": 200, "answer_slots": 50}}
    lone = LoneNode(RELAY, tuning="fixed", tuning_options={"probability": 0.5}, parameters=timers)

    def sends_after(slots):
        lone.run(slots)
        return len(lone.run(20)) > 2

    lone.hear(view := status(7, 0, 2))
    assert (sends_after(170), sends_after(20)) == (True, False)
    lone.hear(view)
    answers = lone.run(40)
    assert answers
    assert {v1.describe(frame.encode()).probability < 0.003 for frame in answers} == {True}
    assert not sends_after(20)
    lone.give(view, 0)
    assert (sends_after(170), sends_after(20)) == (True, False)


def test_the_free_flush_moves_the_window_without_a_frame():
    lone = LoneNode(SOURCE)
    lone.send(Part.WHOLE)
    lone.node.receive_status(status(lone.state.session, 0, 1, [2, 2]), 0)
    assert lone.node.events == [AllAcknowledged(())]


def test_the_counters_and_the_snapshot_tell_what_was_sent():
    lone = LoneNode(SOURCE, first_generation=10)
    frames = lone.run(1)
    lone.node.send(bytes(56), lone.slot)
    frames += lone.run(200)
    counters, packets = lone.node.counters, [frame for frame in frames if frame.packet]
    assert counters.control_frames == len(frames) - len(packets) == 1
    assert counters.spare_frames + counters.paced_frames == len(packets) > 3
    assert counters.packet_bytes_sent == 16 * len(packets)
    assert counters.tuning_bytes_sent == sum(len(frame.tuning) for frame in frames) > 0
    assert (lone.state.in_flight.start, lone.state.in_flight_bytes) == (10, 64)


class Greedy(Tuner):
    def advertise(self, room_bytes):
        return bytes(room_bytes)


def test_a_tuner_that_fills_its_room_makes_a_frame_of_exactly_the_radios_size():
    settings = fit_settings(
        SOURCE, (SINK, OTHER_SINK), frame_bytes=95, generation_size=4, window_generations=40
    )
    lone = LoneNode(SINK, settings, timing=Timing(slot_ns=1000, delay_ns=0, byte_ns=0.0))
    lone.node.protocol.tuner = Greedy(lone.node.config, lone.node.protocol.neighbours, None)
    for offset in range(40):
        lone.hear(status(7, 0, 40), offset, 4, b"\1" * (4 + settings.symbol_bytes))
    frame = lone.transmit_in(1)
    assert (bool(frame.packet), bool(frame.requests), len(frame.encode())) == (True, True, 95)
    assert len(frame.tuning) == tuning_page_bytes(settings)


def test_a_patience_of_zero_is_for_ever():
    lone = LoneNode(SOURCE, replace(SETTINGS, patience_slots=0))
    lone.send(Part.FIRST)
    lone.acknowledge(2, 0)
    lone.transmit_in(1_000_000)
    assert not lone.node.events


def test_a_node_awaits_sinks_only_once_a_transfer_has_stalled():
    """With a key it then renews its epoch, in case a sink that it cannot hear has restarted."""
    lone, awaits = LoneNode(SOURCE), []
    lone.slot = 10_000
    lone.send(Part.FIRST)
    for slot in 10_001, 15_000:
        lone.transmit_in(slot)
        awaits.append(lone.node.protocol.awaits_sinks)
    lone.acknowledge(2, 2)
    assert [*awaits, lone.node.protocol.awaits_sinks] == [False, True, False]


def test_a_source_that_has_given_up_starts_again_for_a_neighbour_that_is_awake():
    timers = {"transport": {"abandon_slots": 200, "answer_slots": 50}}
    lone = LoneNode(SOURCE, tuning="fixed", tuning_options={"probability": 0.5}, parameters=timers)
    lone.send(Part.FIRST)
    lone.run(300)
    lone.hear(lone.state.status)
    lone.run(150)
    assert len(lone.run(20)) > 2
