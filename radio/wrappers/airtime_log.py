"""A transmitter's recent frames, on disk, so that a restart does not renew its duty cycle.

Times are monotonic, since a Pi's wall clock jumps. After a reboot the old ones are moved so that
the last frame left as the machine started: all that is known is that it was no later.

A thread of its own writes them, as an SD card can take many slots to sync. So that a power cut
loses no airtime, the header reserves as much as may be waiting, until the log is closed.
"""

import logging
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from firmware.errors import InputError
from radio.disk import remove_drafts, replacing
from radio.home import digest, home_folder

log = logging.getLogger(__name__)

MAGIC, VERSION = "alohamesh-airtime", "1"
BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
SHORTEST_MEMORY_S = 3600.0
SYNC_GAP_S = 1.0
SPARE_LINES = 4096
MAX_FILE_BYTES = 1 << 26


class Sent(NamedTuple):
    """The arguments of `AirtimeLedger.record`."""

    at_s: float
    airtime_s: float
    over_in_s: float


class AirtimeLog:
    """A header with the boot's identity and any reserve, then a line for each frame."""

    def __init__(self, path: Path, window_s: float) -> None:
        self.path, self._memory_s = path, max(window_s, SHORTEST_MEMORY_S)
        self._boot = ""
        with suppress(OSError):
            self._boot = BOOT_ID.read_text(encoding="ascii").strip()
        self._lines_to_pruning = 0
        self._reserve_s = 0.0
        self._waiting: list[Sent] = []
        self._disk_lock, self._closed = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self._warned = False

    @classmethod
    def of(cls, transmitter: str, window_s: float) -> Self:
        return cls(home_folder() / "airtime" / f"{digest(transmitter)}.txt", window_s)

    def recall(self, now_s: float) -> list[Sent]:
        """The frames that may still count, oldest first, on today's clock."""
        frames, reserve_s = self._on_disk(now_s)
        return [*frames, Sent(now_s, reserve_s, reserve_s)] if reserve_s else frames

    def open(self, recalled: list[Sent], reserve_s: float) -> None:
        """`reserve_s` holds the longest frame at least."""
        self._reserve_s = reserve_s
        remove_drafts(self.path)
        with self._warning_of_faults():
            self._rewrite(recalled)
        self._closed.clear()
        self._thread = threading.Thread(target=self._run, name="airtime", daemon=True)
        self._thread.start()

    def covers(self, airtime_s: float) -> bool:
        """Whether the reserve has room for such a frame too. After `sync` it has."""
        waiting_s = sum(frame.airtime_s for frame in tuple(self._waiting))
        return not waiting_s or waiting_s + airtime_s <= self._reserve_s

    def append(self, frame: Sent) -> None:
        self._waiting.append(frame)

    def sync(self) -> None:
        with self._disk_lock:
            if frames := self._waiting[:]:
                with self._warning_of_faults():
                    self._write(frames)
                del self._waiting[: len(frames)]

    def close(self, now_s: float) -> None:
        if self._thread is None:
            return
        self._closed.set()
        self._thread.join()
        self.sync()
        self._thread, self._reserve_s = None, 0.0
        with self._warning_of_faults():
            self._rewrite(self._on_disk(now_s)[0])

    def _run(self) -> None:
        while not self._closed.wait(SYNC_GAP_S):
            self.sync()

    def _on_disk(self, now_s: float) -> tuple[list[Sent], float]:
        """The frames that may still count, and the reserve."""
        try:
            boot, reserve_s, frames = self._read()
        except FileNotFoundError:
            return [], 0.0
        except OSError as error:
            self._warn(error)
            return [], 0.0
        last_s = max((frame.at_s for frame in frames), default=0)
        if not self._boot:
            shift_s = now_s - last_s
        else:
            shift_s = min(0, now_s - last_s) if boot == self._boot else -last_s
        frames = [frame._replace(at_s=frame.at_s + shift_s) for frame in frames]
        recent = (f for f in frames if f.at_s + f.over_in_s + self._memory_s > now_s)
        return sorted(recent), reserve_s

    def _write(self, frames: list[Sent]) -> None:
        if self._lines_to_pruning <= 0:
            self._rewrite(self._on_disk(frames[0].at_s)[0])
        self._lines_to_pruning -= len(frames)
        with self.path.open("a", encoding="ascii") as file:
            file.writelines(map(_line, frames))
            file.flush()
            os.fsync(file.fileno())

    def _read(self) -> tuple[str, float, list[Sent]]:
        with self.path.open("rb") as file:
            text = file.read(MAX_FILE_BYTES).decode("utf-8-sig", errors="replace")
        header, *lines = text.splitlines() or [""]
        magic, version, boot, reserve, *_ = *header.split(), "", "", "", ""
        if (magic, version) != (MAGIC, VERSION):
            raise InputError(
                f"{self.path}: not version {VERSION} of an airtime log; delete it to start afresh"
            )
        frames = [_parse(line) for line in lines if line.strip()]
        reserved = _parse(f"0 {reserve or 0} {reserve or 0}")
        if damaged := [reserved, *frames].count(None):
            # As a power cut leaves them. It must not stop a node.
            log.warning("%s: %d damaged lines are left out of the duty cycle", self.path, damaged)
        return boot, reserved.airtime_s if reserved else 0.0, list(filter(None, frames))

    def _rewrite(self, frames: list[Sent]) -> None:
        self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        header = f"{MAGIC} {VERSION} {self._boot or '-'} {self._reserve_s:.6f}\n"
        with replacing(self.path) as file:
            file.write("".join((header, *map(_line, frames))).encode())
        self._lines_to_pruning = len(frames) + SPARE_LINES

    @contextmanager
    def _warning_of_faults(self) -> Iterator[None]:
        try:
            yield
        except (OSError, InputError) as error:
            self._lines_to_pruning = 0
            self._warn(error)

    def _warn(self, error: Exception) -> None:
        if not self._warned:
            log.warning("%s; a restart will forget the airtime used", error)
        self._warned = True


def _line(frame: Sent) -> str:
    return " ".join(f"{value:.6f}" for value in frame) + "\n"


def _parse(line: str) -> Sent | None:
    with suppress(TypeError, ValueError):
        frame = Sent(*map(float, line.split()))
        if all(map(math.isfinite, frame)) and 0 <= frame.airtime_s <= frame.over_in_s:
            return frame
    return None
