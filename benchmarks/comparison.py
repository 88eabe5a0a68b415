"""Spread against its rivals: a file, and a message of one frame, to every node.

`python -m benchmarks.comparison --write` rebuilds the tables in docs/performance.md, and the
README's picture. Every figure runs until the last sink has the file.
"""

import argparse
import re
import sys
from itertools import product
from pathlib import Path
from random import Random
from statistics import fmean, geometric_mean
from typing import NamedTuple

from benchmarks.common import Network, generator_text, in_parallel, reference
from controller.compare import Comparison, compare
from controller.figures import COLOURS, new_figure, save_figure
from controller.sweep.table import csv_line

DOCS = Path(__file__).resolve().parents[1] / "docs"
TABLES = re.compile(r"(?s)(?<=<!-- comparison -->\n).*?(?=<!-- /comparison -->)")
OURS, RIVALS, FASTEST = "spread", ("deluge", "mpl", "flood"), "fastest rival"
OTHERS = (*RIVALS, "uncoded")
FRAME_BYTES, FILE_BYTES, MESSAGE_BYTES = 254, 50_000, 100
LIMIT_SLOTS = 400_000
SENSING = {False: "no carrier sensing", True: "carrier sensing"}


class Case(NamedTuple):
    size_bytes: int
    sensing: bool
    kind: str
    network: Network


class Ratios(NamedTuple):
    """Another protocol's mean over spread's, on each network. Above 1, spread is the better."""

    time: list[float]
    frames: list[float]
    unfinished: int
    """The networks where some run did not finish, whose ratios are only lower bounds."""


def networks(quick: bool) -> dict[str, list[Network]]:
    drawn = [Network(f"{n}-{s}", 0, text=generator_text(n, s)) for n in (20, 40) for s in range(6)]
    kinds = {"Random": reference("random", "n20", "n40") or drawn, "Measured": reference("real")}
    return {kind: own[:1] if quick else own for kind, own in kinds.items() if own}


def run(case: Case, seeds: int) -> Comparison:
    settings = {"radio.frame_size": FRAME_BYTES, "access.carrier_sense": case.sensing}
    scenario = case.network.scenario(settings)
    scenario = case.network.scenario(
        settings | {"multicast.source": scenario.source, "multicast.sinks": "all"}
    )
    data = Random(0).randbytes(case.size_bytes)
    return compare(scenario, data, (OURS, *OTHERS), seeds=seeds, slots=LIMIT_SLOTS)


def ratios(comparisons: list[Comparison], protocol: str) -> Ratios:
    """The fastest rival is chosen afresh on each network."""
    pairs = []
    for comparison in comparisons:
        fastest = next(name for name in comparison.ranked() if name in RIVALS)
        found = comparison.protocols
        pairs.append((found[fastest if protocol == FASTEST else protocol], found[OURS]))
    return Ratios(
        [theirs["slots"] / ours["slots"] for theirs, ours in pairs],
        [theirs["frames_sent"] / ours["frames_sent"] for theirs, ours in pairs],
        sum(theirs["complete"] < 1 for theirs, _ in pairs),
    )


def table(results: list[tuple[Case, Comparison]], size_bytes: int, key: str) -> list[str]:
    """Of `slots` or `frames_sent`, with a row for each protocol."""
    columns = [[f"{size_bytes:,} bytes: {key.removesuffix('_sent')}", f"`{OURS}`"]]
    columns[0] += [f"The {FASTEST}", *(f"`{protocol}`" for protocol in OTHERS)]
    for sensing, kind in product(SENSING, dict.fromkeys(case.kind for case, _ in results)):
        group = [found for case, found in results if case[:3] == (size_bytes, sensing, kind)]
        ours = [found.protocols[OURS] for found in group]
        mean, worst = fmean(own[key] for own in ours), max(own["worst"][key] for own in ours)
        columns.append([kind + ", sensing" * sensing, f"{mean:,.0f} ({worst:,.0f})"])
        for protocol in (FASTEST, *OTHERS):
            time, frames, unfinished = ratios(group, protocol)
            values = time if key == "slots" else frames
            cell = f"{geometric_mean(values):.2f} ({min(values):.2f})"
            columns[-1].append(f"≥ {cell}, {unfinished} unfinished" if unfinished else cell)
    head, *rows = (f"| {' | '.join(cells)} |" for cells in zip(*columns, strict=True))
    return [head, "|---|" + "--:|" * (len(columns) - 1), *rows]


