"""The slips that people make in TOML, in words that name the cause and the remedy."""

import re
import unicodedata

from controller.inputs.text import quoted
from controller.scenario.locate import TOKEN
from controller.traces.values import as_number

BACKSLASH = (
    "a backslash in double quotes starts an escape; write a Windows path with / instead, "
    "or in 'single quotes'"
)
_FANCY_QUOTE = "[\u2018-\u201f\u00ab\u00bb\u2039\u203a\u2032\u2033\u00b4`\uff02]"
_STRAIGHT_QUOTES = 'has typographic quotes, as word processors make; use straight ones: "..."'
_PERCENT = "is a percentage; write a share from 0 to 1, as in 0.9 for 90%"
_COMMA = "has a comma; write a decimal point, as in 0.9, and no thousands separator"
_UNIT = "has a unit; write the bare number, in the unit that this key takes"

_PLACE = re.compile(r"\(at line (\d+), column (\d+)\)")
_CONTEXT = 200
"""How many characters either side of the parser's complaint are searched."""
_NUMBER = r"(?<![\w.])[-+]?\d[\d_]*+(?>(?:\.\d++)?(?:[eE][-+]?\d++)?)"
_VALUE = r"[=\[,]\s*+"

# What to look for outside strings and comments, and what to say of its first group.
_SLIPS = [
    (rf"({_FANCY_QUOTE}[^,\]}}=]*)", _STRAIGHT_QUOTES),
    (r"([\u2010-\u2015\u2212][\d.]*)", "has a typographic dash; use the keyboard's minus: -"),
    (r"(?:^|\s)(//|;|/\*|%(?=\s*[^\W\d]))", "does not start a comment or end a line; use #"),
    (rf"({_NUMBER}(?:,\d+)?\s*%)", _PERCENT),
    (rf"=\s*({_NUMBER}(?>(?:,\d[\d.]*+)+))\s*+(?!=)", _COMMA),
    (rf"({_NUMBER}\s*\u00b0[^,\]}}]*)", "has a degree sign; write signed decimal degrees"),
    (rf"{_VALUE}([-+]?\.\d+|[-+]?\d+\.(?!\d))", "needs a digit on each side of its point"),
    (rf"{_VALUE}(0\d++)(?![-:])", "has a leading zero; drop it, or put a name in quotes"),
    (rf"{_VALUE}(\d+(?:[ ']\d{{3}})+)\b", "has a thousands separator; leave it out, or use _"),
    (rf"{_VALUE}({_NUMBER}\s*/\s*[\d.]+)", "is a fraction; write it as a decimal number"),
    (rf"{_VALUE}({_NUMBER}\s?[^\W\d][\w/]*+)(?!\s*[=.-])", _UNIT),
    (r"=\s*((?i:true|false|yes|no|on|off))\s*(?:[,}]|$)", "should be true or false, in lower case"),
    (r"=\s*((?i:none|null|nil))\s*(?:[,}]|$)", "is no value in TOML; leave the key out"),
    (r'(?:^|[{,])\s*((?:[\w.-]+|"_*")\s*:)', "has a colon; a key takes its value with ="),
    (r"(?:^|[{,])\s*([^\W\d][\w.]*(?: \w+)+)\s*=", "has a space; join it with _, or quote it"),
    (r"(?:^|[{,])\s*([\w-]*[^\W\x00-\x7f][\w-]*)\s*=", "needs quotes, as a key that is not ASCII"),
    (rf"{_VALUE}(\([^)]*\)?)", "has round brackets; a list or a point takes [square] ones"),
    (r'^[^[{]*=\s*((?:"_*"|[\w.]+)\s*,.*\S)', "is a list without its [square brackets]"),
    (r"(,\s*\})", "has a comma before the closing brace; drop it"),
    (r"^\s*([\w.-]+\s*=)\s*$", "has no value; give one on this line, or leave the key out"),
    (r"^\s*(\[+[^\W\d][\w.-]*)\s*$", "lacks its closing ]"),
    (rf"{_VALUE}((?:[^\W\d]|[./~\\])[^,\]}}=]*+)(?!=)", 'is text, which needs quotes: "..."'),
]  # fmt: skip


