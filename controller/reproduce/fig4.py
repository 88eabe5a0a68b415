"""Fig. 4: the rate of the running averages, as the dual method works on a random network."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.planning import Problem, evaluate, plan
from controller.planning.dual import DualNetwork
from controller.planning.dual_coordinator import SURROGATE_ITERATIONS
from controller.planning.network import Network
from controller.planning.sca import STARTS
from controller.planning.starts import random_start
from controller.reproduce import plotting
from controller.scenario.generators import max_dpa, paper_session
from firmware.protocols.flow.tuning.dual.options import Options
from hil.progress import OnProgress, ignore_progress


class _Setting(NamedTuple):
    title: str
    options: Options
    surrogate_iterations: int

    @property
    def is_long(self) -> bool:
        """Whether the plot shows what happens within a surrogate."""
        return self.surrogate_iterations > _SAMPLE_ITERATIONS


class Sample(NamedTuple):
    iteration: int
    surrogate: int
    rate: float


_SAMPLE_ITERATIONS = SURROGATE_ITERATIONS
_FRESH_ITERATIONS = 8
_SETTINGS = {
    "paper": _Setting(
        "The paper's steps (0.5, then 0.1), with 1,000 iterations a surrogate",
        Options(first_step=0.5, step=0.1, step_rate=0, trust=None, headroom=None),
        1000,
    ),
    "default": _Setting(
        f"As in plan --method dual: step {Options().step}, "
        f"{SURROGATE_ITERATIONS} iterations a surrogate, tighter bounds",
        Options(),
        SURROGATE_ITERATIONS,
    ),
}


@dataclass(frozen=True)
class Fig4:
    nodes: int
    seed: int
    best_rate: float
    """From the centralised planner."""
    runs: dict[str, list[Sample]]


def fig4(
    nodes: int = 40,
    iterations: int = 8000,
    seed: int = 0,
    progress: OnProgress = ignore_progress,
) -> Fig4:
    topology = max_dpa(nodes, seed)
    problem = Problem(topology, *paper_session(topology))
    start = _best_random_start(problem, seed)
    runs: dict[str, list[Sample]] = {name: [] for name in _SETTINGS}
    for index, (name, setting) in enumerate(_SETTINGS.items()):
        for sample in _run(problem, setting, start, iterations):
            runs[name].append(sample)
            progress(index * iterations + sample.iteration, len(_SETTINGS) * iterations)
    return Fig4(nodes, seed, plan(problem).rate, runs)


def write_fig4(result: Fig4, out: Path) -> list[Path]:
    titles = [_SETTINGS[name].title for name in result.runs]
    figure, panels = plotting.stacked_panels(titles, "Subgradient iteration")
    figure.suptitle(f"The dual method on {result.nodes} random nodes (seed {result.seed})")
    for axes, (name, samples) in zip(panels, result.runs.items(), strict=True):
        iterations, _, rates = zip(*samples, strict=True)
        axes.axhline(result.best_rate, color=plotting.INK, ls=":", label="Centralised optimum")
        axes.plot(iterations, rates, color=plotting.BLUE, lw=1.2, label="Rate of running averages")
        if _SETTINGS[name].is_long:
            ends = {sample.surrogate: sample for sample in samples}.values()
            iterations, _, rates = zip(*ends, strict=True)
            axes.plot(iterations, rates, "o", color=plotting.ORANGE, label="End of a surrogate")
        axes.set(xlim=(0, 1.01 * iterations[-1]), ylim=(0, 1.1 * result.best_rate))
    rows = ((name, *sample) for name, samples in result.runs.items() for sample in samples)
    return plotting.save(figure, out / "fig4", ("settings", *Sample._fields), rows)


def _best_random_start(problem: Problem, seed: int) -> dict[str, float]:
    """As in section V-B."""
    network, rng = Network.of(problem), np.random.default_rng(seed)
    draws = (random_start(network, rng).tolist() for _ in range(STARTS))
    starts = (dict(zip(network.names, draw, strict=True)) for draw in draws)
    return max(starts, key=lambda access: evaluate(problem, access).rate)


def _run(
    problem: Problem, setting: _Setting, start: dict[str, float], iterations: int
) -> Iterator[Sample]:
    network = DualNetwork(problem, setting.options, setting.surrogate_iterations, start)
    yield Sample(0, 0, evaluate(problem, network.access()).rate)
    for done in range(1, iterations + 1):
        network.iterate(1)
        surrogate, age = divmod(done - 1, setting.surrogate_iterations)
        # A fresh average moves fast, so its first iterations are all sampled.
        if done % _SAMPLE_ITERATIONS == 0 or (setting.is_long and age < _FRESH_ITERATIONS):
            yield Sample(done, surrogate, evaluate(problem, network.access()).rate)
