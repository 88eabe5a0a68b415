"""Fig. 6: each generation's throughput while eight nodes tune themselves, and node 4 joins.

The paper does not give the links of its Fig. 5, so this network is our own.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from controller.experiment import Emulation
from controller.planning import Problem, evaluate, plan
from controller.reproduce import plotting
from controller.scenario import Scenario, parse_scenario
from firmware.events import GenerationDecoded
from hil.emulator.hooks import Hooks
from hil.progress import OnProgress, ignore_progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SOURCE_SYMBOLS = 90
"""The paper's sinks need 90 packets of each generation of 100; an outer code does the rest."""
_AVERAGED_GENERATIONS = 10
_MODEL_SAMPLE_SLOTS = 250
_TITLES = {
    "dual": "dual, as in the paper: side channel, known links, free flush, serial generations",
    "local": "local, with none of these: all control travels in the nodes' own frames",
}
_SCENARIO = """
[multicast]
source = "1"
sinks = ["7", "8"]

[network]
links = [
  {{ from = "1", to = "2", delivery = 0.9 }},
  {{ from = "1", to = "4", delivery = 0.9 }},
  {{ from = "2", to = "3", delivery = 0.9 }},
  {{ from = "2", to = "6", delivery = 0.3 }},
  {{ from = "3", to = "5", delivery = 0.8 }},
  {{ from = "4", to = "6", delivery = 0.9 }},
  {{ from = "5", to = "6", delivery = 0.8 }},
  {{ from = "5", to = "7", delivery = 0.9 }},
  {{ from = "6", to = "8", delivery = 0.9 }},
]

[coding]
generation_size = {symbols}
symbol_size = 64

[[events]]
slot = {join_slot}
join = "4"
"""


class Point(NamedTuple):
    slot: int
    rate: float


@dataclass(frozen=True)
class Run:
    generations: list[Point]
    """R_g: 90 symbols over the slots since the last generation that all sinks decoded."""
    average: list[Point]
    """R_avg: the same, over the last ten generations."""
    model: list[Point]
    """The model rate of the probabilities in use."""
    side_bytes: int

    def throughput(self, first_slot: int, last_slot: int) -> float:
        decoded = sum(first_slot <= slot < last_slot for slot, _ in self.generations)
        return SOURCE_SYMBOLS * decoded / (last_slot - first_slot)


@dataclass(frozen=True)
class Fig6:
    slots: int
    join_slot: int
    best_rates: tuple[float, float]
    """From the centralised planner, without node 4 and with it."""
    runs: dict[str, Run]

    def settled_throughputs(self, tuning: str) -> tuple[float, float]:
        """Over the second half of the time before the join, and of the time after it."""
        run, join, end = self.runs[tuning], self.join_slot, self.slots
        return run.throughput(join // 2, join), run.throughput((join + end) // 2, end)


class _Observer(Hooks):
    def __init__(self, scenario: Scenario) -> None:
        self.decoded_slots: list[int] = []
        self.model: list[Point] = []
        self._scenario = scenario
        self._decoders: Counter[int] = Counter()

    def on_decode(self, slot: int, node: str, decoded: GenerationDecoded) -> None:
        self._decoders[decoded.generation] += 1
        if self._decoders[decoded.generation] == len(self._scenario.sinks):
            self.decoded_slots.append(slot + 1)

    def on_slot(self, slot: int) -> None:
        if slot % _MODEL_SAMPLE_SLOTS == 0:
            emulator = self.emulator
            problem = Problem.of(self._scenario, emulator.channel.topology)
            self.model.append(Point(slot, evaluate(problem, emulator.probabilities()).rate))


def fig6(
    slots: int = 70_000,
    seed: int = 0,
    progress: OnProgress = ignore_progress,
) -> Fig6:
    """Node 4 joins three sevenths of the way through, as in the paper's text."""
    join_slot = slots * 3 // 7
    text = _SCENARIO.format(symbols=SOURCE_SYMBOLS, join_slot=join_slot)

    def report(earlier_runs: int, done: float, total: float) -> None:
        progress(earlier_runs * total + done, len(_TITLES) * total)

    runs = {
        tuning: _run(text, tuning, slots, seed, partial(report, index))
        for index, tuning in enumerate(_TITLES)
    }
    scenario = parse_scenario(text)
    before, after = (plan(Problem.of(scenario, scenario.topology_at(s))) for s in (0, join_slot))
    return Fig6(slots, join_slot, (before.rate, after.rate), runs)


def write_fig6(result: Fig6, out: Path) -> list[Path]:
    figure, panels = plotting.stacked_panels([_TITLES[tuning] for tuning in result.runs], "Slot")
    figure.suptitle("Eight nodes tune themselves, and node 4 joins")
    for axes, run in zip(panels, result.runs.values(), strict=True):
        _draw(axes, result, run)
    rows = [
        (tuning, series, *point)
        for tuning, run in result.runs.items()
        for series in ("generations", "average", "model")
        for point in getattr(run, series)
    ]
    optima = zip((0, result.join_slot), result.best_rates, strict=True)
    rows += [("", "optimum", *point) for point in optima]
    return plotting.save(figure, out / "fig6", ("tuning", "series", *Point._fields), rows)


def _run(text: str, tuning: str, slots: int, seed: int, progress: OnProgress) -> Run:
    as_in_paper = tuning == "dual"
    scenario = parse_scenario(text, overrides={"transport.window": 1} if as_in_paper else {})
    observer = _Observer(scenario)
    emulation = Emulation(
        scenario, seed=seed, tuning=tuning, free_flush=as_in_paper, hooks=[observer]
    )
    emulation.run(slots, progress)
    return Run(
        _throughputs(observer.decoded_slots, 1),
        _throughputs(observer.decoded_slots, _AVERAGED_GENERATIONS),
        observer.model,
        emulation.emulator.side_bytes,
    )


def _throughputs(decoded_slots: Sequence[int], generations: int) -> list[Point]:
    """At each decoding, over the last so many generations."""
    points, ends = [], [0, *decoded_slots]
    for count, slot in enumerate(decoded_slots, 1):
        span = min(count, generations)
        points.append(Point(slot, SOURCE_SYMBOLS * span / max(slot - ends[count - span], 1)))
    return points


def _draw(axes: "Axes", result: Fig6, run: Run) -> None:
    top = 1.5 * max(result.best_rates)
    edges = (0, result.join_slot, result.slots)
    for share, style, label in ((1.0, "--", "Centralised optimum"), (0.9, ":", "90% of it")):
        levels = [share * rate for rate in result.best_rates]
        axes.stairs(levels, edges, baseline=None, color=plotting.INK, ls=style, label=label)
    for points, colour, width, label in (
        (run.model, plotting.ORANGE, 1.0, "Model rate of the probabilities in use"),
        (run.average, plotting.BLUE, 1.8, f"Last {_AVERAGED_GENERATIONS} generations"),
    ):
        slots, rates = [point.slot for point in points], [point.rate for point in points]
        axes.plot(slots, rates, color=colour, lw=width, label=label)
    axes.scatter(
        [point.slot for point in run.generations],
        [min(point.rate, top) for point in run.generations],
        s=7,
        color=plotting.GREY,
        clip_on=False,
        label="One generation (cut off at the top)",
    )
    axes.axvline(result.join_slot, color=plotting.GREY, lw=0.8)
    axes.annotate(
        "node 4 joins", (result.join_slot, 0), (-5, 6), textcoords="offset points", ha="right"
    )
    axes.set(xlim=(0, result.slots), ylim=(0, top))
