"""Small files that tell a whole record from a torn or damaged one: a CRC-32, a space, and JSON."""

import zlib
from pathlib import Path
from typing import TypeVar

import msgspec

_MAX_BYTES = 1 << 16

Record = TypeVar("Record")


def encode(record: msgspec.Struct) -> bytes:
    return _line(msgspec.json.encode(record)) + b"\n"


def read_last(path: Path, kind: type[Record]) -> Record | None:
    """The last record that is whole, as each supersedes those before it."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        lines = file.read(_MAX_BYTES).split(b"\n")
    for line in reversed(lines):
        if line == _line(body := line.partition(b" ")[2]):
            try:
                return msgspec.json.decode(body, type=kind)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                continue
    return None


def _line(body: bytes) -> bytes:
    return b"%08x %s" % (zlib.crc32(body), body)
