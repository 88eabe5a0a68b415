"""Delivered throughput as a share of the best known model rate, and where the rest goes."""

import sys
import tempfile
from collections import Counter
from dataclasses import replace
from itertools import repeat
from pathlib import Path
from random import Random
from statistics import fmean

from benchmarks import uneven
from benchmarks.common import (
    Network,
    generated,
    grids,
    header,
    in_parallel,
    measured_with_other_ends,
    reference,
    row,
)
from controller import planning
from controller.experiment import Emulation, EmulationResult, emulate
from controller.planning import Problem
from firmware.config import MAX_WINDOW_GENERATIONS
from firmware.wire.v1 import FLAG_SPARE, decode
from hil.emulator.hooks import Hooks

SLOTS = 80_000
SHORT_SLOTS = 40_000
"""For the comparisons, whose differences are large."""


def run(network: Network, tuning: str, frame_bytes: int, slots: int) -> EmulationResult:
    return emulate(network.scenario({"radio.frame_size": frame_bytes}), slots=slots, tuning=tuning)


def cold_file_slots(network: Network, tuning: str, frame_bytes: int) -> int:
    scenario = network.scenario({"radio.frame_size": frame_bytes})
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "file.bin")
        file.write_bytes(Random(1).randbytes(100_000))
        result = emulate(scenario, send=file, out=Path(folder, "out"), tuning=tuning)
    assert result.complete, result.failure
    return result.slots


def table(runs: list[tuple[str, list[Network], str, int, int]]) -> None:
    header(
        "Networks", "Tuning", "Frame bytes", "Share", "Worst", "Overhead", "Delay", "100 kB, cold"
    )
    for title, networks, tuning, frame_bytes, slots in runs:
        if not networks:
            continue
        settings = networks, repeat(tuning), repeat(frame_bytes)
        results = in_parallel(run, *settings, repeat(slots))
        shares = [r.throughput / n.best_rate for r, n in zip(results, networks, strict=True)]
        overhead = f"{1 - fmean(result.frame_efficiency for result in results):.1%}"
        delay_slots = round(fmean(result.mean_delay_slots or 0 for result in results))
        file_slots = round(fmean(in_parallel(cold_file_slots, *settings)))
        figures = fmean(shares), min(shares), overhead, f"{delay_slots:,}", f"{file_slots:,}"
        row(title, tuning, frame_bytes, *figures)


def alternative(network: Network, design: str) -> float:
    """The same channel and firmware, with one idea taken away."""
    scenario, options = network.scenario(), {"tuning": "planned"}
    if design == "best uniform probability":
        problem, names = Problem.of(scenario), scenario.topology.nodes
        choices = (dict.fromkeys(names, percent / 100) for percent in range(2, 50))
        best = max(choices, key=lambda access: planning.evaluate(problem, access).rate)
        scenario, options = replace(scenario, access=best), {"tuning": "fixed"}
    elif design.startswith("one generation at a time"):
        scenario = network.scenario({"transport.window": 1, "coding.generation_size": 100})
        options["free_flush"] = "free" in design
    elif design == "uncoded forwarding":
        uncoded = {"coding.generation_size": 1, "transport.window": MAX_WINDOW_GENERATIONS}
        scenario = network.scenario(uncoded)
    return emulate(scenario, slots=SHORT_SLOTS, **options).throughput / network.best_rate


class Ledger(Hooks):
    """Sorts the frames that cross the plan's bottleneck cut in the second half of a run."""

    def __init__(self) -> None:
        self.source_side: set[str] = set()
        self.crossings: Counter[str] = Counter()
        self._counted: tuple[int, set[str]] = (0, set())

    def on_receive(self, slot: int, sender: str, node: str, frame: bytes) -> bytes:
        if slot >= SLOTS // 2 and sender in self.source_side and node not in self.source_side:
            if self._counted[0] != slot:
                self._counted = slot, set()
            if sender not in self._counted[1]:
                self._counted[1].add(sender)
                fields = decode(frame)
                kind = "spare" if fields.flags & FLAG_SPARE else "paced"
                self.crossings[kind if fields.packet else "control"] += 1
        return frame


