"""A scenario's links, erasures and collisions, imposed on a medium where all hear all."""

import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Mapping
from random import Random
from typing import NamedTuple

from firmware.wire.versions import sender_of
from radio.base import Radio, Reception, Wrapper
from radio.topology import Change, Topology

OCCUPANCY = 0.6
MAX_HELD = 1024


class _Heard(NamedTuple):
    sender: str | None
    reception: Reception


class MeshRadio(Wrapper):
    """Hears what node `name` of `topology` would hear.

    Slot boundaries play no part. A frame occupies `OCCUPANCY` of a slot from its arrival, and is
    lost if an interferer's frame or one of our own overlaps it. So nodes aligned to within
    1 - `OCCUPANCY` of a slot behave as slotted Aloha, and others collide with two slots. At one
    half or less, being out of step would cost nothing.

    A frame is handed over once nothing can overlap it any more. It keeps its `arrival_ns`, to which
    `delivery_time_s` refers, so the wait does not disturb slot synchronisation.

    `changes` come in order of slot, counted from now, and may be endless.
    """

    def __init__(
        self,
        inner: Radio,
        topology: Topology,
        name: str,
        addresses: Mapping[str, int],
        slot_s: float,
        seed: int = 0,
        changes: Iterable[Change] = (),
        clock_ns: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        super().__init__(inner)
        self._topology, self._name, self._seed, self._clock_ns = topology, name, seed, clock_ns
        self._names: dict[int | None, str] = {at: node for node, at in addresses.items()}
        self._slot_ns = round(slot_s * 1e9)
        self._span_ns = round(OCCUPANCY * self._slot_ns)
        self._random = Random(f"{seed} {name}")
        self._start_ns = clock_ns()
        self._changes = iter(changes)
        self._next_change = next(self._changes, None)
        self._frames_from: Counter[str] = Counter()
        self._held: deque[_Heard] = deque(maxlen=MAX_HELD)
        self._interference: deque[_Heard] = deque(maxlen=2 * MAX_HELD)
        self._sent_ns: deque[int] = deque(maxlen=MAX_HELD)

    def send(self, frame: bytes) -> bool:
        self._apply_changes(self._clock_ns())
        if self._name in self._topology.absent or not self.inner.send(frame):
            return False
        # When the others hear it, as every other time here is an arrival too.
        self._sent_ns.append(self._clock_ns() + round(self.delivery_time_s(len(frame)) * 1e9))
        return True

    def receive(self, timeout_s: float) -> Reception | None:
        deadline_ns = self._clock_ns() + round(timeout_s * 1e9)
        while True:
            # Read the clock first: all that arrived before this moment is then drained.
            now_ns = self._clock_ns()
            self._drain()
            while self._held and self._release_ns() <= now_ns:
                if self._survives(heard := self._held.popleft()):
                    return heard.reception
            if now_ns >= deadline_ns:
                return None
            wake_ns = min(deadline_ns, self._release_ns()) if self._held else deadline_ns
            if arrived := self.inner.receive(max(0, wake_ns - self._clock_ns()) / 1e9):
                self._admit(arrived)

    def _release_ns(self) -> int:
        return self._held[0].reception.arrival_ns + self._span_ns

    def _drain(self) -> None:
        for _ in range(MAX_HELD):
            if not (reception := self.inner.receive(0)):
                return
            self._admit(reception)

    def _admit(self, reception: Reception) -> None:
        self._apply_changes(reception.arrival_ns)
        address = sender_of(reception.frame)
        heard = _Heard(sender := self._names.get(address), reception)
        if address is None or sender == self._name:
            # Noise, or a second node with our name: the firmware must see both to report them.
            self._held.append(heard)
            return
        if self._topology.absent & {sender, self._name}:
            return
        if sender is None:  # It has joined, so no link is known. It is taken to be in range of all.
            self._interference.append(stranger := _Heard(f"\0{address}", reception))
            self._held.append(stranger)
            return
        if sender in self._topology.interferers[self._name]:
            self._interference.append(heard)
        if (sender, self._name) in self._topology.links:
            if self._erased(sender) or self._jammed(reception.arrival_ns):
                self._counts["erased"] += 1
            else:
                self._held.append(heard)

    def _erased(self, sender: str) -> bool:
        link = (sender, self._name)
        if pattern := self._topology.patterns.get(link):
            self._frames_from[sender] += 1
            return not pattern[(self._frames_from[sender] - 1) % len(pattern)]
        return self._random.random() >= self._topology.links[link]

    def _jammed(self, arrival_ns: int) -> bool:
        # Drawn from the time, so that a jammer hits all its nodes on one host together.
        return any(
            Random(f"{self._seed} {name} {arrival_ns // self._slot_ns}").random() < jammer.erasure
            for name, jammer in self._topology.jammers.items()
            if self._name in jammer.nodes
        )

    def _survives(self, heard: _Heard) -> bool:
        arrival_ns = heard.reception.arrival_ns
        from_ns, until_ns = arrival_ns - self._span_ns, arrival_ns + self._span_ns
        while self._sent_ns and self._sent_ns[0] <= from_ns:
            self._sent_ns.popleft()
        while self._interference and self._interference[0].reception.arrival_ns <= from_ns:
            self._interference.popleft()
        if self._sent_ns and self._sent_ns[0] < until_ns:
            self._counts["missed_while_sending"] += 1
            return False
        # A sender's own frames follow one another, as on a hyperarc with a rate above one.
        if any(
            other.sender != heard.sender and from_ns < other.reception.arrival_ns < until_ns
            for other in self._interference
        ):
            self._counts["collided"] += 1
            return False
        return True

    def _apply_changes(self, now_ns: int) -> None:
        slot, due = (now_ns - self._start_ns) // self._slot_ns, []
        while self._next_change and self._next_change.slot <= slot:
            due.append(self._next_change)
            self._next_change = next(self._changes, None)
        if due:
            self._topology = self._topology.after(due)
