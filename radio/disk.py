"""Writing to disk so that a failure costs nothing that was there before."""

import glob
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """After an error or a power cut, `path` holds either its old bytes or all of the new ones.

    A symbolic link is written through, and an existing file keeps its permissions.
    """
    target = Path(os.path.realpath(path))
    # Shortened, as the name may be as long as a name can be already.
    draft = target.with_name(f".{target.name[:48]}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            with suppress(OSError):  # It is new, or its file system has no permissions.
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        with suppress(OSError):
            draft.unlink()
    sync_folder(target.parent)


def remove_drafts(path: Path) -> None:
    """What `replacing` left when it was killed. Only for a file that no other process writes."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        for draft in target.parent.glob(f".{glob.escape(target.name)}.[0-9]*.part"):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Not every folder can be read, nor every file system sync one.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
