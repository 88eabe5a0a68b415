"""Table I: the mean rate of four designs on random networks (sections V-A and V-B)."""

import importlib.util
import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

from controller.planning import Problem, plan
from controller.scenario.generators import max_dpa, paper_session
from hil.progress import OnProgress, ignore_progress

PAPER = {
    7: {"heuristic": 0.1883, "sca": 0.3103, "global": 0.3138, "orthogonal": 0.3144},
    8: {"heuristic": 0.1762, "sca": 0.2736, "global": 0.2782, "orthogonal": 0.2667},
    9: {"heuristic": 0.1664, "sca": 0.2584, "global": 0.2647, "orthogonal": 0.2498},
    10: {"heuristic": 0.1632, "sca": 0.2354, "global": 0.2426, "orthogonal": 0.2214},
    20: {"heuristic": 0.1242, "sca": 0.1890, "orthogonal": 0.1263},
    40: {"heuristic": 0.1110, "sca": 0.1615, "orthogonal": 0.0776},
}
"""Rajawat, Gatsis, Kim and Giannakis, IEEE JSAC 29(10), 2011, by nodes and by our method names."""


@dataclass(frozen=True)
class Cell:
    nodes: int
    method: str
    networks: int
    rate: float
    """The mean over the networks."""
    standard_error: float | None
    paper: float
    difference: float
    """Ours over the paper's, less one."""
    mean_gap: float | None = None
    worst_gap: float | None = None
    certified: int | None = None
    """How many runs of branch and bound ended before their time limit."""


@dataclass(frozen=True)
class _Run:
    nodes: int
    method: str
    rate: float
    gap: float | None
    finished: bool


def can_branch_and_bound() -> bool:
    return importlib.util.find_spec("pyscipopt") is not None


def table1(
    sizes: Sequence[int],
    networks: int,
    time_limit_s: float,
    *,
    seed: int = 0,
    jobs: int = 1,
    progress: OnProgress = ignore_progress,
) -> list[Cell]:
    """Plan `networks` networks of each size. A time limit of zero leaves out branch and bound."""
    cases = [(nodes, seed + index) for index in range(networks) for nodes in sizes]
    runs: list[_Run] = []
    for done, batch in enumerate(_map(partial(_plan_network, time_limit_s), cases, jobs), 1):
        runs += batch
        progress(done, len(cases))
    keys = dict.fromkeys((run.nodes, run.method) for run in runs)
    return [_cell([run for run in runs if (run.nodes, run.method) == key]) for key in keys]


def _map(
    work: Callable[[tuple[int, int]], list[_Run]], cases: Iterable[tuple[int, int]], jobs: int
) -> Iterator[list[_Run]]:
    if jobs == 1:
        yield from map(work, cases)
        return
    pool = ProcessPoolExecutor(jobs, mp_context=get_context("spawn"))
    try:
        yield from pool.map(work, cases)
    finally:
        pool.shutdown(cancel_futures=True)


def _plan_network(time_limit_s: float, case: tuple[int, int]) -> list[_Run]:
    nodes, seed = case
    topology = max_dpa(nodes, seed)
    problem = Problem(topology, *paper_session(topology))
    methods = [method for method in PAPER[nodes] if method != "global" or time_limit_s]
    plans = [plan(problem, method, seed=seed, time_limit_s=time_limit_s) for method in methods]
    return [_Run(nodes, one.method, one.rate, one.gap, not one.timed_out) for one in plans]


def _cell(runs: Sequence[_Run]) -> Cell:
    nodes, method, rates = runs[0].nodes, runs[0].method, [run.rate for run in runs]
    gaps = [run.gap for run in runs if run.gap is not None]
    mean, paper = statistics.fmean(rates), PAPER[nodes][method]
    return Cell(
        nodes=nodes,
        method=method,
        networks=len(runs),
        rate=mean,
        standard_error=statistics.stdev(rates) / math.sqrt(len(runs)) if len(runs) > 1 else None,
        paper=paper,
        difference=mean / paper - 1,
        mean_gap=statistics.fmean(gaps) if gaps else None,
        worst_gap=max(gaps, default=None),
        certified=sum(run.finished for run in runs) if gaps else None,
    )
