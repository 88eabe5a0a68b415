"""Frames that pass the checksum or authenticator and say anything at all."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.configure import node_configs, settings_for
from controller.devtools.faults.checks import check_bounds
from controller.scenario import Scenario
from controller.scenario.model import CodingOptions, RadioOptions, TransportOptions
from firmware.node import Node
from firmware.protocols.flow.neighbours import MAX_NEIGHBOURS
from firmware.wire import v1 as wire
from firmware.wire import v1_tuning as messages
from firmware.wire.addresses import network_tag
from firmware.wire.frame import FLAG_AUTHENTICATED, FLAG_CLOCK, BadFrame
from firmware.wire.seal import Authenticator
from firmware.wire.v1 import with_checksum
from hil.apps.filler import FillerFeed
from hil.emulator.drifting import DriftingClocks
from hil.emulator.emulator import Emulator
from hil.emulator.hooks import Hooks
from radio.topology import Topology
from tests.support.flow import control_frame

NAMES = "abcd"
WINDOW = 4
SCENARIO = Scenario(
    source="a",
    sinks=("c", "d"),
    topology=Topology(
        tuple(NAMES), {link: 0.9 for pair in pairwise(NAMES) for link in (pair, pair[::-1])}
    ),
    access=dict.fromkeys(NAMES, 0.25),
    coding=CodingOptions(generation_size=3),
    transport=TransportOptions(window=WINDOW, patience_slots=200),
    radio=RadioOptions(frame_size=95),
)
SETTINGS = settings_for(SCENARIO)
CONFIGS = {tuning: node_configs(SCENARIO, SETTINGS, tuning) for tuning in ("local", "fixed")}
ADDRESSES = [config.address for config in CONFIGS["local"].values()]
MOST_ENTRIES = 8 * MAX_NEIGHBOURS

byte = st.sampled_from([0, 1, 2, 127, 128, 254, 255]) | st.integers(0, 255)
address = st.sampled_from(ADDRESSES) | st.integers(0, 0xFFFF)
word = st.sampled_from([0, 1, 0x7FFF, 0x8000, 0xFFFF]) | address
nudge = st.sampled_from([0, 0, 0, 0, 1, -1, 2, 1 << 31]) | st.integers(0, (1 << 32) - 1)


@st.composite
def sections(draw):
    """Well-formed sections of every kind, with extreme values and the addresses of real nodes."""
    kind = draw(st.integers(0, len(messages.ITEM_LAYOUTS) - 1))
    fields = [
        {"B": byte, "H": word, "Q": st.integers(0, 2**64 - 1)}[code]
        for code in messages.ITEM_LAYOUTS[kind].format[1:]
    ]
    writer = messages.PageWriter(50)
    items = draw(st.lists(st.tuples(*fields), min_size=1, max_size=4))
    if kind >= messages.RELAYED_STATE:
        envelope = messages.Envelope(*map(draw, (address, address, address, word, byte, byte)))
        return messages.relayed_section(kind, envelope, items, 50)[0]
    writer.write(kind, items, draw(address) if kind == messages.INTERFERENCE else None)
    return writer.pages[0]


@st.composite
def frames(draw, window):
    """Mostly close enough to the listener's own `window` to be believed."""
    in_flight = draw(st.just(len(window.generations)) | st.integers(0, WINDOW + 1))
    session = draw(st.sampled_from([window.session] * 7 + [0])) + draw(nudge)
    base = draw(st.sampled_from([window.base] * 7 + [-1])) + draw(nudge)
    acks = draw(st.lists(st.integers(0, 2 * in_flight + 1), min_size=2, max_size=2))
    frame = wire.Frame(
        flags=draw(st.integers(0, 7)),
        network=network_tag(SETTINGS),
        sender=draw(address),
        sequence=draw(word),
        probability_code=draw(byte),
        status=wire.STATUS.pack(session % (1 << 32), base % (1 << 32), in_flight) + bytes(acks),
        requests=bytes(draw(st.lists(byte, max_size=8))),
        tuning=b"".join(draw(st.lists(sections(), max_size=5))) + draw(st.binary(max_size=8)),
    )
    if frame.flags & FLAG_CLOCK:
        frame.clock = draw(word).to_bytes(2) + draw(word).to_bytes(2)
    if frame.flags & wire.FLAG_DATA:
        frame.generation_offset = draw(st.integers(0, WINDOW) | byte)
        frame.generation_size = size = draw(st.sampled_from([3, 3, 1, 4, 256]))
        symbol_bytes = draw(st.sampled_from([SETTINGS.symbol_bytes] * 2 + [1, 9, 300]))
        frame.packet = draw(st.binary(min_size=1, max_size=4)).ljust(size + symbol_bytes, b"\1")
    return frame.encode()