def explain_syntax(text: str, complaint: str) -> tuple[int, str] | None:
    """The line and the likely cause of what `tomllib` complains of, if it is a usual slip."""
    place = _PLACE.search(complaint)
    lines = text.split("\n") if place else text.rstrip().split("\n")
    number = int(place[1]) if place else len(lines)
    line = lines[number - 1]
    column = int(place[2]) - 1 if place else len(line)
    start = max(0, column - _CONTEXT)
    code = TOKEN.sub(_masked, line)[start : column + _CONTEXT]
    cause = (
        _in_strings(line, column)
        or _repeated(complaint)
        or _in_code(line[start : column + _CONTEXT], code, column - start)
        or _in_brackets(complaint, line[column : column + 1])
    )
    return (number, cause) if cause else None


def explain_number(value: object, high: float) -> str | None:
    """Why a valid TOML value is not the number, of at most `high`, that was probably meant."""
    if isinstance(value, str):
        if re.fullmatch(r"[\d.,]+\s*%", value):
            return f"it {_PERCENT}"
        if as_number(value) is not None:
            return f"it {_COMMA}, without quotes" if "," in value else "leave out the quotes"
        return f"it {_UNIT}" if re.fullmatch(rf"{_NUMBER}\s*[^\W\d]+", value) else None
    if high == 1 and isinstance(value, int | float) and 2 <= value <= 100:
        return f"if it is a percentage, write {value / 100:g}"
    return None


def _masked(token: re.Match[str]) -> str:
    """Comments become spaces and strings "___", so that columns stay where they are."""
    if token[0].startswith("#"):
        return " " * len(token[0])
    if token[0][0] in "\"'" and _is_closed(token[0]):
        return f'"{"_" * (len(token[0]) - 2)}"'
    return token[0]


def _is_closed(string: str) -> bool:
    return len(string) > 1 and string[-1] == string[0]


def _in_strings(line: str, column: int) -> str | None:
    for token in TOKEN.finditer(line):
        string = token[0]
        if string[0] not in "\"'" or token.start() > column:
            continue
        if column <= token.end() and string[0] == '"' and re.search(r'\\[^"]|\\"$', string):
            return BACKSLASH
        if re.search(_FANCY_QUOTE, string) and (column <= token.end() or not _is_closed(string)):
            return f"{quoted(string)} {_STRAIGHT_QUOTES}"
        if not _is_closed(string) and not line[: token.start()][-1:].isdigit():
            return f"{quoted(string)} lacks its closing quote"
    return None


def _repeated(complaint: str) -> str | None:
    if complaint.startswith("Cannot declare"):
        return "this section was begun before; join the two"
    return "this key is set twice" if complaint.startswith("Cannot overwrite") else None


def _in_code(line: str, code: str, column: int) -> str | None:
    found = code[column : column + 1]
    if not found.isascii() and unicodedata.category(found) in ("Zs", "Cf"):
        name = unicodedata.name(found).lower()
        return f"column {column + 1} holds an invisible {name}; type it again as a plain space"
    for pattern, cause in _SLIPS:
        for match in re.finditer(pattern, code):
            if match.start(1) <= column <= match.end() + 1:
                return f"{quoted(line[match.start(1) : match.end(1)].strip())} {cause}"
    return None


def _in_brackets(complaint: str, found: str) -> str | None:
    if complaint.startswith("Unclosed array"):
        return "a list lacks a comma before this point, or its closing ]"
    if complaint.startswith("Unclosed inline table") and found:
        return "a { table } lacks a comma between two keys, or its closing }"
    if complaint.startswith(("Unclosed inline table", "Invalid initial character")) and not found:
        return "a { table } has to close on the line on which it opens"
    return None
