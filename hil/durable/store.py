"""A node's store: the latest object of each topic and the send queue, within one quota."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from firmware.errors import InputError
from firmware.wire.frame import BadFrame
from hil.durable import records
from hil.durable.objects import DATA_SUFFIX, NOTE_SUFFIX, Note, StoredObject
from hil.durable.queue import SendQueue
from hil.durable.syncer import Syncer
from radio.disk import sync_folder

VERSION = 1
"""It is in the folder's name, where no torn write can change it."""
DEFAULT_QUOTA_MB = 512
_ABANDONED_S = 3600
"""After this long without use, even an unfinished object makes way."""


class Store:
    """For one process at a time: it lies beside a state file, whose lock covers it."""

    def __init__(self, folder: Path, quota_bytes: int, warn: Callable[[str], None]) -> None:
        self.quota_bytes, self._warn = quota_bytes, warn
        self.folder = _versioned(folder)
        self._objects_folder = self.folder / "objects"
        self._objects_folder.mkdir(exist_ok=True)
        self.scratch_folder = self.folder / "scratch"
        """For files on their way into the queue. Each start empties it."""
        shutil.rmtree(self.scratch_folder, ignore_errors=True)
        self.scratch_folder.mkdir(exist_ok=True)
        self.objects: dict[int, StoredObject] = {}
        """By topic."""
        self._failed = False
        self._fitted_queue_bytes: int | None = None
        """With a queue of this length the objects fit, which spares adding them up at each step."""
        self._syncer = Syncer(self.report)
        try:
            self.queue = SendQueue(self.folder / "queue", self._check_room, self._syncer, warn)
            sync_folder(self.folder)
            self._read_objects()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._syncer.close()

    def report(self, error: OSError) -> None:
        if not self._failed:
            self._failed = True
            self._warn(
                f"{error.filename or self.folder}: {error.strerror}; what cannot be stored will "
                "not survive a restart, and may not reach neighbours that lag behind"
            )

    def begin(self, note: Note) -> StoredObject:
        """Raises `InputError` if it does not fit. What is sent was given room in the queue."""
        stored = StoredObject(self._objects_folder, note, self._syncer)
        self.forget(stored.manifest.topic)
        if not note.sending:
            self._check_room(stored.full_bytes)
        stored.amend()
        self._fitted_queue_bytes = None
        self.objects[stored.manifest.topic] = stored
        return stored

    def forget(self, topic: int) -> None:
        if stored := self.objects.pop(topic, None):
            stored.remove(stored.note_path)
            stored.remove(stored.data_path)

    def evict(self) -> int | None:
        """If the quota is exceeded, drop the object least recently used, and return its topic."""
        if (queued_bytes := self.queue.length_bytes) == self._fitted_queue_bytes:
            return None
        objects = list(self.objects.values())
        if self._used_bytes(objects) <= self.quota_bytes:
            self._fitted_queue_bytes = queued_bytes
            return None
        spare = [stored for stored in objects if stored.full_bytes and self._is_spare(stored)]
        if (stored := min(spare, key=lambda stored: stored.used_s, default=None)) is None:
            return None
        try:
            stored.remove(stored.data_path)
        finally:
            stored.amend(dropped=True, sending=False)
        return stored.manifest.topic

    def _check_room(self, needed_bytes: int) -> None:
        """From any thread."""
        needed = [stored for stored in list(self.objects.values()) if not self._is_spare(stored)]
        free_bytes = max(self.quota_bytes - self._used_bytes(needed), 0)
        if needed_bytes > free_bytes:
            raise InputError(
                f"it needs {needed_bytes:,} bytes of the node's store, which has {free_bytes:,} "
                f"free of {self.quota_bytes:,}; give the node a larger quota_mb or --quota-mb"
            )

    def _used_bytes(self, objects: list[StoredObject]) -> int:
        """A queued file has room set aside for its generations."""
        sending_bytes = sum(stored.full_bytes for stored in objects if stored.note.sending)
        other_bytes = sum(stored.full_bytes for stored in objects) - sending_bytes
        queued_bytes = self.queue.length_bytes
        return other_bytes + queued_bytes + max(queued_bytes, sending_bytes)

    def _is_spare(self, stored: StoredObject) -> bool:
        if stored.note.sending:
            return not self.queue.length_bytes  # Its file has been withdrawn.
        return stored.is_finished or time.monotonic() - stored.used_s > _ABANDONED_S

    def _read_objects(self) -> None:
        for path in sorted(self._objects_folder.glob(f"*{NOTE_SUFFIX}")):
            stored = None
            if note := records.read_last(path, Note):
                with suppress(BadFrame):
                    stored = StoredObject(self._objects_folder, note, self._syncer)
            if stored is None or stored.note_path != path:
                self._warn(f"{path}: damaged; the object will be fetched again")
                path.unlink()
                continue
            stored.generations = sum(1 for _ in stored.blocks())
            self.objects[stored.manifest.topic] = stored
        wanted = {stored.data_path for stored in self.objects.values() if stored.generations}
        for path in set(self._objects_folder.glob(f"*{DATA_SUFFIX}")) - wanted:
            path.unlink()


def _versioned(folder: Path) -> Path:
    own = folder / f"v{VERSION}"
    if others := sorted(set(folder.glob("v[0-9]*")) - {own}):
        raise InputError(
            f"{others[0]}: a store of another version; this release reads version {VERSION}. "
            "Delete it to start afresh"
        )
    for path in (*reversed(own.parents[:2]), own):
        path.mkdir(mode=0o700, exist_ok=True)
        sync_folder(path.parent)
    return own
