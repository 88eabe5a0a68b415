"""The files that users write: scenarios, topologies, traces, places, plans, benches and sweeps."""

import gzip
import json
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from pathlib import Path
from unittest.mock import patch
from zlib import crc32

from controller.configure import assignments, settings_for
from controller.planning.storage import load_plan
from controller.scenario import generators, load_scenario, parse_scenario
from controller.scenario.newcomer import load_as_newcomer
from controller.scenario.survey import as_scenario
from controller.sweep import Planning, Sweep
from controller.sweep.summary import summarise
from controller.sweep.table import open_table
from controller.sweep.values import parse_values, spell
from controller.testbench.load import load_bench
from controller.traces.figures import measure
from controller.traces.formats import READERS, detect_format, read_trace
from controller.traces.metrics import METRICS
from controller.traces.model import Choices, Source
from firmware.errors import InputError
from tests.fuzz.target import SAMPLES, Target, as_argument, samples, saved, texts
from tests.fuzz.targets.state import as_tar, with_tar_checksums

_OWN_SEEDS = "../fuzz/seeds"
_CHANGES = 50
_PLANNED = """
multicast = { source = "a", sinks = ["c"] }
network.links = [{ from = "a", to = "b", delivery = 0.9 }]
network.hyperarcs = [{ from = "b", to = { a = 0.9 } }, { from = "b", to = { c = 0.8 } }]
"""


@cache
def _traces():
    """By format."""
    orbit = as_tar({"dbm0/Results_node1-1_Mon/sdec1-2": b"0 20\n2 25\n", "é" * 60: b""})
    found = {"orbit": [orbit]}
    for folder in ("traces", "places", "inputs", _OWN_SEEDS):
        for path in sorted((SAMPLES / folder).iterdir()):
            if path.suffix != ".toml" and path.name != "expected.json":
                with suppress(InputError):  # Some samples are there to be refused.
                    found.setdefault(detect_format(Source(path)), []).append(path.read_bytes())
    return found


def _inspect(format_, data):
    """As `inspect` does. The input's checksum picks the options, and a quarter get --scenario."""
    options = crc32(data)
    source = Source(saved(with_tar_checksums(data) if format_ == "orbit" else data))
    choices = Choices(format_ if options & 1 else None, symmetric=options & 6 == 0 or None)
    if options & 56 == 0 and "metric" in READERS[format_].choices:
        choices = choices._replace(metric=list(METRICS)[(options >> 8) % len(METRICS)])
    trace = read_trace(source, choices)
    json.dumps(dict(trace.facts), allow_nan=False)
    measure(trace.nodes, trace.links)
    for (a, b), delivery in trace.links.items():
        assert a != b and {a, b} <= set(trace.nodes) and 0 <= delivery <= 1
    if options & 192 == 0:
        profile = "lora-sf7" if trace.levels else None
        _use(as_scenario(source, choices, reach=None, profile=profile))


def _use(scenario):
    list(islice(scenario.changes(), _CHANGES))
    settings_for(scenario, protocol="spread")


@patch.object(generators, "_MAX_DISTANCE_CHECKS", 300_000)
def _load_scenario(data):
    """MAX-DPA's search, which gives up by itself after some 10 s, gets a hundredth of that."""
    for name in ("probes.k7", "walk.ns_movements", "positions.csv"):
        if name.encode() in data:
            saved((SAMPLES / "traces" / name).read_bytes(), name)
    path = saved(data, "scenario.toml")
    if crc32(data) % 8 == 0:
        load_as_newcomer(path, "newcomer")
    _use(load_scenario(path))


def _load_plan(data):
    scenario = parse_scenario(_PLANNED)
    assignments(scenario, load_plan(saved(data), scenario))


def _sweep():
    path, settings = Path("pair.toml"), {"access.probability": [0.1, 0.5]}
    return Sweep([path], Planning(), ["given"], settings, [0, 1], texts={path: _PLANNED})


def _sweep_tables():
    """The stored sample's rows, under the names of this sweep's runs."""
    header, *rows = (SAMPLES / "sweep-v1.csv").read_text().splitlines()
    named = zip(rows, _sweep().runs(), strict=True)
    rows = [f"{row.rpartition(',')[0]},{run.name}" for row, run in named]
    return ["".join(f"{line}\n" for line in (header, *rows)).encode()]


def _resume_sweep(data):
    runs = (sweep := _sweep()).runs()
    with open_table(saved(data), sweep, runs) as table:
        if len(table.outcomes) == len(runs):
            table.finish()
            summarise(sweep, runs, table.outcomes)


TARGETS = {
    **{
        f"trace-{name}": Target(partial(_inspect, name), lambda n=name: _traces()[n], InputError)
        for name in READERS
        if name != "capture"
    },
    "trace-gzip": Target(
        partial(_inspect, "k7"), lambda: [gzip.compress(_traces()["k7"][0], mtime=0)], InputError
    ),
    "scenario": Target(
        _load_scenario,
        samples(
            "scenario-v1.toml", "inputs/*.toml", "../../examples/*.toml", f"{_OWN_SEEDS}/*.toml"
        ),
        InputError,
    ),
    "plan": Target(_load_plan, samples("plan-v1.json"), InputError),
    "bench": Target(lambda data: load_bench(saved(data)), samples("bench-v1.toml"), InputError),
    "sweep-table": Target(_resume_sweep, _sweep_tables, InputError),
    "sweep-values": Target(
        lambda data: [spell(value) for value in parse_values(as_argument(data))[:99]],
        texts("4,8,16", "0.1..0.5:0.1", "1..20", "line,'a,b'", "[0,0],{ a = 1 }"),
        InputError,
    ),
}
