"""Files or a stream from the source: the real applications, and their reports against the disk."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from random import Random

from controller.devtools.faults.case import Case
from controller.devtools.faults.checks import Violation
from controller.devtools.faults.promise import promised_from_slot
from controller.devtools.faults.workload import Workload
from firmware.events import Event, Part, SinkLeftBehind
from firmware.wire.content import KIND_BYTES
from hil.apps.base import Consumer, Feed
from hil.apps.flush_timer import FlushTimer
from hil.apps.receive_files import FileConsumer, ReceivedFile
from hil.apps.send_files import FileFeed
from hil.apps.stream import StreamConsumer, StreamFeed

_STREAM = "stream"


class Series(Feed, Workload):
    """Stands between the source and its feed, to see every block and every verdict.

    By any protocol but `flow` the files share a topic, and so are versions: each replaces the last.
    """

    def __init__(self, case: Case, folder: Path) -> None:
        self._case, self._folder = case, folder
        self.feed, self.sent = self, bytearray()
        random = Random(f"{case.seed}/load")
        self._contents = {
            _STREAM if case.load == "stream" else f"file{number}": random.randbytes(length)
            for number, length in enumerate(case.lengths_bytes)
        }
        for name, content in self._contents.items():
            (folder / name).write_bytes(content)
        self._owed = list(self._contents)[0 if case.goes_by_flow else -1 :]
        self._promised_slot, self._begun_slot = promised_from_slot(case), 0
        self._left_behind: set[int] = set()
        """Addresses, since the last verdict."""
        self._to_repeat: dict[str, set[str]] = {}
        """By file that the promise does not cover, the sinks that its verdict named."""
        self._kept: set[tuple[str, str]] = set()
        self._obstacle: Path | None = None
        self._files = ExitStack()
        self._queue(list(self._contents))
        self.consumers = {sink: self._open_consumer(sink) for sink in case.scenario.sinks}

    def next_block(self, capacity_bytes: int) -> tuple[bytes, Part] | None:
        if piece := self._feed.next_block(capacity_bytes):
            self.sent += piece[0][KIND_BYTES:]
            if piece[1] is Part.FIRST:
                self._begun_slot = self.emulator.slot
        return piece

    def acknowledged(self, lacking: tuple[int, ...]) -> None:
        if name := self._settle(lacking):
            self._judge(name, lacking)

    def fell_quiet(self) -> None:
        self._settle(())

    def restart(self) -> None:
        """A new process sends a stream from its start, as it does a file."""
        if not self.finished:
            self._queue(self._unsettled)
        elif not self._case.goes_by_flow:  # Nobody can catch up with a file that no node holds.
            self._queue(self._owed)

    def on_slot(self, slot: int) -> None:
        if self._obstacle and slot >= self._case.healing_slot:
            self._obstacle.rmdir()
            self._obstacle = None

    def on_event(self, slot: int, node: str, event: Event) -> None:
        if isinstance(event, SinkLeftBehind):
            self._left_behind.add(event.sink)

    def is_over(self) -> bool:
        return self.finished

    def send_again(self) -> tuple[str, ...]:
        live = self.emulator.stations.keys()
        names = [name for name in self._owed if live & self._to_repeat.get(name, ())]
        if names:
            self._promised_slot = 0
            self._queue(names)
        return tuple(names)

    def unserved_sinks(self) -> list[str]:
        return [
            sink
            for sink in self._case.scenario.sinks
            if sink in self.emulator.stations
            and not all((sink, name) in self._kept for name in self._owed)
        ]

    def half_done(self) -> list[str]:
        sinks, folder = self._case.scenario.sinks, self._folder
        if self._case.load == "stream":
            return [sink for sink in sinks if (folder / sink / _STREAM).stat().st_size]
        return [sink for sink in sinks if any((folder / sink).glob(".*"))]

    def close(self) -> None:
        Workload.close(self)
        self._files.close()

    def _queue(self, names: list[str]) -> None:
        self._unsettled, self.finished = list(names), False
        self._feed: Feed
        if self._case.load == "stream":
            file = self._files.enter_context((self._folder / _STREAM).open("rb"))
            self._feed = StreamFeed(file.fileno(), FlushTimer(1.0, clock_s=lambda: 0.0))
        else:
            self._feed = FileFeed(self._folder / name for name in names)
        self._files.callback(self._feed.close)

    def _settle(self, lacking: tuple[int, ...]) -> str | None:
        """Returns the name of the file that this ends, if any."""
        feed = self._feed
        current = feed.current if isinstance(feed, FileFeed) else None
        feed.acknowledged(lacking)
        moved_on = isinstance(feed, FileFeed) and feed.current is not current
        self.finished = feed.finished
        return self._unsettled.pop(0) if self._unsettled and (moved_on or feed.finished) else None

    def _judge(self, name: str, lacking: tuple[int, ...]) -> None:
        self._to_repeat[name] = set()
        for sink in self._case.scenario.sinks:
            address, report = self.emulator.configs[sink].address, f"the source reports that {sink}"
            if address not in lacking:
                if (sink, name) not in self._kept:
                    raise Violation(f"{report} has {name}, and it does not")
            elif self._begun_slot < self._promised_slot:
                self._to_repeat[name].add(sink)
            elif address not in self._left_behind:
                raise Violation(f"{report} lacks {name}, for no cause")
        self._left_behind.clear()

    def _open_consumer(self, sink: str) -> Consumer:
        folder = self._folder / sink
        folder.mkdir()
        if self._case.load == "stream":
            file = self._files.enter_context((folder / _STREAM).open("ab"))
            return StreamConsumer(file.fileno(), partial(self._stream_ended, sink))
        if self._case.unwritable and self._case.unwritable[0] == sink:
            self._obstacle = folder / list(self._contents)[self._case.unwritable[1]]
            self._obstacle.mkdir()
        return FileConsumer(folder, partial(self._file_ended, sink))

    def _file_ended(self, sink: str, file: ReceivedFile) -> None:
        if file.path is not None:
            if file.path.read_bytes() != self._contents.get(file.path.name):
                raise Violation(f"{sink} wrote wrong bytes to {file.path.name}")
            self._kept.add((sink, file.path.name))
        elif not file.failure:
            raise Violation(f"{sink} gave up on {file.name} without a reason")

    def _stream_ended(self, sink: str, length_bytes: int, failure: str | None) -> None:
        path, content = self._folder / sink / _STREAM, self._contents[_STREAM]
        written = path.read_bytes()
        os.truncate(path, 0)
        if not content.startswith(written) or (failure is None and written != content):
            raise Violation(f"{sink} wrote wrong bytes to its stream")
        if failure is None:
            self._kept.add((sink, _STREAM))