def tables(results: list[tuple[Case, Comparison]], sizes: tuple[int, int], seeds: int) -> str:
    lines = [
        f"Frames have {FRAME_BYTES} bytes. Each network is run with {seeds} "
        f"seed{'s' * (seeds > 1)}, for up to {LIMIT_SLOTS:,} slots.",
        f"`{OURS}` shows its mean (and worst run). The others are ratios to it: the geometric mean "
        "(and least) over the networks.",
        "Above 1, it is the better. The fastest rival is chosen on each network.",
    ]
    for size_bytes, key in product(sizes, ("slots", "frames_sent")):
        lines += ["", *table(results, size_bytes, key)]
    if lost := [case for case, found in results if found.protocols[OURS]["complete"] < 1]:
        names = ", ".join(dict.fromkeys(case.network.name for case in lost))
        lines += ["", f"**`{OURS}` did not always finish on {names}, so ratios flatter it there.**"]
    return "\n".join([*lines, ""])


def picture(results: list[tuple[Case, Comparison]], sizes: tuple[int, int], path: Path) -> None:
    with new_figure(9, 5) as figure:
        panels = figure.subplots(2, 2, sharey=True)
        for row, size_bytes in zip(panels, sizes, strict=True):
            for sensing, (place, protocol) in product(SENSING, enumerate(RIVALS)):
                group = [found for case, found in results if case[:2] == (size_bytes, sensing)]
                *both, unfinished = ratios(group, protocol)
                for axes, values in zip(row, both, strict=True):
                    at, mean = place + (sensing - 0.5) * 0.38, geometric_mean(values)
                    colour = COLOURS[4 if sensing else 5]
                    axes.barh(at, mean - 1, 0.36, left=1, color=colour, label=SENSING[sensing])
                    axes.plot(min(values), at, "kD", markersize=4, label="our worst network")
                    words = f"  {mean:.3g}" + f", unfinished on {unfinished}" * bool(unfinished)
                    axes.text(max(mean, 1), at, words, va="center", fontsize=9)
            for axes, what in zip(row, ("time", "frames"), strict=True):
                title = f"{size_bytes:,} bytes to every node: {what}, over {OURS}'s"
                axes.set_title(title, loc="left", fontsize=10)
                axes.axvline(1, color="black", linewidth=0.8)
                axes.set_xscale("log", base=2)
                axes.xaxis.set_major_formatter("{x:g}")
                low, high = axes.get_xlim()
                axes.set_xlim(low / 1.1, high * 1.1 * (high / low) ** 0.12)
        panels[0, 0].set_yticks(range(len(RIVALS)), RIVALS)
        panels[0, 0].invert_yaxis()
        handles, labels = panels[0, 0].get_legend_handles_labels()
        key = dict(zip(labels, handles, strict=True))
        figure.suptitle(f"To the right of 1, {OURS} is the better", fontsize=10)
        figure.legend(key.values(), key, loc="outside lower center", ncols=3)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--write", action="store_true", help="put the results into docs/")
    mode.add_argument("--quick", action="store_true", help="2 kB, on one network of each kind")
    parser.add_argument("--seeds", type=int, help="for each network; 3, or 1 if quick")
    parser.add_argument("--picture", type=Path, help="draw it here")
    parser.add_argument("--csv", type=Path, help="write every run here")
    options = parser.parse_args()
    page = DOCS / "performance.md"
    if options.write and not TABLES.search(page.read_text("utf-8")):
        sys.exit(f"{page} needs the lines <!-- comparison --> and <!-- /comparison -->")

    sizes = 2000 if options.quick else FILE_BYTES, MESSAGE_BYTES
    seeds = options.seeds or (1 if options.quick else 3)
    named = [(kind, network) for kind, own in networks(options.quick).items() for network in own]
    cases = [Case(size, sensing, *rest) for size, sensing, rest in product(sizes, SENSING, named)]
    results = list(zip(cases, in_parallel(run, cases, [seeds] * len(cases)), strict=True))
    print(text := tables(results, sizes, seeds))
    if options.csv:
        rows = [
            {"bytes": case.size_bytes, "sensing": case.sensing, "network": case.network.name, **row}
            for case, found in results
            for row in found.rows()
        ]
        options.csv.write_text("".join(map(csv_line, [rows[0], *(row.values() for row in rows)])))
    if options.picture:
        picture(results, sizes, options.picture)
    if options.write:
        page.write_text(TABLES.sub(lambda _: text, page.read_text("utf-8")), "utf-8")
        picture(results, sizes, DOCS / "images/comparison.svg")


if __name__ == "__main__":
    main()
