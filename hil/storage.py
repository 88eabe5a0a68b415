"""Checks of where a command is to write, so that a bad path is refused before the work."""

import os
from pathlib import Path

from firmware.errors import InputError


def check_output(option: str, path: Path | None, *others: Path | None) -> None:
    """Refuse a `path` that cannot be written, or that is one of the command's `others`."""
    if path is None:
        return
    for other in filter(None, others):
        both_exist = path.exists() and other.exists()
        same_name = os.path.realpath(path) == os.path.realpath(other)  # `resolve` fails on loops
        if path.samefile(other) if both_exist else same_name:
            raise InputError(f"{path}: {option} would overwrite a file that this command uses")
    if path.is_dir():
        raise InputError(f"{path}: {option} needs a file, and this is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def make_output_folder(folder: Path) -> Path:
    """Call before the work, so that a bad path is refused at once."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make the output folder: {error.strerror}") from error
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{folder}: cannot write to the output folder")
    return folder
