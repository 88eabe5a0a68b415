"""Puts a package's files in place. After a power cut each file or folder is the old or the new."""

import ctypes
import os
import shutil
import tempfile
from pathlib import Path

from hil.objects.archive import Entry
from radio.disk import sync_folder

_DRAFT_PREFIX = ".alohamesh-unpacking-"
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def install(entries: list[Entry], folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for orphan in folder.glob(f"{_DRAFT_PREFIX}*"):
        shutil.rmtree(orphan, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=_DRAFT_PREFIX, dir=folder) as scratch:
        (draft := Path(scratch, "new")).mkdir()
        for entry in entries:
            _write(draft / os.fsdecode(entry.path), entry)
        for entry in entries:
            if entry.data is None:
                sync_folder(draft / os.fsdecode(entry.path))
        for number, new in enumerate(list(draft.iterdir())):
            _replace(new, folder / new.name, aside=Path(scratch, str(number)))
        sync_folder(folder)


def _write(path: Path, entry: Entry) -> None:
    if entry.data is None:
        path.mkdir()
        return
    mode = 0o777 if entry.executable else 0o666
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
        file.write(entry.data)
        file.flush()
        os.fsync(file.fileno())


def _replace(new: Path, target: Path, aside: Path) -> None:
    """A file never takes the place of a folder: that is an error."""
    if not (new.is_dir() and os.path.lexists(target)):
        new.replace(target)
    elif not _exchange(new, target):
        target.rename(aside)
        new.rename(target)


def _exchange(one: Path, other: Path) -> bool:
    """Swap them in one step, as Linux can on its own file systems."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None)
    paths = _AT_FDCWD, bytes(one), _AT_FDCWD, bytes(other)
    return rename is not None and rename(*paths, _RENAME_EXCHANGE) == 0
