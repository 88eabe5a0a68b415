"""Blocks into files. A file appears under its name only once it is whole and its digest matches."""

import fcntl
import hashlib
import os
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from firmware.wire.content import (
    KIND_BYTES,
    MAX_NAME_BYTES,
    SENDER_SEPARATOR,
    FileHeader,
    Kind,
    split_file_header,
)
from hil.apps.base import Consumer
from radio.disk import sync_folder

_PART_NAME = ".alohamesh-{}.part"


@dataclass(frozen=True)
class ReceivedFile:
    name: str | None
    """None if the start of the file was never seen."""
    path: Path | None = None
    failure: str | None = None
    length_bytes: int | None = None
    """Of a package's contents."""


def safe_file_name(name: str) -> str:
    """Turn any text into one path component. Ordinary names are left as they are."""
    if name in ("", ".", ".."):
        return "%2E" * len(name) or "%00"
    escaped = "".join(f"%{ord(c):02X}" if c in "/\\\x7f" or c < " " else c for c in name)
    return os.fsdecode(os.fsencode(escaped)[:MAX_NAME_BYTES])


def place_of(name: bytes) -> str:
    """Where a file of this name goes in a sink's folder: there, or in its sender's."""
    return "/".join(safe_file_name(os.fsdecode(part)) for part in name.split(SENDER_SEPARATOR, 1))


def _remove_orphans(folder: Path) -> None:
    """A power cut leaves half a file behind. A live download locks its own before it writes."""
    with suppress(OSError):
        for path in folder.glob(_PART_NAME.format("[0-9a-f]" * 16)):
            if path.is_file() and path.stat().st_size:
                with suppress(OSError), path.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    path.unlink()


class _Download:
    def __init__(self, folder: Path, header: FileHeader) -> None:
        self.header = header
        self.written_bytes = 0
        self._digest = hashlib.sha256()
        folder.mkdir(parents=True, exist_ok=True)
        self._temporary = folder / _PART_NAME.format(secrets.token_hex(8))
        self._file = self._temporary.open("xb")
        with suppress(OSError):  # Where nothing can be locked, nothing is taken for an orphan.
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def write(self, data: bytes) -> None:
        self._file.write(data)
        self._digest.update(data)
        self.written_bytes += len(data)

    def finish(self, path: Path) -> None:
        if self._digest.digest() != self.header.sha256:
            raise OSError(0, "its digest does not match; did it change while it was being sent?")
        self._file.flush()
        os.fsync(self._file.fileno())
        if path.parent != self._temporary.parent:
            path.parent.mkdir(exist_ok=True)
            sync_folder(self._temporary.parent)
        self._temporary.replace(path)
        self._file.close()
        sync_folder(path.parent)  # Or a power cut could take back what is acknowledged next.

    def discard(self) -> None:
        with suppress(OSError):  # Closing flushes, which fails again on a full disk.
            self._file.close()
        with suppress(OSError):
            self._temporary.unlink()


class FileConsumer(Consumer):
    def __init__(
        self, folder: Path, on_file: Callable[[ReceivedFile], None] = lambda file: None
    ) -> None:
        self._folder = folder
        self._on_file = on_file
        self._start: bytes | None = None
        """The first bytes of a file, while its header is incomplete."""
        self._download: _Download | None = None
        self._name: str | None = None
        self._failed = False
        self._gap_reason = "it began before this sink was listening"
        _remove_orphans(folder)

    @property
    def arriving(self) -> tuple[str, int] | None:
        """The name and the full length of the file now arriving."""
        if self._download is None or self._name is None:
            return None
        return self._name, self._download.header.length

    @property
    def written_bytes(self) -> int:
        """Of the file now arriving."""
        return self._download.written_bytes if self._download else 0

    def deliver(self, block: bytes) -> bool:
        kind, body = block[:KIND_BYTES], block[KIND_BYTES:]
        if kind == bytes((Kind.FILE_FIRST,)):
            self.gap("the source began another file")
            self._start, self._name, self._failed = b"", None, False
        elif kind != bytes((Kind.FILE_NEXT,)):
            return True
        try:
            self._take(body)
        except OSError as error:
            self._fail(error.strerror or str(error))
        return not self._failed

    def gap(self, reason: str) -> None:
        self._gap_reason = reason
        if self._download is not None or self._start is not None:
            self._fail(reason)

    def close(self) -> None:
        if self._download is not None:
            self._download.discard()
        self._download = self._start = None

    def _take(self, data: bytes) -> None:
        if self._start is not None:
            self._start += data
            if (parts := split_file_header(self._start)) is None:
                return
            header, data = parts
            self._start, self._name = None, place_of(header.name)
            self._download = _Download(self._folder, header)
        download = self._download
        if download is None or self._name is None:
            if not self._failed:
                self._name = None
                self._fail(self._gap_reason)
            return
        download.write(data)
        if download.written_bytes >= download.header.length:
            path = self._folder / self._name
            download.finish(path)
            self._download = None
            self._on_file(ReceivedFile(self._name, path))

    def _fail(self, reason: str) -> None:
        self.close()
        self._failed = True
        self._on_file(ReceivedFile(self._name, failure=reason))
