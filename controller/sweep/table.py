"""The CSV file of a sweep, which is also its record of what is done.

A row is appended as each run ends, on one line, so a kill can tear only the last line.
"""

import csv
import fcntl
import io
import math
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from controller.inputs.text import quoted
from controller.sweep.grid import Run, Sweep
from controller.sweep.jobs import NAME_COLUMNS, Outcome
from controller.sweep.values import spell
from firmware.errors import InputError
from radio.disk import replacing

_MAX_ERROR_CHARACTERS = 1000
_MAX_LINE_BYTES = 1 << 24
_MAX_FIGURE = 1e300
"""A sum of larger ones would overflow."""
_FORMULA_MARKS = ("=", "+", "-", "@")
_ELSEWHERE = "give another --out, or delete the file to start afresh"


def csv_line(cells: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, cells))
    return line.getvalue()


def _cell(value: object) -> str:
    if value is None or isinstance(value, int | float):
        return "" if value is None else spell(value)
    text = "".join(char if char.isprintable() else repr(char)[1:-1] for char in spell(value))
    return f"'{text}" if text.lstrip().startswith(_FORMULA_MARKS) else text


def rounded(figure: float | str | None) -> float | str | None:
    """Seven digits leave out the solvers' noise, in which machines may differ."""
    if figure is None or isinstance(figure, str):
        return figure
    if isinstance(figure, int):
        return int(figure)
    figure = float(f"{figure:.7g}")
    return int(figure) if figure.is_integer() else figure


class Table:
    def __init__(self, path: Path, file: BinaryIO, sweep: Sweep, runs: Sequence[Run]) -> None:
        self.outcomes: dict[str, Outcome] = {}
        """By the run's name. Runs that failed before are left out, so they are tried again."""
        self._path, self._file = path, file
        self._runs = {run.name: run for run in runs}
        self._sweep = sweep
        self._use(sweep.task.figure_columns)
        self._resume()

    def add(self, name: str, outcome: Outcome) -> None:
        figures = {column: rounded(figure) for column, figure in outcome.figures.items()}
        self.outcomes[name] = Outcome(figures, outcome.error[:_MAX_ERROR_CHARACTERS])
        _write_through(self._file, self._line(name))

    def finish(self) -> None:
        """Put the rows in the grid's order, so that the file does not depend on who ran what."""
        self._use(self._sweep.task.figure_columns)
        with replacing(self._path) as file:
            file.write((self._header + "".join(map(self._line, self._runs))).encode())

    def _use(self, figures: Sequence[str]) -> None:
        self._figures = figures
        self._columns = (*self._sweep.group_columns, "seed", "status", *figures, "error", "run")
        self._header = csv_line(self._columns)

    def _line(self, name: str) -> str:
        run, outcome = self._runs[name], self.outcomes[name]
        status = "failed" if outcome.error else "ok"
        figures = map(outcome.figures.get, self._figures)
        return csv_line((*run.group, run.seed, status, *figures, outcome.error, name))

    def _resume(self) -> None:
        file = self._file
        file.seek(0)
        first, header = file.readline(_MAX_LINE_BYTES), self._header.encode()
        if first != header and header.startswith(first):  # New, or torn in its first line.
            file.truncate(0)
            _write_through(file, self._header)
            return
        if _split(first) != _split(header):  # It may be older, and gains columns in `finish`.
            self._use(self._sweep.task.first_columns)
        if not first.endswith(b"\n") or _split(first) != _split(self._header.encode()):
            raise InputError(
                f"{self._path}, line 1: these are not this sweep's columns, or another program "
                f"has saved them in another form; {_ELSEWHERE}"
            )
        sound_bytes, number = len(first), 1
        while (line := file.readline(_MAX_LINE_BYTES)).endswith(b"\n"):
            sound_bytes, number = sound_bytes + len(line), number + 1
            if any(cells := _split(line)):
                self._take(cells, f"{self._path}, line {number}")
        if file.read(1):
            raise InputError(f"{self._path}, line {number + 1}: is too long; {_ELSEWHERE}")
        file.truncate(sound_bytes)

    def _take(self, cells: list[str], place: str) -> None:
        if len(cells) != len(self._columns):
            raise InputError(
                f"{place}: has {len(cells)} cells, not {len(self._columns)}; "
                "delete the line to have its run done again"
            )
        row = dict(zip(self._columns, cells, strict=True))
        if row["status"] == "failed":
            return
        if row["run"] not in self._runs:
            raise InputError(
                f"{place}: is from a different sweep (its scenario, files, settings, seed or "
                f"release of alohamesh is not among this one's); {_ELSEWHERE}"
            )
        figures = {column: _figure(row[column], column, place) for column in self._figures}
        self.outcomes[row["run"]] = Outcome(figures)


def holds_runs_of(path: Path, sweep: Sweep) -> bool:
    """A fault in the file is left for `open_table` to report."""
    with suppress(OSError):
        if path.is_file():
            names = {run.name for run in sweep.runs()}
            with path.open("rb") as file:
                rows = map(_split, iter(partial(file.readline, _MAX_LINE_BYTES), b""))
                return any(names.intersection(cells[-1:]) for cells in rows)
    return False


@contextmanager
def open_table(path: Path, sweep: Sweep, runs: Sequence[Run]) -> Iterator[Table]:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file, which a sweep needs in order to resume")
    try:
        file = path.open("a+b")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError as error:
            raise InputError(f"{path}: another sweep is writing to it") from error
        except OSError:
            pass  # Some clusters' file systems have no locks.
        yield Table(path, file, sweep, runs)


def _write_through(file: BinaryIO, text: str) -> None:
    file.write(text.encode())
    file.flush()
    os.fsync(file.fileno())


def _split(line: bytes) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line.decode("utf-8-sig", "replace")]))]
    except csv.Error:
        return [repr(line)]


def _figure(cell: str, column: str, place: str) -> float | str | None:
    if column in NAME_COLUMNS:
        return cell or None
    try:
        if cell and _MAX_FIGURE < abs(float(cell)) < math.inf:
            raise ValueError("too large")
        return rounded(float(cell)) if cell else None
    except ValueError as error:
        raise InputError(f"{place}: {column}: expected a number, not {quoted(cell)}") from error
