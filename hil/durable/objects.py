"""One object on disk: a note of what it is, and its finished generations end to end.

A generation carries a CRC-32 of the manifest, its number and its bytes. So one that is torn, or
left from another object, is known for what it is, in whatever order writes reached the disk.
"""

import time
from collections.abc import Iterator
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from firmware.wire.content import KIND_BYTES, split_file_header
from firmware.wire.manifest import CHECK_BYTES, decode_manifest
from hil.durable import records
from hil.durable.syncer import Syncer, sync_file
from radio.disk import sync_folder

NOTE_SUFFIX, DATA_SUFFIX = ".note", ".data"


class Note(Struct, frozen=True, omit_defaults=True):
    manifest: bytes
    delivers: bool = False
    sending: bool = False
    """This node is its sender, and has not had the verdict."""
    kept: bool = False
    """It has been delivered."""
    dropped: bool = False
    """Its generations made way for others."""


class StoredObject:
    def __init__(self, folder: Path, note: Note, syncer: Syncer) -> None:
        self.note, self._syncer = note, syncer
        self.manifest = manifest = decode_manifest(note.manifest)
        self.note_path = folder / f"{manifest.topic:08x}{NOTE_SUFFIX}"
        self.data_path = self.note_path.with_suffix(DATA_SUFFIX)
        self.generations = 0
        """How many are stored, from the first on."""
        self.used_s = time.monotonic()

    @property
    def full_bytes(self) -> int:
        """What it takes of the quota."""
        return 0 if self.note.dropped else self._offset(self.manifest.generations)

    @property
    def is_whole(self) -> bool:
        return self.generations == self.manifest.generations

    @property
    def is_finished(self) -> bool:
        """Only neighbours could still want it."""
        note = self.note
        return note.kept if note.sending or note.delivers else self.is_whole

    def amend(self, **changes: bool) -> None:
        """Appends, so that a torn write costs nothing that was there. Twice, against damage."""
        self.note = replace(self.note, **changes)
        with self.note_path.open("ab") as file:
            file.write(b"\n" + 2 * records.encode(self.note))
        self._syncer.changed(self.note_path)

    def note_kept(self) -> None:
        """Waits for the disk, so that no power cut brings a second delivery."""
        self.amend(kept=True)
        sync_file(self.note_path)
        sync_folder(self.note_path.parent)

    def store(self, generation: int, data: bytes) -> None:
        """Later ones go, as the node only goes back when they are not to be trusted."""
        with self.data_path.open("ab") as file:
            file.truncate(self._offset(generation))
            file.write(data)
        self.generations, self.used_s = generation + 1, time.monotonic()
        self._syncer.changed(self.data_path)

    def load(self, generation: int) -> bytes:
        self.used_s = time.monotonic()
        with self.data_path.open("rb") as file:
            file.seek(start := self._offset(generation))
            return file.read(self._offset(generation + 1) - start)

    def blocks(self) -> Iterator[bytes]:
        """As the node delivered them, up to the first that is missing or damaged."""
        if self.note.dropped or not self.data_path.is_file():
            return
        for generation in range(self.manifest.generations):
            if (block := self.manifest.unwrap(generation, self.load(generation))) is None:
                return
            yield block

    def file_header(self) -> bytes:
        start = b""
        for block in self.blocks():
            if parts := split_file_header(start := start + block[KIND_BYTES:]):
                return parts[0].encode()
        return b""

    def remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        self._syncer.changed(path)

    def _offset(self, generation: int) -> int:
        manifest = self.manifest
        if generation and generation == manifest.generations:  # Only the last is padded.
            last = generation - 1
            return self._offset(last) + manifest.size_of(last) * manifest.symbol_bytes_of(last)
        return manifest.start_of(generation) + generation * CHECK_BYTES
