"""How close self-tuning gets to the best known rate: from a cold start, and after a change."""

from dataclasses import replace
from itertools import repeat
from statistics import fmean

from benchmarks.common import (
    Network,
    generated,
    header,
    in_parallel,
    measured_with_other_ends,
    reference,
    row,
)
from controller import planning
from controller.experiment import emulate
from controller.planning import Problem
from controller.scenario import Scenario
from radio.topology import Change, Jammer, JammerChange, NodeChange

COLD_SLOTS = 30_000
EVENT_SLOT = 20_000
RECOVERY_SLOTS = 15_000
EVENTS = ("join", "death", "jammer")


def cold_start(network: Network, tuning: str, frame_bytes: int) -> tuple[float, float]:
    """The share of the best rate, and the tuning bytes in an average frame."""
    scenario = network.scenario({"radio.frame_size": frame_bytes})
    result = emulate(scenario, slots=COLD_SLOTS, tuning=tuning)
    frames = sum(result.frames[f"{kind}_frames"] for kind in ("paced", "spare", "control"))
    return (result.model_rate or 0) / network.best_rate, result.frames["tuning_bytes_sent"] / frames


def busiest_relay(scenario: Scenario) -> str:
    """The relay with the highest planned probability among those that can be done without."""
    problem = Problem.of(scenario)
    access = planning.plan(problem).access
    for name in sorted(access, key=access.__getitem__, reverse=True):
        without = replace(problem, topology=replace(problem.topology, absent=frozenset([name])))
        everyone = dict.fromkeys(without.topology.nodes, 0.1)
        if (
            name not in (scenario.source, *scenario.sinks)
            and planning.evaluate(without, everyone).rate
        ):
            return name
    raise ValueError("every relay is indispensable")


def with_event(scenario: Scenario, event: str, slot: int = EVENT_SLOT) -> Scenario:
    relay, topology = busiest_relay(scenario), scenario.topology
    change: Change = NodeChange(slot, relay, "leave")
    if event == "join":
        change = NodeChange(slot, relay, "join")
        topology = replace(topology, absent=frozenset([relay]))
    elif event == "jammer":
        covered = frozenset([relay, *topology.receivers[relay]])
        change = JammerChange(slot, "jammer", Jammer(covered, 0.5))
    return replace(scenario, topology=topology, changes=lambda: [change])


def recovery(network: Network, event: str) -> float:
    scenario = with_event(network.scenario(), event)
    optimum = planning.plan(Problem.of(scenario, scenario.topology_at(EVENT_SLOT))).rate
    return (emulate(scenario, slots=EVENT_SLOT + RECOVERY_SLOTS).model_rate or 0) / optimum


def main() -> None:
    random, twenty = reference("random"), reference("random", "n20")
    fresh = [network for n in (8, 20, 40) for network in generated(n, range(300, 304))]
    runs = [
        ("Random references", random, "local", 1400),
        ("Fresh random networks", fresh, "local", 1400),
        *((network.name, [network], "local", 1400) for network in reference("real")),
        ("Measured networks, other ends", measured_with_other_ends(), "local", 1400),
        ("20-node references", twenty, "local", 254),
        ("20-node references", twenty, "local", 95),
        ("20-node references", twenty, "central", 1400),
    ]
    header("Cold start", "Tuning", "Frame bytes", "Mean", "Worst", "Tuning bytes a frame")
    for title, networks, tuning, frame_bytes in runs:
        if networks:
            results = in_parallel(cold_start, networks, repeat(tuning), repeat(frame_bytes))
            shares, tuning_bytes = zip(*results, strict=True)
            mean = f"{fmean(shares):.3f}"
            row(title, tuning, frame_bytes, mean, min(shares), round(fmean(tuning_bytes)))
    header(f"{RECOVERY_SLOTS:,} slots after", "Mean", "Each network")
    for event in EVENTS:
        shares = in_parallel(recovery, twenty or generated(20, range(6)), repeat(event))
        row(event, fmean(shares), " ".join(f"{share:.2f}" for share in shares))


if __name__ == "__main__":
    main()