def losses(network: Network, tuning: str) -> list[float]:
    """Shares of the best rate. They sum to 1, as each is the difference of two measured rates."""
    scenario, ledger = network.scenario(), Ledger()
    access = emulate(scenario, slots=SLOTS, tuning=tuning).access
    cut = planning.evaluate(Problem.of(scenario), access).bottleneck
    ledger.source_side.update(cut.source_side)
    delivered = Emulation(scenario, tuning=tuning, hooks=[ledger]).run(SLOTS).throughput
    rates = {kind: ledger.crossings[kind] / (SLOTS // 2) for kind in ("paced", "spare", "control")}
    parts = (
        delivered,
        network.best_rate - sum(rates.values()),
        rates["control"],
        rates["spare"],
        rates["paced"] - delivered,
    )
    return [part / network.best_rate for part in parts]


def headline(large: list[Network], twenty: list[Network]) -> None:
    fresh = [*generated(20, range(300, 303)), *generated(40, range(300, 303))]
    table(
        [
            ("20 and 40 nodes", large, "planned", 1400, SLOTS),
            ("20 and 40 nodes", large, "local", 1400, SLOTS),
            ("Fresh, 20 and 40 nodes", fresh, "local", 1400, SLOTS),
            ("Grids", grids(), "local", 1400, SLOTS),
            *((network.name, [network], "local", 1400, SLOTS) for network in reference("real")),
            ("Measured networks, other ends", measured_with_other_ends(), "local", 1400, SLOTS),
        ]
    )


def small_frames(large: list[Network], twenty: list[Network]) -> None:
    tunings, sizes = ("planned", "local"), (254, 95)
    table([("20 nodes", twenty, tuning, size, SHORT_SLOTS) for size in sizes for tuning in tunings])


def one_way_share(network: Network, frame_bytes: int) -> float:
    scenario = network.scenario({"radio.frame_size": frame_bytes})
    return emulate(scenario, slots=SHORT_SLOTS, seed=1).throughput / network.best_rate


def one_way(large: list[Network], twenty: list[Network]) -> None:
    header("Share of the running plan", "Frame bytes", "Mean", "Each network")
    cases = uneven.cases()
    for title, networks, frame_bytes in (
        *(("Five cases", cases, frame_bytes) for frame_bytes in (1400, 254, 95)),
        ("Twenty fresh", uneven.drawn(20, first_seed=1000), 1400),
    ):
        if shares := in_parallel(one_way_share, networks, repeat(frame_bytes)):
            row(title, frame_bytes, fmean(shares), " ".join(f"{share:.2f}" for share in shares))


def alternatives(large: list[Network], twenty: list[Network]) -> None:
    header("20 nodes, planned", "Share")
    for design in (
        "as built",
        "best uniform probability",
        "one generation at a time, free instant flush",
        "one generation at a time, real acknowledgements",
        "uncoded forwarding",
    ):
        row(design, fmean(in_parallel(alternative, twenty, repeat(design))))


def lost_slots(large: list[Network], twenty: list[Network]) -> None:
    header("20 nodes", "Delivered", "Access", "Control only", "Spare", "Not innovative")
    for tuning in ("planned", "local"):
        columns = zip(*in_parallel(losses, twenty, repeat(tuning)), strict=True)
        row(tuning, *(f"{fmean(column):.3f}" for column in columns))


PARTS = {
    part.__name__: part for part in (headline, small_frames, one_way, alternatives, lost_slots)
}


def main(parts: list[str] | None = None) -> None:
    twenty = reference("random", "n20") or generated(20, range(6))
    large = twenty + (reference("random", "n40") or generated(40, range(6)))
    for name in parts or PARTS:
        PARTS[name](large, twenty)


if __name__ == "__main__":
    main(sys.argv[1:])
