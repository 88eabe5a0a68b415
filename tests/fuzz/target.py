"""What the fuzzer knows of a parser."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

SAMPLES = Path(__file__).parents[1] / "samples"
SEPARATOR = b"\xfe|\xfd"
"""Between the parts of an input that is a series: frames, messages, records or files."""


class Dropped(Exception):
    """A target raises this where its parser counts or skips bad input, and raises nothing."""


class Target(NamedTuple):
    parse: Callable[[bytes], object]
    """Runs in an empty folder. It mends any checksums first, so that mutations get past them."""
    seeds: Callable[[], list[bytes]]
    error: type[Exception] = Dropped
    """The one way in which it may refuse an input."""


def series(parts):
    return SEPARATOR.join(parts)


def parts_of(data):
    return data.split(SEPARATOR)


def samples(*patterns):
    return lambda: [path.read_bytes() for each in patterns for path in sorted(SAMPLES.glob(each))]


def texts(*lines):
    return lambda: [line.encode() for line in lines]


def saved(data, name="input"):
    (path := Path(name)).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    return path


def as_argument(data):
    """As Python decodes a command line."""
    return data.decode(errors="surrogateescape")
