"""Latitudes, longitudes and lengths, as people type them and as devices print them."""

import re
from typing import Literal

from controller.inputs.limits import MAX_COORDINATE
from controller.inputs.text import quoted
from controller.traces.model import Source
from controller.traces.values import as_number, number
from radio.physics.space import Place

Axis = Literal["latitude", "longitude"]

METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "mi": 1609.344}
METRES |= dict.fromkeys(("meters", "metres", "meter", "metre"), 1.0) | {"feet": METRES["ft"]}

_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_LIMITS = {"latitude": (-90, 90), "longitude": (-180, 360)}
_DECIMAL = r"[0-9]++(?>(?:[.,][0-9]++)?)"
_MARK = r"(?:[\s:\u00b0\u00ba\u02da'\"\u2032\u2033\u2019\u201d\u00b4*]|deg|(?-i:[dm]))"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*+([-+]?)({_DECIMAL})(?:(?>{_MARK}+)({_DECIMAL}))?(?:(?>{_MARK}+)({_DECIMAL}))?"
    rf"(?>(?:{_MARK}|(?<=[0-9])(?-i:s)(?=\s*[NSEW]))*)([NSEW]?)",
    re.IGNORECASE,
)
_LENGTH = re.compile(rf"(.*[0-9])\s*({'|'.join(METRES)})")
_WKT_POINT = re.compile(r"POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)(?:\s+([^\s)]+))?\s*\)", re.I)
_LONGEST_TEXT = 200
_BETWEEN_AXES = (r"\s*[;/]\s*", r"\s*,\s+", ",", r"\s+", r"(?<=[NSEW])\s*", r"\s*(?=[NSEW])")


def degrees(source: Source, where: int | str, axis: Axis, value: object) -> float:
    """Signed, from 52.52, 52°31'12"N, N 52 31.2 or NMEA's 5231.2N."""
    angle = as_number(value)
    if angle is None and isinstance(value, str):
        angle = _sexagesimal(value, axis)
    low, high = _LIMITS[axis]
    if angle is None or not low <= angle <= high:
        source.fail(_complaint(axis, value, angle), where)
    return angle


def _complaint(axis: Axis, value: object, angle: float | None) -> str:
    hint = ""
    if axis == "latitude" and isinstance(value, str) and _sexagesimal(value, "longitude"):
        hint = "; are latitude and longitude swapped?"
    if angle is not None and abs(angle) > 360:
        hint = "; head metres 'x' and 'y', and give NMEA's degrees and minutes an N, S, E or W"
    ends = " or ".join(_HEMISPHERES[axis])
    limit = -_LIMITS[axis][0]
    return (
        f"the {axis} should be degrees from -{limit} to {limit}, or like 52°31'12\" with {ends}, "
        f"not {'nothing' if value in ('', None) else quoted(value)}{hint}"
    )


def _sexagesimal(text: str, axis: Axis) -> float | None:
    text = text.strip().replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if not (match := _ANGLE.fullmatch(text[:_LONGEST_TEXT])):
        return None
    before, sign, *written, after = match.groups("")
    side = (before + after).upper()
    parts = [float(part.replace(",", ".")) for part in written if part]
    if side and len(parts) == 1 and re.match("[0-9]{4}", written[0]):
        parts = list(divmod(parts[0], 100))
    if (
        side not in ("", *_HEMISPHERES[axis])
        or (side and sign == "-")
        or any(part >= 60 for part in parts[1:])
        or not all(part.is_integer() for part in parts[:-1])
    ):
        return None
    angle = sum(part / 60**index for index, part in enumerate(parts))
    return -angle if sign == "-" or side in ("S", "W") else angle


def place(source: Source, where: int | str, latitude: object, longitude: object) -> Place:
    return Place(
        degrees(source, where, "latitude", latitude), degrees(source, where, "longitude", longitude)
    )


def split_pair(text: str, longitude_first: bool) -> tuple[str, str, str] | None:
    """The latitude, longitude and altitude in one cell: "52.52, 13.4", or WKT's "POINT (x y)"."""
    text = text[:_LONGEST_TEXT]
    if match := _WKT_POINT.fullmatch(text):
        return match[2], match[1], match[3] or ""
    for between in _BETWEEN_AXES:
        parts = [part for part in re.split(between, text.strip("()[] ")) if part]
        if len(parts) == 2 and all(map(_ANGLE.fullmatch, parts)):
            if sides := re.search("([EW])|[NS]", parts[0]):
                longitude_first = bool(sides[1])
            return parts[longitude_first], parts[not longitude_first], ""
    return None


def metres(source: Source, where: int | str, what: str, value: object, unit: str = "m") -> float:
    """A length in `unit`, unless it names its own."""
    if isinstance(value, str) and (match := _LENGTH.fullmatch(value.strip())):
        value, unit = match.groups()
    limit = MAX_COORDINATE / max(METRES[unit], 1)
    return number(source, where, what, value, -limit, limit) * METRES[unit]
