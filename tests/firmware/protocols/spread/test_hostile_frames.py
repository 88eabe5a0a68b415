"""Frames of `spread` that pass the checksum or authenticator and say anything at all."""

import tracemalloc
from contextlib import suppress
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.devtools.faults.checks import check_bounds
from firmware.config import NodeConfig, Settings
from firmware.events import BlockDelivered
from firmware.node import Node
from firmware.protocols.spread.neighbours import MAX_NEIGHBOURS
from firmware.wire import v2
from firmware.wire.addresses import name_id
from firmware.wire.audience import EVERYONE, LISTED, NAMED, Audience
from firmware.wire.frame import FLAG_AUTHENTICATED, BadFrame
from firmware.wire.manifest import Manifest
from firmware.wire.seal import Authenticator
from firmware.wire.v2_spread import FLAG_SPREAD, Message, RelayedRequest, Request, read_message
from tests.support.spread import Mesh, both_ways, manifest_of

STRANGER = 7


def addressed(frame, node, sender=STRANGER):
    frame.sender, frame.network = sender, node.networks[v2.VERSION]
    return frame


def extreme(random, bits):
    return random.choice((0, 1, 2, (1 << bits) - 1, random.getrandbits(bits)))


def invent_manifest(random, own):
    version = random.choice((own.version, own.version + 1, own.version + 255, extreme(random, 40)))
    count, urgent = extreme(random, 14), random.random() < 0.5
    invented = Audience(random.choice((LISTED, EVERYONE)), count, own.audience.roster, (), urgent)
    audience = random.choice((own.audience, invented, Audience(NAMED, 1, 0, (name_id("c"),))))
    while True:
        symbol_bytes = random.choice((own.symbol_bytes, random.randrange(40), extreme(random, 42)))
        sizes = extreme(random, 42), symbol_bytes, random.choice((1, 2, 63))
        with suppress(BadFrame):
            topic, bits = random.choice((own.topic, extreme(random, 32))), random.choice((2, 4, 8))
            return Manifest(topic, version % (1 << 40), audience, *sizes, bits)


def invent_message(random, own, addresses):
    """Well formed, with extreme values, and mostly about the listener's `own` object."""

    def request():
        codes = [extreme(random, bits) for bits in (8, 3, 2, 3)]
        return Request(random.choice(addresses), *codes)

    def progress():
        first = random.choice((random.randrange(own.generations % 99 + 2), extreme(random, 42)))
        return first, [extreme(random, 6) for _ in range(4)]

    message = Message()
    manifest = own if random.random() < 0.8 else invent_manifest(random, own)
    message.tag, message.manifest = manifest.tag, random.choice((b"", manifest.encoded))
    message.first, message.ranks = progress()
    message.depth, message.phase = extreme(random, 8), extreme(random, 2)
    message.probability_code, message.request = extreme(random, 6), random.choice((None, request()))
    message.digest = extreme(random, 16)
    match random.choice(("packet", "packet", "relayed", "acks", "nothing")):
        case "packet":
            message.generation = generation = min(progress()[0], message.first + 15)
            message.first = min(message.first, (1 << 41) + generation)
            due_bytes = manifest.field.packed_bytes(manifest.size_of(generation))
            due_bytes += min(manifest.symbol_bytes_of(generation), 300)
            message.packet = random.randbytes(random.choice((due_bytes,) * 4 + (1, 300)))
        case "relayed":
            child, number, hops = random.choice(addresses), extreme(random, 8), extreme(random, 8)
            message.relayed = RelayedRequest(child, number, hops, *progress(), request())
        case "acks":
            message.acks = random.choice((bytes((extreme(random, 6),)), b"", random.randbytes(40)))
            message.acks_offset = random.choice((0, 0, extreme(random, 40)))
            message.acks_state, message.poll = extreme(random, 2), extreme(random, 8)
    return message


