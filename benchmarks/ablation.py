"""What each of the local tuner's remedies earns: the change in delivery when it is switched off.

Delivery is the slowest sink's rank, which is steadier than whole generations. Seeds are paired.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import repeat
from statistics import fmean, stdev

from benchmarks import uneven
from benchmarks.common import Network, header, in_parallel, reference, row
from benchmarks.tuning import with_event
from controller.experiment import Emulation

_NONE = 1e-6
_EVENT_SLOT = 8000

REMEDIES: dict[str, tuple[dict[str, float], str | None]] = {
    "Price leads weight": ({"local.damping": 0}, None),
    "Gain rises with overload": ({"local.fast_bias": 10}, "death"),
    "Gain rises with a shift of rate": ({"local.rate_shift": 1000}, "death"),
    "Uphill bar": ({"local.low_cost_step": 1, "local.uphill_margin": 0}, None),
    "Surcharge": ({"local.surcharge": 0}, None),
    "No free ride": ({"local.small_probability": _NONE}, "crowd"),
    "Spare slots": ({"local.margin_weight": 0}, "crowd"),
    "Hold": ({"local.spare_overload": 1, "local.short_overload": 1}, "crowd"),
    "Crowd margin": ({"local.crowd_margin": 0}, "crowd"),
    "Prior": ({"local.prior_slots": 1}, "crowd"),
    "Start cap": ({"local.start_cap": 0.95}, "crowd"),
    "Back-off": ({"local.crowd_backoff": 1}, "crowd"),
    "Flow bound": ({"local.flow_per_frame_heard": 1000}, "crowd"),
    "Idle floor": ({"local.idle_floor": 0.012}, "crowd"),
    "Slow clock": ({"links.usual_quiet": _NONE}, "uneven"),
    "Receipts": ({"local.receipt_pdr": 0}, "jammer"),
}
"""The parameters that switch each off, and the cases that it was made for."""


@dataclass(frozen=True)
class Case:
    network: Network
    slots: int = 16_000
    """From a cold start, or from the event."""
    seed: int = 0
    frame_bytes: int | None = None
    event: str | None = None


def delivered(case: Case, switch: Mapping[str, float]) -> int:
    overrides = {f"parameters.{name}": value for name, value in switch.items()}
    if case.frame_bytes:
        overrides["radio.frame_size"] = case.frame_bytes
    scenario = case.network.scenario(overrides)
    if case.event:
        scenario = with_event(scenario, case.event, _EVENT_SLOT)
    with Emulation(scenario, seed=case.seed) as run:
        ranks = []
        for slots in (_EVENT_SLOT if case.event else 0, case.slots):
            run.step(slots)
            sinks = (run.emulator.node(sink) for sink in scenario.sinks)
            ranks.append(min(sink.counters.innovative_packets for sink in sinks))
    return ranks[1] - ranks[0]


def crowd(nodes: int) -> Network:
    links = (f'{{from="{i}", to="{j}", delivery=0.8}}' for i in range(nodes) for j in range(i))
    ends = '[multicast]\nsource = "0"\nsinks = ["1", "2"]\n'
    return Network("crowd", 0.0, text=f"{ends}[network]\nlinks = [{', '.join(links)}]\n")


def case_sets() -> dict[str, list[Case]]:
    named = {n.name: n for n in (*reference("random"), *reference("real"), *uneven.cases())}
    if not named:
        return {}
    grid = '[network]\ngenerator = "grid"\nrows = 4\ncolumns = 4\ndelivery = 0.9\n'
    general = [named[name] for name in ("n10-1", "n20-1", "uneven-2", "roofnet-11m")]
    general += [Network("grid", 0.0, text=grid), *uneven.drawn(1, first_seed=13)]
    twenty = [named[f"n20-{number}"] for number in range(1, 7)]
    cold = [*map(Case, general), Case(named["n20-2"], frame_bytes=95)]
    one_way = [Case(n, 30_000, frame_bytes=size) for n in uneven.cases() for size in (1400, 254)]
    return {
        "general": [replace(case, seed=seed) for case in cold for seed in range(3)],
        "uneven": [replace(case, seed=seed) for case in one_way for seed in range(2)],
        "crowd": [Case(crowd(n), 10_000, seed) for seed, n in enumerate((40, 40, 40, 50) * 2)],
        **{e: [Case(n, 12_000, event=e) for n in twenty] for e in ("death", "jammer")},
    }


def main() -> None:
    if not (sets := case_sets()):
        return
    with_all = {name: in_parallel(delivered, cases, repeat({})) for name, cases in sets.items()}

    def change(name: str, switch: Mapping[str, float]) -> str:
        without = in_parallel(delivered, sets[name], repeat(switch))
        percents = [100 * (off / on - 1) for off, on in zip(without, with_all[name], strict=True)]
        return f"{fmean(percents):+.0f} ± {stdev(percents) / len(percents) ** 0.5:.0f}"

    header("Remedy", "Off, %", "Its own case", "Off there, %")
    for remedy, (switch, own) in REMEDIES.items():
        row(remedy, change("general", switch), own or "", change(own, switch) if own else "")


if __name__ == "__main__":
    main()
