"""A running node: the runner with its applications, as the control port sees it."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from firmware.config import CONTROLLER
from firmware.errors import InputError
from firmware.events import (
    EpochsChanged,
    Event,
    Notice,
    ObjectBegun,
    SessionOpened,
    SideMessage,
    SinkLeftBehind,
)
from firmware.node import Node
from firmware.snapshot import Snapshot
from firmware.wire.audience import NAMED
from firmware.wire.content import FileHeader
from firmware.wire.manifest import decode_manifest
from hil.control import status
from hil.control.status import (
    ClockReport,
    FileState,
    NeighbourStatus,
    NodeStatus,
    Outcome,
    Progress,
    Role,
)
from hil.durable.queue import Queued
from hil.durable.station import DurableStation
from hil.durable.store import Store
from hil.runner.journal import Journal
from hil.runner.pace import Pace
from hil.runner.posting import Job, Posting
from hil.runner.receiving import Receiving
from hil.runner.roll_call import RollCall
from hil.runner.runner import Runner
from hil.runner.sending import Sending
from hil.runner.state import StateFile
from radio.base import Radio

_MAILBOX_MESSAGES = 4
_PACE_S = 0.5
_MOST_FILES = 64


@dataclass(frozen=True)
class Surroundings:
    """What the operator knows about a node, and its firmware does not."""

    names: Mapping[int, str]
    radio_url: str
    slot_ns: int
    clock: str
    """Where slots come from: "air", "system" or "free"."""

    def name_of(self, address: int) -> str:
        return self.names.get(address, f"0x{address:04x}")


class Daemon:
    def __init__(
        self,
        node: Node,
        radio: Radio,
        surroundings: Surroundings,
        journal: Journal,
        sending: Sending | None,
        receiving: Receiving | None,
        state: StateFile | None,
        store: Store | None = None,
    ) -> None:
        self.node, self.sending, self.receiving = node, sending, receiving
        self._posting = sending.posting if sending else None
        self._surroundings, self._journal, self._state = surroundings, journal, state
        self._store = store
        feed = sending if self._role() == "source" else None
        self.station = station = DurableStation(node, self._on_event, feed, receiving, store)
        if self._posting:
            station.feeds = self._posting.outbox.feeds
        self._roll_call = RollCall(node.config.name, station.feeds, self.files)
        if receiving:
            receiving.on_message = self._roll_call.heard.append
        self._pace, self._next_pace_s = Pace(), 0.0
        system_clock = surroundings.clock == "system"
        self.runner = Runner(station, radio, surroundings.slot_ns, system_clock=system_clock)
        self._mailbox: deque[bytes] = deque(maxlen=_MAILBOX_MESSAGES)
        self._warned: set[str] = set()

    def resume(self, waiting: list[Queued]) -> None:
        """Before the first slot: go on with what the store holds."""
        self.station.resume()
        for queued in waiting:
            try:
                entry = queued.entry
                verdict = self.send_file(
                    queued.path, entry.header, entry.to, entry.urgent, entry.confirmed
                )
            except InputError as error:
                self._journal.warn(f"{queued.path.name} stays in the queue: {error}")
            else:
                verdict.add_done_callback(partial(self._dequeue, queued))
        jobs = self._posting.jobs if self._posting else ()
        self.station.withdraw_all_but({job.topic for job in jobs})

    def _dequeue(self, queued: Queued, verdict: Future[Outcome]) -> None:
        assert self._store is not None
        self._store.queue.remove(queued.path.parent)

    def tick(self) -> None:
        """Call after each step of the runner."""
        self._give_commands()
        self._roll_call.attend()
        if (now_s := time.monotonic()) >= self._next_pace_s:
            self._next_pace_s = now_s + _PACE_S
            self._pace.note({file.name: file.done_bytes for file in self._under_way()}, now_s)

    def unacknowledged_sinks(self) -> tuple[str, ...]:
        """Those that lack some of what has entered the network; or of the oldest file."""
        if job := self._job():
            return job.awaited(self.node.snapshot().objects)
        transfer, sinks = self.node.snapshot().transfer, self.node.config.settings.sinks
        return tuple(
            self._surroundings.name_of(sink)
            for sink, generations in zip(sinks, transfer.acknowledged, strict=False)
            if generations < transfer.generations or sink in transfer.failed
        )

    def send_file(
        self,
        path: Path,
        header: FileHeader,
        to: tuple[str, ...] = (),
        urgent: bool = False,
        confirmed: bool = True,
    ) -> Future[Outcome]:
        if self.sending is None:
            config = self.node.config
            raise InputError(f"node {config.name!r} is not the source, and runs {config.protocol}")
        return self.sending.add(path, header, to, urgent, confirmed)

    def cancel_file(self, name: bytes) -> None:
        self._posting_for("cancelling").cancel(name, self.node.snapshot().objects)
        self._give_commands()

    def call_roll(self, afresh: bool) -> dict[str, tuple[FileState, ...]]:
        self._posting_for("status over the air")
        if afresh:
            self._roll_call.ask()
        return {**self._roll_call.answers, self.node.config.name: self.files()}

    def files(self) -> tuple[FileState, ...]:
        files, now_s = [], time.monotonic()
        for file in self._under_way():
            left_s = self._pace.seconds_left(file.name, file.total_bytes - file.done_bytes, now_s)
            files.append(replace(file, seconds_left=left_s))
        return tuple((files + (self.receiving.ended() if self.receiving else []))[:_MOST_FILES])

    def exchange_mail(self, messages: tuple[bytes, ...]) -> tuple[bytes, ...]:
        for message in messages:
            self.node.receive_side(message, self.runner.slot)
        self.runner.station.dispatch_events(self.runner.slot)
        outgoing = tuple(self._mailbox)
        self._mailbox.clear()
        return outgoing

    def progress(self, verdict: Future[Outcome] | None = None) -> Progress | None:
        """Of the file with this verdict. By default, of the oldest thing under way."""
        if job := self._job(verdict):
            return job.progress(self.node.snapshot().objects)
        if not (self.sending and self.sending.has_series):
            return self.receiving.progress() if self.receiving else None
        progress = self.sending.progress(self.node.snapshot().transfer.in_flight_bytes)
        if progress and progress.done_bytes == progress.total_bytes:
            return replace(progress, awaited_sinks=len(self.unacknowledged_sinks()))
        return progress

    def status(self) -> NodeStatus:
        node, runner, surroundings = self.node, self.runner, self._surroundings
        settings, snapshot = node.config.settings, node.snapshot()
        transfer, counters = snapshot.transfer, dict(snapshot.counters)
        for application in (self.sending, self.receiving):
            counters |= application.counters() if application else {}
        return NodeStatus(
            version=status.VERSION,
            name=node.config.name,
            role=self._role(),
            radio=surroundings.radio_url,
            radio_ready=runner.radio.ready,
            tuning=node.config.tuning,
            clock=self._clock(snapshot),
            network_tag=node.networks[min(node.networks)],
            slot_ms=runner.slot_ns / 1e6,
            slot=runner.slot,
            used_slots=runner.used_slots,
            late_slots=runner.late_slots,
            probability=float(node.tuned_probability),
            rate=float(transfer.rate),
            active=transfer.active,
            neighbours=self._neighbours(snapshot),
            generations=transfer.generations,
            acknowledged=dict(
                zip(map(surroundings.name_of, settings.sinks), transfer.acknowledged, strict=False)
            ),
            progress=self.progress(),
            outcomes=tuple(self._journal.outcomes),
            counters=counters,
            dropped=dict(snapshot.dropped),
            radio_counters=runner.radio.counters(),
            notices=tuple(self._journal.notices),
            protocol=node.config.protocol,
            address=node.address,
            files=self.files(),
        )

    def warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self._journal.warn(text)

    def _posting_for(self, what: str) -> Posting:
        if self._posting is None:
            protocol = self.node.config.protocol
            raise InputError(f"{what} needs the protocol spread or auto, not {protocol}")
        return self._posting

    def _give_commands(self) -> None:
        """Before the next block, which may be of a new file in a cancelled one's topic."""
        while self._posting and self._posting.commands:
            self.node.execute(self._posting.commands.pop(0), self.runner.slot)
            self.station.dispatch_events(self.runner.slot)

    def _job(self, verdict: Future[Outcome] | None = None) -> Job | None:
        if self._posting is None or (verdict is None and self.sending and self.sending.has_series):
            return None
        return next((job for job in self._posting.jobs if verdict in (None, job.verdict)), None)

    def _under_way(self) -> list[FileState]:
        files = self.receiving.arriving() if self.receiving else []
        jobs = list(islice(self._posting.jobs, _MOST_FILES)) if self._posting else []
        objects = self.node.snapshot().objects if jobs else ()
        return files + [job.file_state(objects) for job in jobs]

    def _role(self) -> Role:
        config = self.node.config
        if config.address == config.settings.source:
            return "source"
        is_sink = config.settings.is_open or config.address in config.settings.sinks
        return "sink" if is_sink else "relay"

    def _clock(self, snapshot: Snapshot) -> ClockReport:
        mode, name_of = self._surroundings.clock, self._surroundings.name_of
        if (clock := snapshot.clock) is None:
            return ClockReport(mode, synchronised=False)
        follows = None if clock.parent is None else name_of(clock.parent)
        return ClockReport(mode, clock.synchronised, follows, clock.drift_ppm, clock.error_ms)

    def _neighbours(self, snapshot: Snapshot) -> tuple[NeighbourStatus, ...]:
        name_of, slot = self._surroundings.name_of, self.runner.slot
        neighbours = (
            NeighbourStatus(name_of(address), probability, delivery, slot - heard_slot)
            for address, probability, delivery, heard_slot in snapshot.neighbours
        )
        return tuple(sorted(neighbours, key=lambda neighbour: neighbour.name))

    def _on_event(self, event: Event) -> None:
        match event:
            case Notice(text):
                self._journal.warn(text)
            case ObjectBegun(topic, manifest, True) if self.receiving:
                self.receiving.begin(topic, decode_manifest(manifest).audience.kind == NAMED)
            case SinkLeftBehind(sink, generation):
                name = (self._posting or self._surroundings).name_of(sink)
                place = f", at generation {generation}" if generation else ""
                self._journal.warn(f"no longer waiting for sink {name}{place}")
            case EpochsChanged(epochs_heard) if self._state:
                self.station.in_background(partial(self._save, self._state.save, epochs_heard))
            case SessionOpened(session) if self._state:
                self.station.in_background(partial(self._save, self._state.save_session, session))
            case SideMessage(recipient, message) if recipient == CONTROLLER:
                if len(self._mailbox) == _MAILBOX_MESSAGES:
                    self.warn_once(
                        "no controller is collecting this node's link reports; "
                        "run: alohamesh deploy SCENARIO tune"
                    )
                self._mailbox.append(message)

    def _save(self, save: Callable[[Any], None], value: object) -> None:
        try:
            save(value)
        except OSError as error:
            # Stopping would cut the mesh, and hide a sink's full disk from the source.
            self.warn_once(
                f"{error.filename}: {error.strerror}; until the state can be saved, frames heard "
                "from now on could be replayed to this node after it restarts"
            )
