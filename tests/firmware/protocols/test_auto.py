"""What `auto` hands to which of its two protocols."""

import pytest

from firmware.commands import Delivery, Offer
from firmware.config import NodeConfig, Settings
from firmware.errors import InputError
from firmware.events import AllAcknowledged, BlockDelivered, Event, Gap, Part
from firmware.node import Node
from firmware.protocols.base import NEVER
from firmware.wire import v1, v2
from firmware.wire.content import FileHeader, Kind

STREAM = bytes((Kind.STREAM,)) + b"text"
FILE = bytes((Kind.FILE_FIRST,)) + FileHeader(b"f", 4, bytes(32)).encode() + b"text"


def make_node(address, boot=0, sinks=(2,)):
    settings = Settings(source=1, sinks=sinks, frame_bytes=95)
    config = NodeConfig(name="n", address=address, settings=settings, protocol="auto", boot=boot)
    return Node(config, seed=address + 10 * boot)


class Pair:
    def __init__(self):
        self.source, self.sink, self.slot = make_node(1), make_node(2), 0
        self.events = []

    def send(self, block, keep=True):
        self.source.send(block, self.slot, Part.FIRST)
        return self.verdict(keep)

    def verdict(self, keep=True):
        """The sinks that the source says lack the last block."""
        while not any(isinstance(event, AllAcknowledged) for event in self.source.events):
            for sender, receiver in (self.source, self.sink), (self.sink, self.source):
                frames = sender.transmit(self.slot)
                assert len(frames) <= 1
                for raw in frames:
                    receiver.receive(raw, self.slot)
                    self._take_events(keep)
            self.slot += 1
            assert self.slot < 20_000
        return self.source.events.pop().lacking

    def _take_events(self, keep):
        for event in self.sink.events:
            assert isinstance(event, Event)
            if isinstance(event, BlockDelivered | Gap):
                self.events.append(type(event))
            if isinstance(event, BlockDelivered) and not keep:
                self.sink.reject()
        self.sink.events.clear()


@pytest.mark.parametrize("blocks", [(FILE, STREAM, FILE), (STREAM, FILE, STREAM)], ids=["f", "s"])
@pytest.mark.parametrize("refused", range(3))
def test_a_refusal_goes_to_the_protocol_that_delivered(blocks, refused):
    pair = Pair()
    for number, block in enumerate(blocks):
        assert pair.send(block, keep=number != refused) == ((2,) if number == refused else ())
        assert pair.sink.snapshot().transfer.session == pair.source.snapshot().transfer.session
        assert pair.sink.snapshot().transfer.symbol_bytes
    assert pair.events == [BlockDelivered] * 3


def test_a_deferred_gap_is_told_once():
    pair = Pair()
    pair.send(STREAM)
    pair.send(FILE)
    pair.source = make_node(1, boot=1)
    for block in STREAM, FILE, STREAM:
        pair.send(block)
    assert pair.events == [BlockDelivered] * 2 + [Gap] + [BlockDelivered] * 3


def test_flow_stays_silent_until_it_is_used_and_each_offer_is_sent_at_once():
    node = make_node(1)
    node.execute(Offer(FILE, Part.FIRST, Delivery(7)), 0)
    assert (node.next_slot, node.probability > 0.1) == (0, True)
    assert {raw[0] for slot in range(3000) for raw in node.transmit(slot)} == {v2.VERSION}
    node.send(STREAM, 3000)
    node.send(FILE, 3000, Part.FIRST)
    assert [raw[0] for raw in node.transmit(3000)] == [v1.VERSION]
    assert len(node.snapshot().objects) == 2


def test_a_stream_to_more_sinks_than_flow_serves_is_refused_with_the_cause():
    node = make_node(1, sinks=tuple(range(2, 100)))
    with pytest.raises(InputError, match=r"need flow: .* at most 64 sinks"):
        node.send(STREAM, 0)


def test_a_late_refusal_of_a_stream_spares_a_file_that_has_only_begun_to_arrive():
    pair = Pair()
    pair.send(STREAM)
    start = bytes((Kind.FILE_FIRST,)) + FileHeader(b"f", 300, bytes(32)).encode() + bytes(300)
    pair.source.send(start, pair.slot, Part.FIRST)
    packets = pair.sink.counters.innovative_packets
    while pair.sink.counters.innovative_packets == packets:
        for raw in pair.source.transmit(pair.slot):
            pair.sink.receive(raw, pair.slot)
        pair.slot += 1
    assert pair.sink.next_slot < pair.slot + 30
    pair.sink.reject()
    assert pair.verdict() == ()


def test_a_node_is_due_for_its_beacon_from_the_start_and_sooner_once_it_hears_of_a_file():
    pair = Pair()
    assert 30 < pair.sink.next_slot < NEVER
    pair.source.send(FILE, 0, Part.FIRST)
    pair.sink.receive(*pair.source.transmit(0), 0)
    assert pair.sink.next_slot < 30
