"""What must hold at every moment, whatever the faults."""

import gc
from collections import deque

from controller.devtools.faults.case import RIVALS
from firmware.coding.subfield import SUBFIELDS
from firmware.events import BatchDelivered, BlockDelivered, Event, Gap
from firmware.node import Node
from firmware.wire.content import KIND_BYTES, Kind, split_file_header
from hil.emulator.hooks import Hooks
from radio.topology import Change, NodeChange

_MOST_ENTRIES = 128
"""In any table of a node in a small network. The longest is a window of 127 generations."""
_MOST_ENTRIES_OF_RIVAL = 1024
"""One holds its whole file, and `flood` remembers this many packets."""
_AUDIT_SLOTS = 4000
_CAP_TOLERANCE = 1.2
_BURST_FRAMES = 50
"""A token bucket, which fair coin tosses at the cap overflow about once in 10^8 frames."""
_TABLES = (dict, list, set, frozenset, deque)


class Violation(Exception):
    """The firmware has broken a promise."""


class Safety(Hooks):
    """`sent` grows by the bytes of each block given to the source. A protocol may cut them anew."""

    def __init__(self, sent: bytearray) -> None:
        self._sent = sent
        self._delivered: dict[tuple[str, int], bytearray] = {}
        """By sink and topic: its bytes since the last gap, or the start of a file."""
        self._positions: dict[str, int] = {}
        """Where in `sent` each sink's next bytes are likeliest to be, which saves a search."""
        self._buckets: dict[str, tuple[int, float]] = {}
        self.frames = self.blocks = 0

    def on_slot(self, slot: int) -> None:
        if slot % _AUDIT_SLOTS == _AUDIT_SLOTS - 1:
            self.audit()

    def on_transmit(self, slot: int, node: str, frame: bytes) -> None:
        self.frames += 1
        config = self.emulator.configs[node]
        limit, cap = config.settings.frame_bytes, config.max_probability
        if len(frame) > limit:
            raise Violation(f"{node} sent a frame of {len(frame)} bytes, and the limit is {limit}")
        last_slot, level = self._buckets.get(node, (slot, 0.0))
        level = max(level - _CAP_TOLERANCE * cap * (slot - last_slot), 0) + 1
        self._buckets[node] = slot, level
        if level > _BURST_FRAMES:
            raise Violation(f"{node} sends more often than its cap of {cap} allows")

    def on_event(self, slot: int, node: str, event: Event) -> None:
        if isinstance(event, Gap):
            self._delivered.pop((node, event.topic), None)
        elif isinstance(event, BlockDelivered):
            self.blocks += 1
            self._check_block(node, event.topic, event.block)
        elif isinstance(event, BatchDelivered):
            self.blocks += 1

    def on_change(self, change: Change) -> None:
        if isinstance(change, NodeChange) and change.action != "join":
            self._delivered = {k: v for k, v in self._delivered.items() if k[0] != change.node}

    def audit(self) -> None:
        for station in self.emulator.stations.values():
            is_rival = station.node.config.protocol in RIVALS
            check_bounds(station.node, _MOST_ENTRIES_OF_RIVAL if is_rival else _MOST_ENTRIES)

    def _check_block(self, sink: str, topic: int, block: bytes) -> None:
        delivered = self._delivered.setdefault((sink, topic), bytearray())
        body = block[KIND_BYTES:]
        if block[0] == Kind.FILE_FIRST:
            parts = split_file_header(bytes(delivered))
            if parts and parts[0].length == len(parts[1]):
                delivered.clear()
        delivered += body
        if self._sent.startswith(body, position := self._positions.get(sink, 0)):
            self._positions[sink] = position + len(body)
        elif (position := self._sent.find(delivered)) >= 0:
            self._positions[sink] = position + len(delivered)
        elif body in self._sent:
            raise Violation(f"{sink} delivered a block out of turn, and reported no gap")
        else:
            raise Violation(f"{sink} delivered a block that was never sent")
        if block[0] == Kind.FILE_FIRST:
            delivered[:] = body


def check_bounds(node: Node, most_entries: int) -> None:
    """Walk all that the node holds, so that a table added tomorrow is checked too."""
    name, in_flight = node.config.name, len(node.snapshot().transfer.in_flight)
    if in_flight > (node.config.settings.window_generations or most_entries):
        raise Violation(f"{name} holds {in_flight} generations, which is more than its window")
    seen = {id(field) for field in SUBFIELDS.values()}  # Constants, shared by all nodes.
    unvisited: list[tuple[object, str]] = [(node, "Node")]
    while unvisited:
        thing, owner = unvisited.pop()
        ours = type(thing).__module__.startswith("firmware.")
        if id(thing) in seen or not (ours or isinstance(thing, (*_TABLES, tuple))):
            continue
        seen.add(id(thing))
        owner = type(thing).__name__ if ours else owner
        if isinstance(thing, _TABLES) and len(thing) > most_entries:
            raise Violation(f"a table of {name}'s {owner} has grown to {len(thing)} entries")
        unvisited += [(part, owner) for part in gc.get_referents(thing)]
