"""Files that wait to be sent. Each has a numbered folder, which counts once it has its entry."""

import shutil
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from msgspec import Struct

from firmware.errors import InputError
from firmware.wire.content import FileHeader
from hil.apps.send_files import MAX_QUEUED_FILES, describe_file
from hil.durable import records
from hil.durable.syncer import Syncer, sync_file
from radio.disk import sync_folder

_ENTRY, _COPY = "entry", "file"


class Entry(Struct, frozen=True, omit_defaults=True):
    header: FileHeader
    to: tuple[str, ...] = ()
    urgent: bool = False
    command: str = ""
    """Identifies the `node --send` that queued it, if one did."""
    is_last: bool = False
    """That command queued nothing after it."""
    confirmed: bool = True


@dataclass(frozen=True)
class Queued:
    path: Path
    entry: Entry


class SendQueue:
    """`reserve` a folder, put the file in it, and `commit`. These wait for the disk."""

    def __init__(
        self,
        folder: Path,
        check_room: Callable[[int], None],
        syncer: Syncer,
        warn: Callable[[str], None],
    ) -> None:
        self._folder, self._check_room, self._syncer = folder, check_room, syncer
        self._lock = threading.Lock()
        self._lengths: dict[Path, int] = {}
        self.length_bytes = 0
        self.found: list[Queued] = []
        """What was waiting when the node last stopped, in order."""
        folder.mkdir(exist_ok=True)
        places = sorted(folder.glob("[0-9]" * 12))
        self._number = int(places[-1].name) if places else 0
        for place in places:
            self._recover(place, warn)

    def reserve(self, length_bytes: int) -> Path:
        """Raises `InputError` if there is no room for the file and for its generations."""
        with self._lock:
            if len(self._lengths) >= MAX_QUEUED_FILES:
                raise InputError(f"{MAX_QUEUED_FILES} files are waiting already")
            self._check_room(2 * length_bytes)
            self._number += 1
            folder = self._folder / f"{self._number:012}" / _COPY
            self._charge(folder, length_bytes)
        try:
            folder.mkdir(parents=True)
        except OSError:
            self.remove(folder)
            raise
        return folder

    def commit(self, path: Path, entry: Entry) -> None:
        place = path.parent.parent
        sync_file(path)
        sync_folder(path.parent)
        (place / _ENTRY).write_bytes(2 * records.encode(entry))
        sync_file(place / _ENTRY)
        sync_folder(place)
        sync_folder(self._folder)

    def copy_in(self, path: Path, entry: Entry) -> Queued:
        folder = None
        try:
            folder = self.reserve(entry.header.length)
            shutil.copyfile(path, copy := folder / path.name)
            if describe_file(copy).sha256 != entry.header.sha256:
                raise InputError("it changed while it was being queued")
            self.commit(copy, entry)
        except (InputError, OSError) as error:
            if folder:
                self.remove(folder)
            raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from error
        return Queued(copy, entry)

    def remove(self, folder: Path) -> None:
        """Takes what `reserve` gave. It does not wait for the disk."""
        with self._lock:
            self.length_bytes -= self._lengths.pop(folder, 0)
        shutil.rmtree(folder.parent, ignore_errors=True)
        self._syncer.changed(folder.parent)

    def _charge(self, folder: Path, length_bytes: int) -> None:
        self._lengths[folder] = length_bytes
        self.length_bytes += length_bytes

    def _recover(self, place: Path, warn: Callable[[str], None]) -> None:
        entry = records.read_last(place / _ENTRY, Entry)
        path = next((place / _COPY).glob("*"), None)
        if entry and path and _is_intact(path, entry.header):
            self._charge(path.parent, entry.header.length)
            self.found.append(Queued(path, entry))
            return
        if path:
            warn(f"{path.name}: its copy in the queue is incomplete or damaged; send it again")
        self.remove(place / _COPY)


def _is_intact(path: Path, header: FileHeader) -> bool:
    try:
        return describe_file(path).sha256 == header.sha256
    except InputError:
        return False
