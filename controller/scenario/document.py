"""A scenario's TOML as values that know their place, so that every complaint can name it."""

import copy
import math
import os
import re
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, NoReturn

from controller.inputs.limits import MAX_COORDINATE, MAX_NESTING
from controller.inputs.text import name_fault, quoted
from controller.scenario.locate import TOKEN, Keys, line_of, split_key
from controller.scenario.slips import BACKSLASH, explain_number, explain_syntax
from controller.traces.model import Point
from firmware.errors import InputError, suggestion

_TRACE_HINT = "; `alohamesh inspect FILE --scenario NEW.toml` makes a scenario from measurements"


@dataclass
class Document:
    text: str
    origin: Path | None
    overridden: list[Keys] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """Those that it has been found to name."""

    @property
    def label(self) -> str:
        return str(self.origin or "scenario")

    def place(self, keys: Keys) -> str:
        if not keys:
            return self.label
        dotted = "".join(map(_spell_key, keys)).removeprefix(".")
        if any(keys[: len(given)] == given for given in self.overridden):
            return f"{self.label}: {dotted} (overridden)"
        line = line_of(self.text, keys)
        return f"{self.label}, line {line}: {dotted}" if line else f"{self.label}: {dotted}"


def _spell_key(key: str | int) -> str:
    if isinstance(key, int):
        return f"[{key}]"
    return f".{key}" if re.fullmatch(r"[\w-]{1,60}", key) else f".{quoted(key)}"


@dataclass(frozen=True, slots=True)
class Entry:
    """One value of a document. It is false, with the value None, if the file leaves it out."""

    document: Document
    keys: Keys
    value: object

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "Entry":
        return Entry(self.document, (*self.keys, key), self._mapping().get(key))

    def fail(self, cause: str) -> NoReturn:
        raise InputError(f"{self.document.place(self.keys)}: {cause}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this place to an error from code that knows none."""
        try:
            yield
        except InputError as error:
            self.fail(str(error))

    def warn(self, cause: str) -> None:
        self.document.warnings.append(f"{self.document.place(self.keys)}: {cause}")

    def table(self, *known: str) -> "Entry":
        """This entry, once it is sure to hold no keys but the `known` ones."""
        for key in self._mapping():
            if key not in known:
                self[key].fail(f"unknown key; {suggestion(key, known)}")
        return self

    def refuse(self, keys: Collection[str], cause: str) -> None:
        for key in self._mapping():
            if key in keys:
                self[key].fail(cause)

    def by_name(self, known: Collection[str] | None = None) -> dict[str, "Entry"]:
        """A table whose keys are names; of nodes, if those are `known`."""
        return {
            Entry(self.document, (*self.keys, key), key).name(known): self[key]
            for key in self._mapping()
        }

    def elements(self) -> list["Entry"]:
        if not self:
            return []
        if not isinstance(self.value, list | tuple):
            self._expected("a list")
        return [Entry(self.document, (*self.keys, i), item) for i, item in enumerate(self.value)]

    def number(self, low: float, high: float, *, above: bool = False) -> float:
        """A number from `low`, or from just `above` it, to `high`."""
        value = self.value
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not low <= value <= high
            or (above and value == low)
        ):
            span = f"above {low:g} and at most" if above else f"from {low:g} to"
            self._expected(f"a number {span} {high:g}", explain_number(value, high))
        return float(value)

    def probability(self) -> float:
        return self.number(0, 1)

    def point(self) -> Point:
        if not isinstance(self.value, list | tuple) or len(self.value) not in (2, 3):
            self._expected("a point like [10, 2.5], or [10, 2.5, 1.5] with its height")
        return tuple(axis.number(-MAX_COORDINATE, MAX_COORDINATE) for axis in self.elements())

    def point_in_degrees(self) -> Point:
        """Degrees north and east, and perhaps a height in metres."""
        if not isinstance(self.value, list | tuple) or len(self.value) not in (2, 3):
            self._expected("degrees north and east like [52.52, 13.405], and perhaps a height")
        north, east, *height = self.point()
        if abs(north) > 90 or abs(east) > 180:
            self.fail("expected degrees north (-90 to 90) and then east (-180 to 180)")
        return north, east, *height

    def integer(self, low: int, high: int) -> int:
        value = self.value
        if isinstance(value, float) and math.isfinite(value) and value.is_integer():
            value = int(value)  # 3e4 is a natural way to write a slot
        if isinstance(value, bool) or not isinstance(value, int) or not low <= value <= high:
            self._expected(f"a whole number from {low} to {high}", explain_number(value, high))
        return value

    def flag(self, default: bool = False) -> bool:
        if not self:
            return default
        if not isinstance(self.value, bool):
            is_quoted = self.value in ("true", "false")
            self._expected("true or false", "leave out the quotes" if is_quoted else None)
        return self.value

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value or not self.value.isprintable():
            has_escape = isinstance(self.value, str) and re.search("[\b\t\n\f\r]", self.value)
            self._expected("one line of text in quotes", BACKSLASH if has_escape else None)
        return self.value

    def choice(self, known: Collection[str]) -> str:
        if (word := self.text()) not in known:
            self.fail(f"{quoted(word)} is unknown; {suggestion(word, known)}")
        return word

    def path(self) -> Path:
        """A file's name, taken relative to the scenario file."""
        folder = self.document.origin.parent if self.document.origin else Path()
        path = folder / (name := self.text())
        if "\\" in name and not os.path.lexists(path):
            path = folder / name.replace("\\", "/")
        if PureWindowsPath(name).anchor.endswith(":\\") and not os.path.lexists(path):
            self.fail(
                f"{name} is a Windows path, with a drive that this computer lacks; "
                "give the path from the scenario's folder, with / for each backslash"
            )
        self.document.files.append(path)
        return path

    def name(self, known: Collection[str] | None = None) -> str:
        """A name; that of a node, if those are `known`."""
        value = self.value
        if isinstance(value, int) and not isinstance(value, bool) and value.bit_length() <= 64:
            value = str(value)
        if not isinstance(value, str):
            self._expected("a name in quotes")
        if fault := name_fault(value):
            self.fail(fault)
        if known is not None and value not in known:
            parts = [part.strip() for part in value.split(",")]
            is_list = len(parts) > 1 and all(part in known for part in parts)
            hint = 'a list of names looks like ["a", "b"]' if is_list else suggestion(value, known)
            self.fail(f"unknown node {quoted(value)}; {hint}")
        return value

    def names(self, known: Collection[str] | None = None) -> tuple[str, ...]:
        """A list of different names, or one name alone."""
        names: dict[str, None] = {}
        for entry in self.elements() if isinstance(self.value, list | tuple) else [self]:
            if (name := entry.name(known)) in names:
                entry.fail(f"{quoted(name)} is listed twice")
            names[name] = None
        return tuple(names)

    def _mapping(self) -> Mapping[str, object]:
        if self and not isinstance(self.value, Mapping):
            self._expected("a table")
        return self.value if isinstance(self.value, Mapping) else {}

    def _expected(self, kind: str, hint: str | None = None) -> NoReturn:
        if not self:
            parent = Entry(self.document, self.keys[:-1], None)
            parent.fail(f"{self.keys[-1]!r} is missing; it should be {kind}")
        self.fail(
            f"expected {kind}, not {_spell_value(self.value)}" + (f"; {hint}" if hint else "")
        )


