"""How commands speak: results on standard output, progress and warnings on standard error."""

import io
import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TextIO

import click

from hil.progress import OnProgress, ignore_progress

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
_JSON_PRINTED = "alohamesh.json_printed"


def tame_streams() -> None:
    """A name that the terminal's encoding lacks is escaped, rather than ending the command."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def is_terminal(stream: TextIO | None) -> bool:
    """A standard stream is None if it was closed before the start."""
    return stream is not None and stream.isatty()


def print_json(result: Mapping[str, object]) -> None:
    click.get_current_context().meta[_JSON_PRINTED] = True
    click.echo(json.dumps(result, indent=2, allow_nan=False))


def print_json_error(message: str) -> None:
    """The one object of a command that ended before it had a result."""
    if not click.get_current_context().meta.get(_JSON_PRINTED):
        with suppress(OSError):  # The message still goes to standard error.
            print_json({"error": message})


def printable(text: str) -> str:
    """Escape control characters, so that a name from a file or the air cannot drive a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def warn(*messages: str) -> None:
    for message in messages:
        click.echo(f"Warning: {printable(message)}", err=True)


def print_table(headers: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns. Cells are plain text, never markup."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, show_header=headers is not None, pad_edge=False)
    for header in headers or ():
        table.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = Console(width=None if is_terminal(sys.stdout) else 200)
    with console.capture() as drawn:
        console.print(table)
    click.echo("".join(f"{line.rstrip()}\n" for line in drawn.get().splitlines()), nl=False)


@contextmanager
def progress_bar(title: str) -> Iterator[OnProgress]:
    """Yield a function of (done, total) that moves a bar, on a terminal only."""
    if not is_terminal(sys.stderr):
        yield ignore_progress
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import BarColumn, Progress, TaskProgressColumn

    from controller.report.time_left import TimeLeft

    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[left]}"
    time_left = TimeLeft()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(escape(printable(title)), total=None, left="")

        def move(done: float, total: float) -> None:
            time_left.add(done / (total or 1), time.monotonic())
            bar.update(task, completed=done, total=total, left=time_left.text)

        yield move
