"""Finds the line of a value in TOML text, which `tomllib` does not record."""

import re
import tomllib
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

Keys = tuple[str | int, ...]
"""The way to a value from the top of a document."""

TOKEN = re.compile(
    r'''\#[^\n]*+ | """(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z) | \'\'\'.*?(?:'{3,5}|\Z)
    | "(?>(?:\\.|[^"\\\n]++)*)"? | '[^'\n]*+'? | [][{},=\n] | [^][{},=\#"'\s]++''',
    re.VERBOSE | re.DOTALL,
)


@lru_cache(maxsize=256)
def split_key(dotted: str) -> tuple[str, ...]:
    """The parts of a dotted TOML key. Raises ValueError if it is not one."""
    keys: list[str] = []
    level = tomllib.loads(f"{dotted} = 0")
    while isinstance(level, dict):
        ((key, level),) = level.items()
        keys.append(key)
    return tuple(keys)


def line_of(text: str, wanted: Keys) -> int | None:
    """The line on which valid TOML `text` first mentions `wanted`."""
    for keys, offset in _Scanner(text).document():
        if keys[: len(wanted)] == wanted:
            return text.count("\n", 0, offset) + 1
    return None


class _Scanner:
    """Walks valid TOML, and yields the keys and offset of each table and value."""

    def __init__(self, text: str) -> None:
        self._tokens = (token for token in TOKEN.finditer(text) if token[0][0] not in "#")
        self._token, self._offset = "", 0
        self._advance()

    def document(self) -> Iterator[tuple[Keys, int]]:
        table: Keys = ()
        repeats: Counter[Keys] = Counter()
        while self._token:
            if self._token == "[":
                table = self._header(repeats)
                yield table, self._offset
            elif self._token not in ("\n", "]"):
                yield from self._value(table + self._key("="))
                continue
            self._advance()

    def _header(self, repeats: Counter[Keys]) -> Keys:
        self._advance()
        if repeated := self._token == "[":
            self._advance()
        *parents, last = self._key("]")
        table: Keys = ()
        for key in parents:
            table += (key,)
            table += (repeats[table] - 1,) if table in repeats else ()
        table += (last,)
        repeats.update([table] * repeated)
        return (*table, repeats[table] - 1) if repeated else table

    def _value(self, keys: Keys) -> Iterator[tuple[Keys, int]]:
        yield keys, self._offset
        closer = {"[": "]", "{": "}"}.get(self._token)
        self._advance()
        index = 0
        while closer and self._token not in (closer, ""):
            if self._token in (",", "\n"):
                self._advance()
            else:
                yield from self._value(keys + ((index,) if closer == "]" else self._key("=")))
                index += 1
        while self._token not in ("", ",", "\n", "]", "}"):  # a date may have a space in it
            self._advance()
        if closer:
            self._advance()

    def _key(self, end: str) -> tuple[str, ...]:
        dotted = ""
        while self._token not in (end, ""):
            dotted += self._token
            self._advance()
        self._advance()
        return split_key(dotted)

    def _advance(self) -> None:
        token = next(self._tokens, None)
        self._token, self._offset = (token[0], token.start()) if token else ("", self._offset)
