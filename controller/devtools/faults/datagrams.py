"""Datagrams at random times, a block each. Every live sink must get each of them once."""

from collections import deque
from pathlib import Path
from random import Random

from controller.devtools.faults.case import Case
from controller.devtools.faults.checks import Violation
from controller.devtools.faults.promise import promised_from_slot
from controller.devtools.faults.workload import Workload
from firmware.commands import DATAGRAMS
from firmware.events import Part
from firmware.wire.content import (
    DATAGRAM_HEADER_BYTES,
    KIND_BYTES,
    Kind,
    join_datagrams,
    split_datagrams,
)
from hil.apps.base import Consumer, Feed
from hil.apps.batches import SeenBatches
from radio.topology import Change, NodeChange


class Datagrams(Workload):
    """With `senders` they go as spread's batches, and otherwise in flow's series of blocks."""

    def __init__(self, case: Case, folder: Path) -> None:
        scenario, random = case.scenario, Random(f"{case.seed}/load")
        self.sent = bytearray()
        self._promised_slot = promised_from_slot(case)
        self._given: dict[bytes, tuple[str, int]] = {}
        """By datagram, its sender, and the slot in which the node took it."""
        senders = case.senders or (scenario.source,) * len(case.lengths_bytes)
        self._feeds = {name: _Socket(self, name) for name in senders}
        # The last comes after healing, so that the promise covers at least one.
        slots = sorted(random.randrange(case.healing_slot * 5 // 4 + 1) for _ in senders)
        slots[-1] += case.healing_slot + 1
        for number, length in enumerate(case.lengths_bytes):
            datagram = bytes((number,)) + random.randbytes(length)
            self._feeds[senders[number]].waiting.append((slots[number], datagram))
        self._in_batches = bool(case.senders)
        if not self._in_batches:
            self.feed = self._feeds[scenario.source]
        members = (*scenario.sinks, scenario.source) if self._in_batches else scenario.sinks
        self._receivers = {name: _Receiver(self, name, folder / name) for name in members}
        self.consumers = self._receivers

    def is_over(self) -> bool:
        return not any(feed.waiting for feed in self._feeds.values())

    def on_slot(self, slot: int) -> None:
        for name, feed in self._feeds.items() if self._in_batches else ():
            if feed.is_due() and (station := self.emulator.stations.get(name)):
                feed.delivery, station.feeds = DATAGRAMS, [feed]
                self.emulator.fill_window(name)

    def on_change(self, change: Change) -> None:
        """Only spread's sinks remember across a restart what they have delivered."""
        stopped = isinstance(change, NodeChange) and change.action != "join" and change.node
        if stopped in self._receivers and not self._in_batches:
            self._receivers[stopped].unrepeatable.clear()

    def unserved_sinks(self) -> list[str]:
        return [
            name
            for name, receiver in self._receivers.items()
            if name in self.emulator.stations
            and any(
                slot >= self._promised_slot and sender != name and datagram not in receiver.got
                for datagram, (sender, slot) in self._given.items()
            )
        ]

    def note_given(self, sender: str, datagram: bytes, block: bytes) -> None:
        self._given[datagram] = sender, self.emulator.slot
        self.sent += block[KIND_BYTES:]

    def was_given(self, datagram: bytes) -> bool:
        return datagram in self._given


class _Socket(Feed):
    def __init__(self, load: Datagrams, name: str) -> None:
        self._load, self._name = load, name
        self.waiting: deque[tuple[int, bytes]] = deque()
        """Each datagram, after the slot in which it comes."""

    def is_due(self) -> bool:
        return bool(self.waiting) and self.waiting[0][0] <= self._load.emulator.slot

    def next_block(self, capacity_bytes: int) -> tuple[bytes, Part] | None:
        if not self.is_due():
            return None
        datagram = self.waiting.popleft()[1][: capacity_bytes - KIND_BYTES - DATAGRAM_HEADER_BYTES]
        block = bytes((Kind.DATAGRAMS,)) + join_datagrams([datagram])
        self._load.note_given(self._name, datagram, block)
        return block, Part.WHOLE


class _Receiver(Consumer):
    def __init__(self, load: Datagrams, name: str, batches_path: Path) -> None:
        self._load, self._name, self._seen = load, name, SeenBatches(batches_path)
        self.got: set[bytes] = set()
        self.unrepeatable: set[bytes] = set()

    def deliver(self, block: bytes) -> bool:
        for datagram in split_datagrams(block[KIND_BYTES:]):
            if not self._load.was_given(datagram):
                raise Violation(f"{self._name} delivered a datagram that was never sent")
            if datagram in self.unrepeatable:
                raise Violation(f"{self._name} delivered datagram {datagram[0]} twice")
            self.got.add(datagram)
            self.unrepeatable.add(datagram)
        return True

    def deliver_batch(self, block: bytes, session: int) -> None:
        if self._seen.add(session):
            self.deliver(block)
