"""The two failures a user can act on. Any other exception is a bug of ours."""

from collections.abc import Collection, Iterable, Sequence
from difflib import get_close_matches

_FAULTS_NAMED = 3


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause. Exit status 2."""


class JobFailed(RuntimeError):
    """The input was sound, but the job was not achieved. Exit status 1."""


def listing(names: Collection[str], most: int = 6) -> str:
    """Names for a message, which stays short however many there are."""
    shown = ", ".join(name for name, _ in zip(names, range(most), strict=False))
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def first_few(faults: Sequence[str], rest: str) -> str:
    """`rest` ends "and 7 more ..."."""
    more = len(faults) - _FAULTS_NAMED
    return "; ".join([*faults[:_FAULTS_NAMED], *[f"and {more:,} more {rest}"] * (more > 0)])


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    if nearest := get_close_matches(word.casefold()[:200], by_folded, n=1):  # It is quadratic.
        return f"did you mean {by_folded[nearest[0]]!r}?"
    return f"choose from {listing(by_folded.values(), 20)}" if by_folded else "there are none"
