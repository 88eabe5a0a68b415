"""`python -m controller.faults FIRST [LAST]`: run seeds, and say how to replay those that fail."""

import signal
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pprint import pformat

import click

from controller.devtools.faults.draw import PROTOCOLS, draw_case
from controller.devtools.faults.simulation import Outcome, simulate
from firmware.events import (
    BlockDelivered,
    EpochsChanged,
    Event,
    GenerationDecoded,
    LoadGeneration,
    StoreGeneration,
)
from hil.emulator.hooks import Hooks
from radio.topology import Change

_MOST_CPU_S = 300
"""For one seed. Only a loop that never returns takes this long."""
_MOST_SEEDS = 1_000_000
_ROUTINE = (BlockDelivered, EpochsChanged, GenerationDecoded, LoadGeneration, StoreGeneration)


class _Narrator(Hooks):
    def on_event(self, slot: int, node: str, event: Event) -> None:
        if not isinstance(event, _ROUTINE):
            click.echo(f"{slot:7} {node}: {event}")

    def on_change(self, change: Change) -> None:
        click.echo(f"{change.slot:7} {change}")


def _give_up(*_: object) -> None:
    raise TimeoutError(f"still running after {_MOST_CPU_S} s of CPU")


def _run_seed(seed: int, protocol: str | None, verbose: bool = False) -> tuple[Outcome, float]:
    """Returns the CPU time too."""
    case, started_s = draw_case(seed, protocol), time.process_time()
    if verbose:
        click.echo(pformat(case, width=100, compact=True))
    signal.signal(signal.SIGVTALRM, _give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_CPU_S)
    try:
        return simulate(case, [_Narrator()] if verbose else []), time.process_time() - started_s
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _run_seeds(
    seeds: range, protocol: str | None, processes: int, verbose: bool
) -> Iterator[tuple[Outcome, float]]:
    if processes == 1 or verbose:
        yield from (_run_seed(seed, protocol, verbose) for seed in seeds)
    else:
        with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
            yield from pool.map(partial(_run_seed, protocol=protocol), seeds)


@click.command()
@click.argument("first", type=click.IntRange(0))
@click.argument("last", type=click.IntRange(0), required=False)
@click.option("--protocol", type=click.Choice(list(PROTOCOLS)), help="In place of each seed's own.")
@click.option("--processes", "-j", type=click.IntRange(1, 256), default=1, show_default=True)
@click.option(
    "--verbose", "-v", is_flag=True, help="Print each case, and its events as they occur."
)
def main(first: int, last: int | None, protocol: str | None, processes: int, verbose: bool) -> None:
    """Run the firmware under the faults that each seed from FIRST to LAST picks."""
    seeds = range(first, (first if last is None else last) + 1)
    if not 0 < seeds.stop - first <= _MOST_SEEDS:
        raise click.UsageError(f"FIRST to LAST must span 1 to {_MOST_SEEDS:,} seeds")
    repeated = broken = slots = 0
    cpu_s = 0.0
    for outcome, spent_s in _run_seeds(seeds, protocol, processes, verbose):
        slots, cpu_s = slots + outcome.slots, cpu_s + spent_s
        repeated += bool(outcome.sent_again)
        if outcome.violation:
            broken += 1
            click.echo(f"seed {outcome.seed}, slot {outcome.slots}: {outcome.violation}")
            options = f"--protocol {protocol} --verbose" if protocol else "--verbose"
            click.echo(f"  replay: python -m controller.faults {outcome.seed} {options}")
    click.echo(
        f"seeds: {len(seeds):,}; violations: {broken:,}; with a file sent again: {repeated:,} "
        f"({slots:,} slots, {cpu_s:.1f} s of CPU)"
    )
    sys.exit(1 if broken else 0)
