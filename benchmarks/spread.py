"""A file to every node: the share of what the channel could carry, and what each rule is worth.

`python -m benchmarks.spread PART ...` runs only the tables that it names, from `PARTS`.
"""

import json
import math
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from random import Random
from statistics import fmean, geometric_mean
from typing import Any, NamedTuple

import networkx as nx

from benchmarks.common import REFERENCE, Network, generator_text, header, in_parallel, row
from controller.experiment import emulate
from controller.planning import rate_to_all

SEEDS = range(3)
UNEVEN_LINE = """
[multicast]
source = "a"
sinks = ["c"]
[network]
links = [
  { from = "a", to = "b", delivery = 0.9 },
  { from = "b", to = "c", delivery = 0.58, back = 0.2 },
]
"""
TO_ALL = {"multicast.sinks": "all"}


class Run(NamedTuple):
    share: float
    slots: int
    confirmed_slot: float
    frames_per_node: float
    data_share: float
    cpu_s: float
    peak_mib: float


def send(network: Network, file_bytes: int, frame_bytes: int, seed: int, overrides: Any) -> Run:
    scenario = network.scenario({"radio.frame_size": frame_bytes, **overrides})
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "file.bin")).write_bytes(Random(seed).randbytes(file_bytes))
        started_s = time.process_time()
        result = emulate(scenario, send=file, out=folder, seed=seed)
    if not result.complete:
        raise RuntimeError(f"{network.name}, seed {seed}: {result.failure}")
    return Run(
        file_bytes / (frame_bytes * network.best_rate * result.slots),
        result.slots,
        result.confirmed_slot or math.inf,
        fmean(node.frames_sent for node in result.nodes.values()),
        result.frame_efficiency,
        time.process_time() - started_s,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def measure(
    networks: list[Network],
    file_bytes: int,
    frame_bytes: int = 254,
    seeds: range = SEEDS,
    overrides: dict[str, Any] | None = None,
) -> list[list[Run]]:
    """The runs of each network."""
    settings = {"multicast.protocol": "spread", **(overrides or {})}
    jobs = [(n, file_bytes, frame_bytes, seed, settings) for n in networks for seed in seeds]
    runs = in_parallel(send, *zip(*jobs, strict=True))
    return [runs[at : at + len(seeds)] for at in range(0, len(runs), len(seeds))]


def reference_to_all(folder: str) -> list[Network]:
    if not (table := REFERENCE / folder / "expected.json").exists():
        print(f"(No reference networks at {table.parent}.)")
        return []
    return [
        Network(name, figures["rate_to_all"], table.parent / f"{name}.toml", overrides=TO_ALL)
        for name, figures in json.loads(table.read_text()).items()
        if "rate_to_all" in figures
    ]


def to_all(name: str, text: str, source: str) -> Network:
    network = Network(name, 0.0, text=text, overrides={"multicast.source": source, **TO_ALL})
    return replace(network, best_rate=rate_to_all(network.scenario().topology, source))


def fresh(count: int) -> list[Network]:
    """Drawn as the references were, with seeds that played no part in the design."""
    seeds = range(500, 500 + count)
    return [to_all(f"seed {s}", generator_text(20 + s % 2 * 20, s), "1") for s in seeds]


def shadowed(count: int) -> list[Network]:
    """Dense, with many weak, uneven and one-way links, as measured meshes are."""
    networks = []
    for seed in range(count):
        random = Random(f"shadowed/{seed}")
        side = math.sqrt(40 / random.uniform(1, 3))
        places = [(random.uniform(0, side), random.uniform(0, side)) for _ in range(40)]
        links = {}
        for a in range(40):
            for b in range(a):
                margin_db = -30 * math.log10(math.dist(places[a], places[b])) + random.gauss(0, 5)
                ways = [0.98 / (1 + math.exp(-random.gauss(margin_db, 2) / 2.5)) for _ in "ab"]
                links[a, b] = [round(delivery, 2) * (delivery >= 0.1) for delivery in ways]
        two_way = nx.Graph(pair for pair, ways in links.items() if all(ways))
        joined = max(nx.connected_components(two_way), key=len)
        rows = [
            f"{{from = {a}, to = {b}, delivery = {forth}, back = {back}}}"
            for (a, b), (forth, back) in links.items()
            if {a, b} <= joined and forth
        ]
        text = f"[network]\nlinks = [{', '.join(rows)}]"
        networks.append(to_all(f"shadowed {seed}", text, str(min(joined))))
    return networks


def uneven() -> list[Network]:
    paths = sorted(REFERENCE.parent.glob("cases/links/*.toml"))
    return [Network("line", 1.0, text=UNEVEN_LINE), *(Network(p.stem, 1.0, p) for p in paths)]


def share_row(title: str, networks: list[Network], size: int, frame_bytes: int = 254) -> None:
    if not networks:
        return
    by_network = measure(networks, size, frame_bytes)
    runs = [run for own in by_network for run in own]
    shares = [fmean(run.share for run in own) for own in by_network]
    slots = [fmean(run.slots for run in own) for own in by_network]
    row(
        title,
        f"{size // 1000} kB, {frame_bytes}",
        f"{fmean(shares):.2f} ({min(shares):.2f})",
        f"{fmean(slots):,.0f} ({max(slots):,.0f})",
        f"{fmean(run.frames_per_node for run in runs):.0f}",
        f"{fmean(run.data_share for run in runs):.0%}",
        f"{sum(run.confirmed_slot <= 1.2 * run.slots + 300 for run in runs)} of {len(runs)}",
    )


def shares() -> None:
    titles = "Share (worst)", "Slots (worst)", "Frames a node", "Data", "Confirmed in time"
    header("Networks", "File, frame", *titles)
    references = reference_to_all("random")
    for size, frame_bytes in (
        (1000, 254),
        (10_000, 254),
        (50_000, 254),
        (200_000, 254),
        (50_000, 95),
    ):
        share_row("Reference", references, size, frame_bytes)
    for network in reference_to_all("real"):
        share_row(network.name, [network], 50_000)
    share_row("Fresh random", fresh(8), 50_000)
    share_row("Fresh shadowed", shadowed(6), 50_000)


def links() -> None:
    header("20 kB over uneven links", "Slots", "Worst of 10 seeds", "Confirmed")
    for network, runs in zip(uneven(), measure(uneven(), 20_000, seeds=range(10)), strict=True):
        slots, confirmed = [r.slots for r in runs], fmean(r.confirmed_slot for r in runs)
        row(network.name, round(fmean(slots)), max(slots), f"{confirmed:.0f}")


def cost(networks: list[Network], size: int, seeds: range = range(1), **more: Any) -> str:
    runs = [run for own in measure(networks, size, seeds=seeds, **more) for run in own]
    slots, frames = ([getattr(r, name) for r in runs] for name in ("slots", "frames_per_node"))
    return f"{geometric_mean(slots):,.0f} / {geometric_mean(frames):.0f}"


def limits() -> None:
    header("20 kB; slots / frames a node", "Fresh random", "Fresh shadowed")
    random, dense = fresh(6), shadowed(4)
    few = [
        [
            replace(n, overrides=n.overrides | {"multicast.sinks": n.scenario().sinks[-2:]})
            for n in ns
        ]
        for ns in (random, dense)
    ]
    for title, groups, overrides in (
        ("All", (random, dense), {}),
        ("Two sinks", few, {}),
        ("Energy weight 0.1", (random, dense), {"energy.weight": 0.1}),
        ("Energy weight 1", (random, dense), {"energy.weight": 1}),
        ("A cap of 1%", (random, dense), {"access.max_probability": 0.01}),
    ):
        row(title, *(cost(networks, 20_000, overrides=overrides) for networks in groups))


def choice() -> None:
    header("Two sinks; slots", "Frames of data", "flow", "spread")
    networks = [Network("", 1.0, text=generator_text(20, seed)) for seed in range(500, 504)]
    for frame_bytes, frames in (254, 200), (254, 5000), (1400, 200), (1400, 5000), (1400, 15_000):
        cells = (
            cost(networks, frames * frame_bytes, frame_bytes=frame_bytes, overrides=chosen)
            for chosen in ({"multicast.protocol": name} for name in ("flow", "spread"))
        )
        row(f"Frames of {frame_bytes} bytes", frames, *(cell.split()[0] for cell in cells))


def senders() -> None:
    header("Four senders at once, over in turn", "Slots", "Worst", "Frames", "Worst")
    for size in 2000, 20_000:
        ratios = in_parallel(at_once_over_in_turn, fresh(6), [size] * 6)
        cells = (pick(column) for column in zip(*ratios, strict=True) for pick in (fmean, max))
        row(f"{size // 1000} kB each", *cells)


def at_once_over_in_turn(network: Network, file_bytes: int) -> tuple[float, float]:
    """Slots and frames, until each sender knows that every node has its file."""
    scenario = network.scenario({"radio.frame_size": 254})
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "file.bin")).write_bytes(Random(0).randbytes(file_bytes))
        names = Random(network.name).sample(scenario.topology.nodes, 4)
        groups = [names, *([name] for name in names)]
        runs = [
            emulate(scenario, send=dict.fromkeys(group, file), out=Path(folder, str(number)))
            for number, group in enumerate(groups)
        ]
    slots = [run.confirmed_slot or math.inf for run in runs]
    frames = [sum(node.frames_sent for node in run.nodes.values()) for run in runs]
    return slots[0] / sum(slots[1:]), frames[0] / sum(frames[1:])


