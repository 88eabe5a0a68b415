"""One node of `spread`, whose neighbours are played by the test."""

from random import Random

from firmware.commands import Delivery, Offer
from firmware.config import NodeConfig, Settings
from firmware.events import Part
from firmware.node import Node
from firmware.protocols.spread.roster import Roster
from firmware.wire import v2
from firmware.wire.content import FileHeader, Kind
from firmware.wire.manifest import Manifest
from firmware.wire.v2_spread import Message, read_message
from tests.support.lone_node import Lone

SOURCE, SINK, OTHER_SINK, RELAY, OTHER_RELAY = range(1, 6)
TOPIC = 77


def config_of(address, patience_slots=20_000, **options):
    settings = Settings(
        source=SOURCE, sinks=(SINK, OTHER_SINK), frame_bytes=95, patience_slots=patience_slots
    )
    options = {"protocol": "spread", "settings": settings} | options
    return NodeConfig(name=f"n{address}", address=address, **options)


FOR_THE_SINKS = Roster(config_of(SOURCE)).audience(Delivery(TOPIC))


def object_of(generations=3, topic=TOPIC, version=1, audience=FOR_THE_SINKS):
    """Each generation has two symbols."""
    endless = Manifest(topic, version, audience, 1000, 40, 2, 8)
    length_bytes = endless.start_of(1) + 76 * (generations - 1) - 5 if generations else 0
    return Manifest(topic, version, audience, length_bytes, 40, 2, 8)


def content_of(manifest, generation):
    return Random(generation).randbytes(manifest.content_bytes(generation))


def packet_of(manifest, generation, symbol):
    wrapped = manifest.wrap(generation, content_of(manifest, generation))
    size_bytes = manifest.symbol_bytes_of(generation)
    return bytes((1 - symbol, symbol)) + wrapped[symbol * size_bytes :][:size_bytes]


def message_of(**fields):
    message = Message()
    for name, value in fields.items():
        setattr(message, name, value)
    return message


class LoneNode(Lone):
    def __init__(self, address=SINK, seed=0, **options):
        super().__init__(Node(config_of(address, **options), seed))
        self._sequences = {}

    def hear(self, manifest=None, sender=SOURCE, lost_frames=0, **fields):
        """Unless `fields` say otherwise, from the sender of the object."""
        usual = {"digest": 0}
        if manifest is not None:
            usual = {"manifest": manifest.encoded, "digest": manifest.tag}
            usual |= {"depth": 0, "first": manifest.generations}
        frame = message_of(**usual | fields).to_frame()
        frame.sender, frame.network = sender, self.node.networks[v2.VERSION]
        frame.sequence = self._sequences[sender] = (
            self._sequences.get(sender, 250) + 1 + lost_frames
        )
        self.node.receive(frame.encode(), self.slot)

    def give(self, manifest, generations=None, **fields):
        for generation in range(manifest.generations) if generations is None else generations:
            for symbol in range(2):
                packet = packet_of(manifest, generation, symbol)
                self.hear(manifest, generation=generation, packet=packet, **fields)

    def execute(self, command):
        self.node.execute(command, self.slot)

    def offer(self, length=100, topic=TOPIC, block_bytes=4000, **delivery):
        data = FileHeader(b"file", length, bytes(32)).encode() + bytes(length)
        for at in range(0, len(data), block_bytes):
            kind, part = (Kind.FILE_NEXT, Part.NEXT) if at else (Kind.FILE_FIRST, Part.FIRST)
            block = bytes((kind,)) + data[at : at + block_bytes]
            self.execute(Offer(block, part, Delivery(topic, **delivery)))

    def run(self, slots):
        """What it sends meanwhile."""
        return [read_message(v2.decode(raw)) for raw in self.sent_within(slots)]

    def topics(self):
        return {state.topic for state in self.node.snapshot().objects}
