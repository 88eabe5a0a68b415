"""One node's part in a link test, without I/O. Times are seconds since it started.

A node sends one probe in each period, at a moment that follows from its name and the probe's
number. So a receiver knows when even a lost probe was sent, and leaves out those that met another
on the air: delivery is the link's own, whatever the test's load.
"""

from collections import deque
from dataclasses import dataclass, field
from random import Random
from statistics import median

from controller.linktest import probe
from controller.linktest.probe import Header, LinkRecord, Record

MAX_NODES, MAX_LINKS = 256, 8192
_KEPT_SAMPLES = 2000
_MOST_DRIFT = 200e-6
"""Between two crystals."""
_TAIL_SHARE = 0.025
_BUNCHED_PROBES = 100
"""A sender or a modem that has stalled may catch up by this many at once."""

LinkIds = tuple[int, int]


def due_s(sender: int, number: int, period_ms: int) -> float:
    """Never in a period's last third, so that a node's own probes keep apart."""
    return (number + Random(sender << 32 | number).uniform(0, 2 / 3)) * period_ms / 1000


@dataclass
class _Neighbour:
    last: Header
    heard: int = 0
    chances: int = 0
    samples: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_KEPT_SAMPLES))
    """Each probe's arrival on our clock, and that less its departure on the sender's."""

    def could_send(self, header: Header, arrival_s: float) -> bool:
        """Whether this probe can be of the same run as the last."""
        periods = (arrival_s - self.samples[-1][0]) * 1000 / self.last.period_ms
        in_step = header.number - self.last.number <= periods + _BUNCHED_PROBES
        return in_step and header.sent_us >= self.last.sent_us

    def jitter_s(self) -> float:
        """The span of the middle 95% of delays, once the clocks' drift is taken out."""
        samples = list(self.samples)
        halves = samples[: len(samples) // 2], samples[len(samples) // 2 :]
        early, late = ([median(column) for column in zip(*half, strict=True)] for half in halves)
        drift = (late[1] - early[1]) / (late[0] - early[0] or 1)
        drift = min(max(drift, -_MOST_DRIFT), _MOST_DRIFT)
        delays_s = sorted(offset_s - drift * at_s for at_s, offset_s in samples)
        tail = int(_TAIL_SHARE * len(delays_s))
        return delays_s[-1 - tail] - delays_s[tail]


class Prober:
    """Probes also carry names and measured links from node to node, so each learns the mesh."""

    def __init__(
        self, name: str, frame_bytes: int, period_ms: int, slot_s: float, expected_delay_s: float
    ) -> None:
        self.id, self.number = probe.node_id(name), 0
        self.names = {self.id: name}
        self.links: dict[LinkIds, LinkRecord] = {}
        self.foreign_frames = self.namesake_frames = 0
        self._frame_bytes, self._period_ms = frame_bytes, period_ms
        self._slot_s, self._expected_delay_s = slot_s, expected_delay_s
        self._neighbours: dict[int, _Neighbour] = {}
        self._turns: deque[int | LinkIds] = deque([self.id])

    @property
    def has_neighbours(self) -> bool:
        return bool(self._neighbours)

    @property
    def next_due_s(self) -> float:
        return due_s(self.id, self.number, self._period_ms)

    def next_probe(self, now_s: float) -> bytes:
        header = Header(self.id, self.number, self._period_ms, round(now_s * 1e6))
        self.number += 1
        return probe.encode(header, self._next_records(), self._frame_bytes)

    def receive(self, frame: bytes, arrival_s: float) -> None:
        if (decoded := probe.decode(frame)) is None:
            self.foreign_frames += 1
        elif decoded[0].sender == self.id:
            self.namesake_frames += 1
        else:
            self._measure(decoded[0], arrival_s)
            for record in decoded[1]:
                if isinstance(record, str) or record.receiver != self.id:
                    self._learn(record)

    def delay_s(self, one: int, other: int) -> float | None:
        """The mean of both directions, in which the clocks' difference cancels."""
        there, back = self.links.get((one, other)), self.links.get((other, one))
        return (there.offset_us + back.offset_us) / 2e6 if there and back else None

    def _measure(self, header: Header, arrival_s: float) -> None:
        sender, neighbour = header.sender, self._neighbours.get(header.sender)
        if neighbour is None and len(self._neighbours) == MAX_NODES:
            return
        if neighbour is None or not neighbour.could_send(header, arrival_s):
            neighbour = self._neighbours[sender] = _Neighbour(header)
        elif header.number <= neighbour.last.number:
            return
        neighbour.samples.append((arrival_s, arrival_s - header.sent_us / 1e6))
        started_s = self._started_s(sender)
        for number in range(neighbour.last.number + 1, header.number + 1):
            if self._is_clear(started_s + due_s(sender, number, header.period_ms), sender):
                neighbour.chances += 1
                neighbour.heard += number == header.number
        neighbour.last = header
        if neighbour.heard:
            offset_us = round(1e6 * median(offset_s for _, offset_s in neighbour.samples))
            jitter_us = min(round(1e6 * neighbour.jitter_s()), 0xFFFF_FFFF)
            counts = neighbour.heard, neighbour.chances
            self._learn(LinkRecord(sender, self.id, self.number, *counts, offset_us, jitter_us))

    def _started_s(self, sender: int) -> float:
        """When a neighbour started, on our clock."""
        link, delay_s = self.links.get((sender, self.id)), self.delay_s(sender, self.id)
        if link and delay_s is not None and self._neighbours[sender].heard:
            return link.offset_us / 1e6 - delay_s
        return self._neighbours[sender].samples[-1][1] - self._expected_delay_s

    def _is_clear(self, sent_s: float, sender: int) -> bool:
        others = [(self.id, 0.0, self._period_ms)] + [
            (other, self._started_s(other), neighbour.last.period_ms)
            for other, neighbour in self._neighbours.items()
            if other != sender
        ]
        for other, started_s, period_ms in others:
            nearest = int((sent_s - started_s) * 1000 / period_ms)
            for number in range(max(nearest - 1, 0), nearest + 2):
                if abs(started_s + due_s(other, number, period_ms) - sent_s) < self._slot_s:
                    return False
        return True

    def _learn(self, record: Record) -> None:
        """What is new goes out first."""
        if isinstance(record, str):
            if (node := probe.node_id(record)) not in self.names and len(self.names) < MAX_NODES:
                self.names[node] = record
                self._turns.appendleft(node)
        elif known := self.links.get(ids := (record.sender, record.receiver)):
            if record.version >= known.version:
                self.links[ids] = record
        elif len(self.links) < MAX_LINKS:
            self.links[ids] = record
            self._turns.appendleft(ids)

    def _next_records(self) -> bytes:
        records, room_bytes = b"", self._frame_bytes - probe.OVERHEAD_BYTES
        for _ in range(len(self._turns)):
            turn = self._turns[0]
            record = probe.encode_record(
                self.names[turn] if isinstance(turn, int) else self.links[turn]
            )
            if len(records) + len(record) <= room_bytes:
                records += record
            elif len(record) <= room_bytes:
                break
            self._turns.rotate(-1)
        return records