def scale() -> None:
    header("Nodes", "File", "Slots", "Confirmed", "CPU, s", "Peak MiB")
    for nodes, size in (250, 50_000), (1000, 50_000), (250, 200_000):
        text = generator_text(nodes, 1, "random-geometric")
        network = Network("", 1.0, text=text, overrides={"multicast.source": "1", **TO_ALL})
        ((run,),) = measure([network], size, seeds=range(1))
        figures = run.slots, run.confirmed_slot, run.cpu_s, run.peak_mib
        row(nodes, f"{size // 1000} kB", *(f"{figure:,.0f}" for figure in figures))


def ablation() -> None:
    header(
        "Slots / frames a node", "Random, 1 kB", "Random, 20 kB", "Shadowed, 20 kB", "Uneven, 20 kB"
    )
    random, dense = fresh(8), shadowed(6)
    for name, value in (
        ("", None),
        ("phases", False),
        ("crowding", 0.001),
        ("spare_probability", 0),
        ("level_parent", 0),
        ("overhearing", 1),
        ("report_probability", 0.1),
        ("stall_slots", 100),
        ("relay_requests", False),
    ):
        overrides = {f"parameters.spread.{name}": value} if name else {}
        cells = []
        for networks, size, seeds in (
            (random, 1000, 3),
            (random, 20_000, 1),
            (dense, 20_000, 1),
            (uneven(), 20_000, 3),
        ):
            try:
                cells.append(cost(networks, size, range(seeds), overrides=overrides))
            except RuntimeError:
                cells.append("fails")
        row(f"`{name} = {json.dumps(value)}`" if name else "Defaults", *cells)


PARTS = {part.__name__: part for part in (shares, links, limits, choice, senders, scale, ablation)}


def main(names: list[str] | None = None) -> None:
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
