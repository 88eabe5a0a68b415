"""The latest files that a node kept or refused, for its status. Those kept outlast a restart."""

import logging
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from hil.control.status import FileState
from radio.disk import remove_drafts, replacing

log = logging.getLogger(__name__)

_REMEMBERED = 32
_MAX_FILE_BYTES = 1 << 20


class _Stored(Struct):
    version: Literal[1]
    folder: str
    held: list[str]


class EndedFiles:
    """Without a `path` it forgets when the process ends. It serves only to inform, so a fault of
    that file is no more than a warning."""

    def __init__(self, folder: Path, path: Path | None = None) -> None:
        self._folder, self._path = folder.absolute().as_uri(), path
        self.files: tuple[FileState, ...] = ()
        """The newest first. It is replaced whole, as another thread reads it."""
        if path is None or not path.exists():
            return
        remove_drafts(path)
        try:
            with path.open("rb") as file:
                stored = msgspec.json.decode(file.read(_MAX_FILE_BYTES), type=_Stored)
        except (OSError, msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            log.warning("%s: %s; status will not name earlier unsigned files", path, error)
            return
        if stored.folder == self._folder:
            self.files = tuple(FileState(name, "held") for name in stored.held[:_REMEMBERED])

    def add(self, name: str, kept: bool) -> None:
        others = (file for file in self.files if file.name != name)
        self.files = (FileState(name, "held" if kept else "refused"), *others)[:_REMEMBERED]
        if not (kept and self._path):
            return
        held = [file.name for file in self.files if file.state == "held"]
        try:
            with replacing(self._path) as file:
                file.write(msgspec.json.encode(_Stored(1, self._folder, held)) + b"\n")
        except OSError as error:
            log.warning(
                "%s: %s; after a restart status will lack %s", self._path, error.strerror, name
            )
