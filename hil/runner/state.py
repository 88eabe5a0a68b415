"""What a node keeps between starts, so that old frames stay refused and its own stay fresh."""

import fcntl
import time
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from firmware.config import SESSION_MODULUS, SESSION_STEP, session_after_start
from firmware.errors import InputError
from radio.disk import remove_drafts, replacing

VERSION = 1
_MAX_FILE_BYTES = 1 << 20
_FIRST_MINUTE = 28_928_160
"""The start of 2025, in minutes of Unix time."""
_LAST_BELIEVED_MINUTE = 15_000_000
"""Frames carry 24 bits of the boot number. A later date would leave it little room to rise."""


class NodeState(Struct, frozen=True, kw_only=True):
    version: int
    boot: Annotated[int, Meta(ge=0, lt=1 << 32)]
    epochs_heard: dict[Annotated[int, Meta(ge=0, lt=1 << 16)], Annotated[int, Meta(ge=0)]]
    last_session: Annotated[int, Meta(ge=0, lt=SESSION_MODULUS)] | None = None
    """Release 0.1.0 stored none, and numbered its sessions from `boot`."""


class _Versioned(Struct):
    version: int


class StateInUse(InputError):
    """Another process holds the file."""


class StateFile:
    """Held by one process at a time. Opening it counts a boot, and stores that before returning."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The state file itself is replaced at each save, so it cannot carry the lock.
        self._lock = self.beside("lock").open("ab")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            remove_drafts(path)
            stored = read_state(path) if path.exists() else None
            self.boot = max(stored.boot + 1 if stored else 0, _boot_by_date())
            self.epochs_heard = stored.epochs_heard if stored else {}
            self.last_session = self._last_session(stored)
            self.save_session(session_after_start(self.last_session))
        except BlockingIOError:
            self.close()
            raise StateInUse(f"{path}: another running node uses this state file") from None
        except BaseException:
            self.close()
            raise

    def beside(self, kind: str) -> Path:
        """For what else the node keeps, which the same lock covers."""
        return self.path.with_name(f"{self.path.name}.{kind}")

    def save(self, epochs_heard: dict[int, int]) -> None:
        self.epochs_heard = epochs_heard
        state = NodeState(
            version=VERSION, boot=self.boot, epochs_heard=epochs_heard, last_session=self._session
        )
        with replacing(self.path) as file:
            file.write(msgspec.json.encode(state) + b"\n")

    def save_session(self, session: int) -> None:
        self._session = session
        self.save(self.epochs_heard)

    def close(self) -> None:
        self._lock.close()

    def _last_session(self, stored: NodeState | None) -> int:
        """Sessions wrap, so unlike the boot number they must not leap with the date."""
        if stored and stored.last_session is not None:
            return stored.last_session
        return (stored.boot + 1 if stored else self.boot) * SESSION_STEP % SESSION_MODULUS


def read_state(path: Path) -> NodeState:
    if not path.is_file():
        raise InputError(f"{path}: not a regular file")
    with path.open("rb") as file:
        data = file.read(_MAX_FILE_BYTES).removeprefix(b"\xef\xbb\xbf")
    try:
        if (version := msgspec.json.decode(data, type=_Versioned).version) != VERSION:
            raise InputError(f"{path}: version {version}; this release reads version {VERSION}")
        return msgspec.json.decode(data, type=NodeState)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not a node's state file ({error}); delete it to start afresh"
        ) from error


def _boot_by_date() -> int:
    """A floor for the count, so that a node with a new SD card is not taken for a replay."""
    minute = int(time.time()) // 60 - _FIRST_MINUTE
    return minute if 0 < minute < _LAST_BELIEVED_MINUTE else 0
