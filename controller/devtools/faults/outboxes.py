"""Files from several senders, each in a topic of its own. Every live sink must get every one."""

from functools import partial
from pathlib import Path
from random import Random

from controller.devtools.faults.case import Case
from controller.devtools.faults.checks import Violation
from controller.devtools.faults.workload import Workload
from firmware.events import Event, SinkLeftBehind
from hil.apps.receive_files import FileConsumer, ReceivedFile
from hil.apps.send_files import SentFile, describe_file
from hil.apps.topics import ByTopic, Outbox
from radio.topology import Change, NodeChange


class Outboxes(Workload):
    """The recipients are the sinks and the source, less the sender."""

    def __init__(self, case: Case, folder: Path) -> None:
        self._folder = folder
        self._members = (*case.scenario.sinks, case.scenario.source)
        self.sent = bytearray()
        self._senders: dict[Path, str] = {}
        self._kept: set[tuple[str, str]] = set()
        self._given_up: set[tuple[str, int]] = set()
        """Each sender, with the address of each recipient that it has left behind."""
        random = Random(f"{case.seed}/load")
        for number, sender in enumerate(case.senders):
            path, content = folder / f"file{number}", random.randbytes(case.lengths_bytes[number])
            path.write_bytes(content)
            self._senders[path] = sender
            self.sent += Outbox(sender).header_on_air(path, describe_file(path)).encode() + content
        self._outboxes = {sender: self._fill_outbox(sender) for sender in case.senders}
        self.consumers = {
            name: ByTopic(partial(FileConsumer, folder / name, partial(self._file_ended, name)))
            for name in self._members
        }

    def is_over(self) -> bool:
        return all(outbox.finished for outbox in self._outboxes.values())

    def close(self) -> None:
        for outbox in self._outboxes.values():
            outbox.close()
        super().close()

    def on_slot(self, slot: int) -> None:
        for sender, outbox in self._outboxes.items():
            if outbox.feeds and (station := self.emulator.stations.get(sender)):
                station.feeds = outbox.feeds
                self.emulator.fill_window(sender)

    def on_change(self, change: Change) -> None:
        """An emulated node has no store, so a sender that stops offers all its files again."""
        if not isinstance(change, NodeChange) or change.action == "join":
            return
        if change.node in self._outboxes:
            self._outboxes[change.node].close()
            self._outboxes[change.node] = self._fill_outbox(change.node)

    def on_event(self, slot: int, node: str, event: Event) -> None:
        if isinstance(event, SinkLeftBehind):
            self._given_up.add((node, event.sink))

    def unserved_sinks(self) -> list[str]:
        return [
            name
            for name in self._members
            if name in self.emulator.stations
            and not all(self._has(name, path) for path in self._senders)
        ]

    def half_done(self) -> list[str]:
        return [name for name in self._members if any((self._folder / name).glob(".*"))]

    def _has(self, name: str, path: Path) -> bool:
        return name == self._senders[path] or (name, path.name) in self._kept

    def _fill_outbox(self, sender: str) -> Outbox:
        outbox = Outbox(sender)
        for path, owner in self._senders.items():
            if owner == sender:
                outbox.add(path, self._judge)
        return outbox

    def _file_ended(self, name: str, file: ReceivedFile) -> None:
        if file.path is not None:
            if file.path.read_bytes() != (self._folder / file.path.name).read_bytes():
                raise Violation(f"{name} wrote wrong bytes to {file.path.name}")
            self._kept.add((name, file.path.name))

    def _judge(self, sent: SentFile) -> None:
        sender = self._senders[sent.path]
        for name in self._members:
            address, report = self.emulator.configs[name].address, f"{sender} reports that {name}"
            if address not in sent.lacking and not self._has(name, sent.path):
                raise Violation(f"{report} has {sent.path.name}, and it does not")
            if address in sent.lacking and (sender, address) not in self._given_up:
                raise Violation(f"{report} lacks {sent.path.name}, for no cause")
