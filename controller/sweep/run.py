"""Running what a sweep's file still lacks."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from controller.scenario import Scenario
from controller.sweep.added import Added
from controller.sweep.grid import Run, Sweep
from controller.sweep.jobs import Job, Outcome, Workers, attempt
from controller.sweep.local import run_locally, usable_cores
from controller.sweep.result import SweepResult
from controller.sweep.table import open_table
from firmware import RELEASE
from firmware.errors import InputError
from hil.progress import OnProgress, ignore_progress


def run_sweep(
    sweep: Sweep,
    out: Path,
    workers: Workers | None = None,
    progress: OnProgress = ignore_progress,
    warn: Callable[[str], None] = lambda message: None,
) -> SweepResult:
    """Without `workers`, there is a process for each core."""
    workers = workers or partial(run_locally, usable_cores())
    runs = sweep.runs()
    _check_scenarios(sweep, runs, warn)
    with open_table(out, sweep, runs) as table:

        def record(name: str, outcome: Outcome) -> None:
            table.add(name, outcome)
            progress(len(table.outcomes), len(runs))

        progress(resumed := len(table.outcomes), len(runs))
        if missing := [run for run in runs if run.name not in table.outcomes]:
            for name, outcome in workers(_jobs(sweep, missing, record)):
                record(name, outcome)
        table.finish()
    return SweepResult.of(sweep, runs, table.outcomes, resumed)


def _check_scenarios(sweep: Sweep, runs: Sequence[Run], warn: Callable[[str], None]) -> None:
    """A file that loads at no point of the grid is bad input, rather than many failed runs."""
    for _, own_runs in groupby(runs, lambda run: run.point.path):
        errors: list[InputError] = []
        for loaded, _ in _loaded(sweep, list(own_runs)):
            if isinstance(loaded, Scenario):
                for warning in loaded.warnings:
                    warn(warning)
                break
            errors = errors or [loaded]
        else:
            raise errors[0]


def _jobs(
    sweep: Sweep, runs: Sequence[Run], record: Callable[[str, Outcome], None]
) -> Iterator[tuple[str, Job]]:
    """Scenarios are loaded here and travel whole, since workers may not share our disk."""
    for loaded, sharing in _loaded(sweep, runs):
        for run in sharing:
            if isinstance(loaded, Scenario):
                work = sweep.task, loaded, run.variant, run.seed, RELEASE
                yield run.name, partial(attempt, *work, Added.among(loaded.protocol, run.variant))
            else:
                record(run.name, Outcome(error=str(loaded)))


def _loaded(sweep: Sweep, runs: Sequence[Run]) -> Iterator[tuple[Scenario | InputError, list[Run]]]:
    """Each network in turn, with the runs on it."""
    for _, group in groupby(runs, lambda run: (id(run.point), sweep.seed_network and run.seed)):
        sharing = list(group)
        try:
            yield sweep.load(sharing[0]), sharing
        except InputError as error:
            yield error, sharing