@pytest.mark.parametrize("seed", range(30))
def test_a_mesh_survives_any_fields(tmp_path, seed):
    """The mesh itself checks the length of each frame that a node sends."""
    random = Random(seed)
    mesh = Mesh(tmp_path, both_ways("abcd"), "cd", seed, frame_bytes=random.choice((42, 50, 255)))
    emulator, addresses = mesh.emulator, [*mesh.addresses.values(), STRANGER]
    mesh.queue(length=random.choice((0, 3000, 30_000)))
    emulator.run(random.choice((1, 30, 300)))
    held = mesh.held("a")
    for _ in range(60):
        name = random.choice("abcd")
        node, held = emulator.node(name), mesh.held(name) or held
        frame = invent_message(random, held.manifest, addresses).to_frame()
        raw = addressed(frame, node, random.choice(addresses)).encode()
        for _ in range(random.choice((1, 1, 5))):
            emulator.inject(name, raw)
            emulator.run(3)
    for name in "abcd":
        check_bounds(emulator.node(name), 64)
        assert emulator.node(name).snapshot().counters["frames_received"]
    for sink in "cd":
        assert mesh.has(sink) or not (tmp_path / sink / "file").exists()


def lone_node(address=2, key=None, frame_bytes=50):
    network = Settings(source=1, sinks=(2,), frame_bytes=frame_bytes, authenticated=bool(key))
    return Node(NodeConfig(name="n", address=address, settings=network, protocol="spread"), 0, key)


@pytest.mark.parametrize("key", [None, b"sixteen byte key"])
@settings(max_examples=200)
@given(
    address=st.integers(1, 3),
    flags=st.integers(0, 255),
    start=st.sampled_from([b"", b"\0\3", manifest_of(100, 14, 4, 4).encoded]),
    rest=st.binary(max_size=40),
)
def test_any_payload_under_a_valid_trailer_is_taken_or_counted(key, address, flags, start, rest):
    node, authenticator = lone_node(address, key), Authenticator(key or b"", 0, {})
    flags = flags & ~FLAG_AUTHENTICATED | FLAG_SPREAD | (FLAG_AUTHENTICATED if key else 0)
    for length in range(len(rest) + 1):
        frame = addressed(v2.Frame(start + rest[:length], flags=flags, sequence=length), node)
        node.receive(authenticator.seal(frame.encode()) if key else frame.encode(), 0)
    counters = node.counters
    assert counters.frames_received + sum(counters.dropped.values()) == len(rest) + 1
    assert "replayed" not in counters.dropped
    assert all(len(raw) <= 50 for raw in node.transmit(node.next_slot))


def test_invented_nodes_and_generations_of_a_vast_object_take_bounded_memory():
    node, random = lone_node(frame_bytes=255), Random(0)
    manifest, message = manifest_of((1 << 42) - 1, 150, 63, 8), Message()
    message.manifest = manifest.encoded
    tracemalloc.start()
    try:
        for number in range(600):
            message.first = message.generation = number // 2 + 1
            message.packet = random.randbytes(63 + 150)
            node.receive(addressed(message.to_frame(), node, 10 + number).encode(), number)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert node.counters.innovative_packets
    assert peak_bytes < 1 << 20
    check_bounds(node, MAX_NEIGHBOURS)


@pytest.mark.parametrize("seed", range(8))
def test_a_polluted_generation_is_dropped_and_fetched_again(tmp_path, seed):
    """One packet on its way to the first relay is wrong, and the relays mix it into others."""

    class Polluted(Mesh):
        spoilt = False

        def on_receive(self, slot, sender, node, raw):
            frame = v2.decode(raw)
            message = read_message(frame)
            if self.spoilt or sender != "a" or not message.packet or message.generation != seed % 3:
                return raw
            self.spoilt = True
            frame.payload = frame.payload[:-1] + bytes((frame.payload[-1] ^ 1,))
            return frame.encode()

    mesh = Polluted(tmp_path, both_ways("abcd", "bd"), seed=seed, generation_size=8)
    mesh.queue()
    assert not mesh.finish()
    assert mesh.emulator.node("b").counters.dropped["polluted"]
    for sink in "bcd":
        assert mesh.has(sink)
        blocks = [event for event in mesh.events[sink] if isinstance(event, BlockDelivered)]
        assert len(blocks) == mesh.held("a").manifest.generations
