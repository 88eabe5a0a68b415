"""Brings files to the disk on its own thread, as an SD card can take many slots to sync."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from radio.disk import sync_folder

_PAUSE_S = 1.0
"""Spares the card a sync for each generation. A power cut costs at most what came since."""


def sync_file(path: Path) -> None:
    with path.open("rb") as file:
        os.fsync(file.fileno())


class Syncer:
    def __init__(self, on_error: Callable[[OSError], None]) -> None:
        self._on_error = on_error
        self._changed: set[Path] = set()
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sync", daemon=True)
        self._thread.start()

    def changed(self, path: Path) -> None:
        """It was written, made or removed."""
        with self._lock:
            self._changed.add(path)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _run(self) -> None:
        while not self._closed.wait(_PAUSE_S):
            self._sync()
        self._sync()

    def _sync(self) -> None:
        with self._lock:
            paths, self._changed = self._changed, set()
        for path in paths:
            try:
                with suppress(FileNotFoundError):
                    sync_file(path)
            except OSError as error:
                self._on_error(OSError(error.errno, error.strerror, str(path)))
        for folder in {path.parent for path in paths}:
            sync_folder(folder)