class Conduct(Hooks):
    def on_transmit(self, slot, node, frame):
        assert len(frame) <= SETTINGS.frame_bytes
        self.emulator.node(node).protocol.window.read(wire.decode(frame).status)
        assert 0 < self.emulator.node(node).probability <= 1


def running_network(tuning, slots):
    emulator = Emulator(
        SCENARIO.topology,
        CONFIGS[tuning],
        clocks=DriftingClocks(0, SETTINGS.frame_bytes, drift_ppm=0, random_start=False, guard=0.1),
        feed=FillerFeed(0),
        hooks=[Conduct()],
    )
    emulator.run(slots)
    return emulator


@pytest.mark.parametrize("tuning", CONFIGS)
@given(data=st.data())
def test_a_network_survives_any_fields(tuning, data):
    emulator = running_network(tuning, data.draw(st.sampled_from([0, 30, 300])))
    for _ in range(data.draw(st.integers(1, 6))):
        name = data.draw(st.sampled_from(NAMES))
        raw = data.draw(frames(emulator.node(name).protocol.window))
        for _ in range(data.draw(st.sampled_from([1, 1, 60]))):  # A lie can be kept up.
            emulator.inject(name, raw)
            emulator.run(5)
    emulator.run(300)
    for name in NAMES:
        check_bounds(emulator.node(name), MOST_ENTRIES)


@pytest.mark.parametrize("key", [None, b"sixteen byte key"])
@settings(max_examples=300)
@given(data=st.data())
def test_any_bytes_under_a_valid_trailer_are_taken_or_counted(key, data):
    network = settings_for(SCENARIO, authenticated=bool(key))
    node = Node(node_configs(SCENARIO, network)[data.draw(st.sampled_from(NAMES))], 0, key)
    seal = Authenticator(key, 0, {}).seal if key else with_checksum
    flags, lengths = data.draw(st.integers(0, 7)), data.draw(st.tuples(*[st.integers(0, 3)] * 3))
    header = wire.HEADER.pack(
        wire.VERSION,
        flags | (FLAG_AUTHENTICATED if key else 0),
        network_tag(network),
        1,
        1,
        9,
        *lengths,
    )
    body = header[: data.draw(st.sampled_from([12, 12, 12, 1, 5]))] + data.draw(st.binary())
    node.receive(seal(body + bytes(data.draw(st.integers(0, 30)))), 0)
    assert node.counters.frames_received or node.counters.dropped
    assert len(node.transmit(node.next_slot)[0]) <= network.frame_bytes


@settings(max_examples=300)
@given(st.integers(0, 15), st.tuples(*[st.integers(0, 2)] * 3), st.binary(max_size=60))
def test_whatever_the_parser_accepts_encodes_to_the_same_bytes(flags, lengths, rest):
    raw = wire.HEADER.pack(wire.VERSION, flags, 1, 2, 3, 4, *lengths) + rest
    for end in range(len(raw) + 1):
        keyed = flags & FLAG_AUTHENTICATED
        try:
            frame = wire.decode(raw[:end] if keyed else with_checksum(raw[:end]))
        except BadFrame:
            continue
        assert frame.encode() == (raw[: end - 14] if keyed else with_checksum(raw[:end]))


def test_a_flood_of_invented_nodes_is_outlived_and_forgotten(monkeypatch):
    for config in CONFIGS["local"].values():  # To save time.
        monkeypatch.setitem(config.parameters, "links", {"timeout_slots": 2000})
    emulator = running_network("local", 500)
    relay = emulator.node("b")
    for sender in range(3000):
        writer = messages.PageWriter(255)
        others = range(20 * sender, 20 * sender + 20)
        writer.write(messages.LINKS, [(other, 200, 3, 9) for other in others])
        writer.write(messages.INTERFERENCE, [(other, 9) for other in others], relay.config.address)
        status, page = relay.protocol.window.status, writer.pages[0]
        frame = control_frame(sender, 0, 3, status, page, network=network_tag(SETTINGS))
        emulator.inject("b", frame.encode())
        emulator.step()
    assert len(relay.protocol.neighbours) <= MAX_NEIGHBOURS
    base = relay.protocol.window.base
    assert emulator.run(20_000, lambda: relay.protocol.window.base > base + 2 * WINDOW)
    # Each of them named twenty more. That link state must go once they are forgotten.
    assert emulator.run(60_000, lambda: len(relay.protocol.neighbours) < len(NAMES))
    emulator.run(1000)
    check_bounds(relay, MOST_ENTRIES)
