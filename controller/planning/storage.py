"""Plans as JSON: what `plan --json` prints, and the file that `plan --save` writes."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct, field

from controller.inputs.limits import MAX_DOCUMENT_BYTES
from controller.inputs.text import decode_text, quoted, read_bytes
from controller.planning.problem import Problem
from controller.planning.result import Plan
from controller.scenario.model import Scenario
from firmware.errors import InputError, listing
from firmware.protocols.flow.budget import MAX_SINKS
from radio.disk import replacing

FORMAT = "alohamesh-plan"
VERSION = 1

_Probability = Annotated[float, Meta(ge=0, le=1)]
_Rate = Annotated[float, Meta(ge=0, le=1e9)]


class _Header(Struct):
    format: str = ""
    version: int = 0


class _Flow(Struct, forbid_unknown_fields=True):
    sender: str = field(name="from")
    receiver: str = field(name="to")
    rate: _Rate


class _Running(Struct, forbid_unknown_fields=True):
    rate: _Rate
    access: dict[str, _Probability]
    flows: dict[str, list[_Flow]]
    hyperarc_access: dict[str, tuple[_Probability, ...]] = {}


class _File(Struct):
    source: str
    sinks: list[str]
    method: str
    running: _Running | None


def plan_json(plan: Plan) -> dict[str, object]:
    """JSON has no infinity, so an infinite energy cost and its objective are null."""
    finite = math.isfinite(plan.energy_cost)
    return {
        "method": plan.method,
        **_schedule(plan),
        "energy_cost": plan.energy_cost if finite else None,
        "objective": plan.objective if finite else None,
        "bottleneck": asdict(plan.bottleneck) if plan.bottleneck else None,
        "bound": plan.bound,
        "gap": plan.gap,
        "timed_out": plan.timed_out,
        "kkt_residual": plan.kkt_residual,
        "iterates": list(plan.iterates),
        "notes": list(plan.notes),
    }


def _schedule(plan: Plan) -> dict[str, object]:
    return {
        "rate": plan.rate,
        "access": dict(plan.access),
        "hyperarc_access": dict(plan.hyperarc_access),
        "flows": {
            sink: [{"from": i, "to": j, "rate": rate} for (i, j), rate in flow.items()]
            for sink, flow in plan.flows.items()
        },
    }


def save_plan(path: Path, problem: Problem, plan: Plan) -> Plan | None:
    """Write `plan`, and beside it the form that nodes can run, which is returned.

    An orthogonal schedule has no such form, nor has a plan for more sinks than `flow` serves.
    """
    from controller.planning.running import with_room_for_feedback

    runnable = plan.method != "orthogonal" and len(problem.sinks) <= MAX_SINKS
    running = with_room_for_feedback(problem, plan) if runnable else None
    _write_whole(path, plan_file_text(problem, plan, running))
    return running


def plan_file_text(problem: Problem, plan: Plan, running: Plan | None) -> str:
    document = {
        "format": FORMAT,
        "version": VERSION,
        "source": problem.source,
        "sinks": problem.sinks,
        **plan_json(plan),
        "running": _schedule(running) if running else None,
    }
    return json.dumps(document, indent=1, allow_nan=False) + "\n"


def _write_whole(path: Path, text: str) -> None:
    """A failure half way must not cost the plan that the file held before."""
    try:
        if path.exists() and not path.is_file():
            path.write_text(text, encoding="utf-8")
            return
        with replacing(path) as file:
            file.write(text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def load_plan(path: Path, scenario: Scenario | None = None) -> Plan:
    """The plan that nodes run, checked against `scenario`. It imports no solver."""
    stored = _decode(path)
    if len(stored.sinks) > MAX_SINKS:
        raise InputError(
            f"{path}: sinks: plans are run by the protocol flow, which serves at most {MAX_SINKS} "
            f"sinks, not {len(stored.sinks)}; --protocol spread needs no plan"
        )
    if (running := stored.running) is None:
        raise InputError(
            f"{path}: running: a plan of method {quoted(stored.method)} is a schedule, "
            "which Aloha nodes cannot run"
        )
    for fault in _misfits(stored, running, scenario) if scenario else ():
        raise InputError(f"{path}: {fault}; was the plan made for another scenario?")
    return Plan(
        method=stored.method,
        rate=running.rate,
        access=running.access,
        hyperarc_access=running.hyperarc_access,
        flows={
            sink: {(flow.sender, flow.receiver): flow.rate for flow in flows}
            for sink, flows in running.flows.items()
        },
    )


def _decode(path: Path) -> _File:
    text = decode_text(read_bytes(path, MAX_DOCUMENT_BYTES), path)
    try:
        document = json.loads(text)
        header = msgspec.convert(document, _Header) if isinstance(document, dict) else _Header()
        if header.format != FORMAT:
            raise InputError("not a plan file; `alohamesh plan --save FILE` makes one")
        if header.version != VERSION:
            raise InputError(f"version {header.version} is not the one read here, {VERSION}")
        return msgspec.convert(document, _File)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from error


def _misfits(stored: _File, running: _Running, scenario: Scenario) -> Iterator[str]:
    topology, access = scenario.topology, running.access
    if stored.source != scenario.source:
        yield f"source: it is {quoted(stored.source)} here, but {scenario.source!r} in the scenario"
    if set(stored.sinks) - topology.absent != set(scenario.sinks) - topology.absent:
        yield f"sinks: they are not the scenario's, {listing(scenario.sinks)}"
    for name in sorted(access.keys() - set(topology.nodes)):
        yield f"running.access: the scenario has no node {quoted(name)}"
    for name in sorted(set(topology.nodes) - topology.absent - access.keys()):
        yield f"running.access: node {name!r} is missing"
    choosy = {arc.sender for arc in topology.hyperarcs} & access.keys()
    for name in sorted(choosy | running.hyperarc_access.keys()):
        shares = running.hyperarc_access.get(name, ())
        count = len(topology.hyperarcs_of(name)) if name in choosy else 0
        place = f"running.hyperarc_access: node {quoted(name)}"
        if len(shares) != count or name not in choosy:
            yield f"{place} has {count} hyperarcs in the scenario, but {len(shares)} here"
        if not math.isclose(sum(shares), access[name], abs_tol=1e-6):
            yield f"{place} has probabilities that do not add up to its access, {access[name]:g}"
    for sink, flows in running.flows.items():
        if sink not in scenario.sinks:
            yield f"running.flows: {quoted(sink)} is not a sink"
        for link in ((flow.sender, flow.receiver) for flow in flows):
            if link not in topology.links or not access.keys() >= set(link):
                yield f"running.flows: there is no link from {quoted(link[0])} to {quoted(link[1])}"
