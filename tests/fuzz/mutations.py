"""Changes to an input that keep enough of its structure to reach deep into a parser."""

import json
import re
import tomllib
from contextlib import suppress
from math import inf, nan

import tomli_w
from msgspec import msgpack

from tests.fuzz.target import parts_of, series

MAX_INPUT_BYTES = 1 << 16
_NUMBERS = (
    0, 1, -1, 2, 255, 256, 65_535, 65_536, 2**31, 2**32 - 1, 2**32, 10**9, 10**12, 2**63 - 1,
    2**64 - 1, 10**30, -(2**63), 0.5, -0.0, 90, -180, 1e-9, 5e-324, 1e299, 1.7e308, -1e299,
    nan, inf, -inf,
)  # fmt: skip
_VALUES = (None, True, False, "", " ", "a", "\0", "é" * 300, b"", b"\xff", [], [[]], {}, {"": {}})
_DEEP = "nested deep"
"""A value that stands for one which no encoder would write."""
_NESTINGS = {
    json.dumps(_DEEP).encode(): b"[" * 5000 + b"]" * 5000,
    msgpack.encode(_DEEP): b"\x91" * 5000 + b"\x90",
}
_NUMERALS = (
    *map(str, _NUMBERS),
    "1e999",
    "NaN",
    "9" * 400,
    "9" * 5000,
    "0x" + "f" * 4000,
    "²",
    "٣",
)
_WORDS = (
    *"\"',;:=#%&?@*|-+.()[]{}<>\\\t\n\r\0\x0c\x85\u2028\ufeff ", "", "null", "true", "%ff", "%00",
    "\\ud800", "&#0;", "!!timestamp ", "!!int ", "!!bool ", "0001-01-01T00:00:00+23:59",
)  # fmt: skip
_BYTES = (b"\0", b"\1", b"\x7f", b"\x80", b"\xff")
_NUMERAL = re.compile(rb"-?\d+(?:\.\d+)?")
_TOKEN = re.compile(rb"[\w.-]+|[^\w\s]")
_LINE = re.compile(rb".*\n?")
_FORMATS = (
    (json.loads, lambda tree: json.dumps(tree).encode()),
    (lambda data: tomllib.loads(data.decode()), lambda tree: tomli_w.dumps(tree).encode()),
    (msgpack.decode, msgpack.encode),
)


def mutate(data, random, seeds):
    """One to four changes. Pieces of the `seeds` bring in the format's own words."""
    parts = parts_of(data)
    for _ in range(random.choice((1, 1, 1, 2, 2, 4))):
        at, donor = random.randrange(len(parts)), random.choice(parts_of(random.choice(seeds)))
        if len(parts) > 1 and random.random() < 0.2:
            parts[at : at + 1] = random.choice(([], [b"", parts[at]], [donor], [parts[at]] * 9))
        else:
            parts[at] = _change(parts[at], random, donor)[:MAX_INPUT_BYTES]
    return series(parts)[:MAX_INPUT_BYTES]


def _change(data, random, donor):
    if random.random() < 0.02:
        return _repeat(data, random)
    if random.random() < 0.5 and (changed := _change_value(data, random, donor)):
        return changed
    is_text = data[:200].isascii() and b"\0" not in data[:200]
    change = _change_text if random.random() < (0.9 if is_text else 0.1) else _change_bytes
    return change(data, random, donor)


def _change_bytes(data, random, donor):
    at, length = random.randint(0, len(data)), random.choice((1, 1, 1, 2, 4, 8))
    start = random.choice((at, random.randint(0, len(donor))))
    bit = 1 << random.randrange(8)
    patch = random.choice(
        (
            random.choice(_BYTES) * length,
            random.randbytes(length),
            bytes(byte ^ bit for byte in data[at : at + 1]),
            bytes((byte + random.choice((-1, 1))) % 256 for byte in data[at : at + 1]),
            donor[start : start + 4 * length],
        )
    )
    replaced = random.choice((len(patch),) * 6 + (0, len(patch) + length, len(data)))
    return data[:at] + patch + data[at + replaced :]


def _change_text(data, random, donor):
    pattern = random.choice((_NUMERAL, _NUMERAL, _TOKEN, _TOKEN, _LINE))
    start, end = _span(pattern, data, random)
    words = _NUMERALS if pattern is _NUMERAL else _WORDS
    new = random.choice(
        (random.choice(words).encode(), donor[slice(*_span(pattern, donor, random))])
    )
    if start < end and random.random() < 0.1:
        return data[:start] + new.join(data[start:].split(data[start:end], 20))
    return data[:start] + new + data[random.choice((end, end, end, start)) :]


def _repeat(data, random):
    """Long runs show up quadratic time and deep recursion. Some are numbered, to differ."""
    start, end = _span(random.choice((_TOKEN, _LINE)), data, random)
    short = data[start : start + random.randrange(2, 40)]
    piece = random.choice((data[start:end], data[start:end], short, short, b" ", b"\n"))
    count = random.choice((1000, MAX_INPUT_BYTES - len(data))) // max(len(piece), 1)
    first, last = _span(_NUMERAL, piece, random)
    if first < last and random.random() < 0.5:
        run = b"".join(b"%s%d%s" % (piece[:first], n, piece[last:]) for n in range(count // 2))
        return data[:start] + run + data[start:]
    return data[:start] + piece * count + data[start:]


def _span(pattern, data, random):
    return random.choice([match.span() for match in pattern.finditer(data[:8192])] or [(0, 0)])


def _change_value(data, random, donor):
    """In JSON, TOML or MessagePack, which may follow a byte that gives its kind. Otherwise None."""
    for skipped in (0, 1):
        for decode, encode in _FORMATS:
            with suppress(Exception):  # Not of this format, or the new value cannot be.
                own = _members(tree := decode(data[skipped:]))
                holder, key = random.choice(own)
                others = own
                with suppress(Exception):
                    others = _members(decode(donor[skipped:])) or own
                _replace(holder, key, random, *random.choice(others))
                changed = data[:skipped] + encode(tree)
                for placeholder, nesting in _NESTINGS.items():
                    changed = changed.replace(placeholder, nesting)
                return changed
    return None


def _members(tree):
    """Every list and table in it, with each of its keys."""
    keys = tree if isinstance(tree, dict) else range(len(tree)) if isinstance(tree, list) else ()
    return [member for key in keys for member in ((tree, key), *_members(tree[key]))]


def _replace(holder, key, random, donor, donor_key):
    old, chance = holder[key], random.random()
    if chance < 0.1:
        del holder[key]
    elif chance < 0.15 and isinstance(holder, list):
        holder.append(random.choice((_DEEP, old)))
    elif chance < 0.15:
        holder[random.choice((key, "unknown"))] = _DEEP
    elif chance < 0.3 and isinstance(holder, dict):
        holder[donor_key] = donor[donor_key]
    elif chance < 0.8 and isinstance(old, int | float):
        holder[key] = random.choice(_NUMBERS)
    elif chance < 0.8 and isinstance(old, bytes):
        holder[key] = _change_bytes(old, random, old)
    else:
        values = random.choice((_NUMBERS, _VALUES, _VALUES, ([old], [old, old], donor[donor_key])))
        holder[key] = random.choice(values)
