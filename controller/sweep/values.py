"""Lists of values as people type them: `4,8,16`, `0.1..0.5:0.1`, `line,grid`, `[0,0],[5,5]`."""

import json
import re
from collections.abc import Iterator
from decimal import Decimal

from controller.inputs.limits import MAX_NUMBER_CHARACTERS
from controller.inputs.text import quoted
from controller.scenario.document import parse_document
from firmware.errors import InputError

MAX_RUNS = 1_000_000
_NUMBER = r"[-+]?\d{1,18}(?:\.\d{1,18})?"
_RANGE = re.compile(rf"({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?")
_VAST_NUMBER = re.compile(rf"\b0[xob]\w{{{MAX_NUMBER_CHARACTERS}}}")
_TOKEN = re.compile(r"""(?<!\\)"(?:\\.|[^"\\])*"|'[^']*'|[][{},]""")


def parse_values(text: str) -> tuple[object, ...]:
    """Each item is a range that includes its end, a TOML value, or else a bare word."""
    values: list[object] = []
    for item in _items(text):
        if match := _RANGE.fullmatch(item):
            values += _range(match, room=MAX_RUNS - len(values))
        else:
            values.append(_value(item))
    return tuple(values)


def spell(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def _items(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets and quotes."""
    start = depth = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if token[0] == "," and depth <= 0:
            yield text[start : token.start()].strip()
            start = token.end()
    yield text[start:].strip()


def _range(match: re.Match[str], room: int) -> list[float]:
    first, last, step = (Decimal(part) for part in match.groups("1"))
    if step <= 0 or last < first or ("." in f"{first}{last}" and not match[3]):
        raise InputError(f"{match[0]}: a range goes upwards, like 1..20 or 0.1..0.5:0.1")
    if (count := int((last - first) / step) + 1) > room:
        raise InputError(f"{match[0]}: is more than the limit of {MAX_RUNS:,} runs")
    kind = float if "." in f"{first}{step}" else int
    return [kind(first + index * step) for index in range(count)]


def _value(item: str) -> object:
    if not item or not item.isprintable():
        raise InputError(f"expected a value, not {quoted(item)}")
    if _VAST_NUMBER.search(item):
        raise InputError(f"{quoted(item)} holds a number that is too long")
    try:
        value = parse_document(f"value = {item}", None, {})["value"].value
    except InputError as error:
        if item[0] in "[{\"'":
            raise InputError(f"{quoted(item)} is not a TOML value") from error
        return item
    return value if isinstance(value, str | int | float | list | dict) else item