def _spell_value(value: object) -> str:
    match value:
        case bool():
            return str(value).lower()
        case int() if value.bit_length() > 64:
            return "a number of this size"
        case str() | int() | float():
            return quoted(value)
        case list() | dict():
            return "a list" if isinstance(value, list) else "a table"
    return f"a {type(value).__name__}"


def parse_document(text: str, origin: Path | None, overrides: Mapping[str, object]) -> Entry:
    document = Document(text, origin)
    _check_nesting(document)
    try:
        top = tomllib.loads(text)
    except ValueError as error:
        hint = _TRACE_HINT if origin and origin.suffix.lower() != ".toml" else ""
        if slip := explain_syntax(text, str(error)):
            line, cause = slip
            message = f"{document.label}, line {line}: not valid TOML: {cause}{hint}"
            raise InputError(message) from error
        raise InputError(f"{document.label}: not valid TOML: {error}{hint}") from error
    return overridden(document, top, overrides)


def overridden(document: Document, top: dict[str, Any], overrides: Mapping[str, object]) -> Entry:
    for dotted, value in overrides.items():
        try:
            document.overridden.append(_override(top, split_key(dotted), copy.deepcopy(value)))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InputError(f"{document.label}: {quoted(dotted)} is not a key to set") from error
    return Entry(document, (), top)


def _check_nesting(document: Document) -> None:
    """Refuse what would take `tomllib` too deep, or too long: brackets and dotted keys."""
    depth = dots = 0
    for match in TOKEN.finditer(document.text):
        token = match[0]
        depth += (token in "[{") - (token in "]}")
        if token[0] not in "#\"'":
            dots = 0 if token in "[]{},=\n" else dots + token.count(".")
        if max(depth, dots) > MAX_NESTING:
            line = document.text.count("\n", 0, match.start()) + 1
            raise InputError(f"{document.label}, line {line}: nested over {MAX_NESTING} deep")


def _override(level: Any, parts: tuple[str, ...], value: object) -> Keys:
    key = int(parts[0]) if isinstance(level, list) else parts[0]
    if len(parts) == 1:
        level[key] = value
        return (key,)
    inner = level[key] if isinstance(key, int) else level.setdefault(key, {})
    return (key, *_override(inner, parts[1:], value))
