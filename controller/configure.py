"""From a scenario to the configuration of each of its nodes."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import msgspec

from controller import planning
from controller.planning import Plan, Problem
from controller.scenario import Scenario
from controller.scenario.model import CodingOptions
from controller.scenario.parameters import parts_of
from controller.timing import max_probability
from firmware.config import CONTROLLER, NodeConfig, Settings
from firmware.errors import InputError, listing
from firmware.protocols.flow.budget import MAX_SINKS, TooManySinks
from firmware.protocols.flow.tuning.assigned import Assignment
from firmware.protocols.flow.tuning.base import Mode, Route
from firmware.protocols.flow.tuning.dual.options import ON_AIR
from firmware.protocols.flow.tuning.registry import TUNERS
from firmware.protocols.registry import PROTOCOLS
from firmware.protocols.spread.parameters import SpreadParameters
from firmware.wire.addresses import assign_addresses
from radio.topology import Topology

TUNINGS = ("local", "planned", "fixed", "dual", "central")
_PATIENCE_GENERATIONS = 20
"""The source waits for as long as the most tightly capped node would take to send this many."""
_NOMINAL_GENERATION_SIZE = 100
"""Only flow's timers follow its generations. The wait for spread's polls does not."""
_LOWEST_CAP = 1e-4
_UNPLANNED = Assignment(probability=0.02)
"""For a node that a plan does not know, such as one that joins later."""
_BEFORE_FIRST_PLAN = Assignment(probability=0.08)


def place(scenario: Scenario) -> str:
    """How an error message begins."""
    return f"{scenario.path}: " if scenario.path else ""


def choose_protocol(scenario: Scenario, asked: str | None, flow_option: str | None = None) -> str:
    """`flow_option` names an option that was given, and that only `flow` has.

    The answer is `auto` only where the choice depends on the job.
    """
    protocol = asked or scenario.protocol
    if flow_option and asked not in (None, "auto", "flow"):
        raise InputError(f"{flow_option} is for the protocol flow, not {protocol}")
    if flow_option or protocol != "auto":
        return "flow" if flow_option else protocol
    if len(scenario.sinks) > MAX_SINKS or SpreadParameters.part in scenario.parameters:
        return "spread"
    if scenario.updates.are_signed:  # Only spread can fetch a false piece again.
        return "spread"
    return "flow" if _is_set_for_flow(scenario) else "auto"


def _is_set_for_flow(scenario: Scenario) -> bool:
    """A sink that restarts loses a file by flow, so only settings that spread lacks choose it."""
    if scenario.transport.window or scenario.parameters or scenario.topology.hyperarcs:
        return True
    try:
        if scenario.coding != CodingOptions():
            settings_for(scenario, protocol="spread")
    except InputError:
        return True
    return False


def for_protocol(scenario: Scenario, protocol: str, among: Iterable[str]) -> Scenario:
    """Without the `[parameters]` that are meant for the others `among` which it runs."""
    others = parts_of(among, ["local"]).keys() - parts_of([protocol], ["local"]).keys()
    own = {part: values for part, values in scenario.parameters.items() if part not in others}
    return replace(scenario, protocol=protocol, parameters=own)


def check_carries_streams(scenario: Scenario, protocol: str, what: str) -> None:
    """`what` names the stream, for the message."""
    if PROTOCOLS.find(protocol).files_only:
        kinds = "files and datagrams" if protocol == "spread" else "files"
        raise InputError(
            f"{place(scenario)}{what} needs the protocol flow; {protocol} carries only {kinds}"
        )


def settings_for(
    scenario: Scenario,
    frame_bytes: int | None = None,
    authenticated: bool | None = None,
    protocol: str = "flow",
) -> Settings:
    """`frame_bytes` is the radio's limit, if there is a radio."""
    addresses = assign_addresses(scenario.topology.nodes)
    asked = Settings(
        source=CONTROLLER if scenario.has_joined else addresses[scenario.source],
        sinks=tuple(addresses[sink] for sink in scenario.sinks),
        frame_bytes=min(filter(None, (frame_bytes, scenario.radio.frame_bytes)), default=0),
        generation_size=scenario.coding.generation_size or 0,
        symbol_bytes=scenario.coding.symbol_size or 0,
        window_generations=scenario.transport.window or 0,
        network_name=scenario.network_name,
        to_everyone=len(scenario.sinks) == len(addresses) - 1,
        authenticated=scenario.key_file is not None if authenticated is None else authenticated,
    )
    fit = PROTOCOLS.find(protocol).fit
    try:
        settings = fit(asked)
    except InputError as error:
        key = "multicast.sinks" if isinstance(error, TooManySinks) else "[coding]"
        if profile := scenario.radio.profile:
            key += f" on the radio {profile.name}"
        raise InputError(f"{place(scenario)}{key}: {error}") from error
    if (patience_slots := scenario.transport.patience_slots) is None:
        cap = min(filter(None, (max_probability(scenario, name) for name in addresses)), default=1)
        size = settings.generation_size if protocol == "flow" else _NOMINAL_GENERATION_SIZE
        slowest_slots = _PATIENCE_GENERATIONS * size / max(cap, _LOWEST_CAP)
        patience_slots = round(max(settings.patience_slots, slowest_slots))
    return msgspec.structs.replace(settings, patience_slots=patience_slots)


def problem_for(scenario: Scenario, topology: Topology | None = None) -> Problem:
    problem = Problem.of(scenario, topology)
    caps = {name: max_probability(scenario, name) for name in problem.topology.nodes}
    return replace(problem, max_probability={name: cap for name, cap in caps.items() if cap < 1})


def check_plan_suits(tuning: str) -> None:
    """`local` passes because it is the default, which a given plan replaces."""
    if tuning not in ("local", "planned", "fixed"):
        raise InputError(f"--plan is for planned or fixed tuning, not {tuning}")


def plan_for(scenario: Scenario, tuning: str) -> Plan | None:
    """The plan that nodes are given, if this way of tuning has one."""
    if tuning == "fixed":
        if scenario.access is None:
            raise InputError(f"{place(scenario)}fixed tuning needs an [access] probability")
        access = {n: min(p, max_probability(scenario, n)) for n, p in scenario.access.items()}
        plan = planning.evaluate(problem_for(scenario), access)
        return replace(plan, access=access)
    if tuning != "planned":
        return None
    plan = planning.plan_for_running(problem_for(scenario))
    if scenario.topology.absent and len(plan.flows) < len(scenario.sinks):
        everyone = replace(scenario.topology, absent=frozenset())
        plan = planning.plan_for_running(problem_for(scenario, everyone))
    return plan


def assignments(scenario: Scenario, plan: Plan) -> dict[str, Assignment]:
    """Each node's part of a plan: its probability, and its place in the flows."""
    addresses = assign_addresses(scenario.topology.nodes)
    outflows: dict[str, list[dict[int, float]]] = {
        name: [{} for _ in scenario.sinks] for name in plan.access
    }
    upstream = defaultdict(set)
    rate = float(plan.rate)
    for index, sink in enumerate(scenario.sinks):
        for (sender, receiver), flow in plan.flows.get(sink, {}).items():
            if flow > 0:
                outflows[sender][index][addresses[receiver]] = float(flow)
                upstream[receiver].add(addresses[sender])

    def assignment(name: str) -> Assignment:
        totals = [sum(flows.values()) for flows in outflows[name]]
        splits = tuple(
            {address: flow / total for address, flow in sorted(flows.items())}
            for flows, total in zip(outflows[name], totals, strict=True)
        )
        share = max(totals) / rate if rate else 0.0
        route = Route(rate, splits, share, frozenset(upstream[name]))
        return Assignment(min(float(plan.access[name]), 1.0), route, _modes(scenario, plan, name))

    return {name: assignment(name) for name in plan.access}


def node_configs(
    scenario: Scenario,
    settings: Settings,
    tuning: str = "local",
    plan: Plan | None = None,
    protocol: str = "flow",
) -> dict[str, NodeConfig]:
    """`plan` stands in for the one that `planned` tuning would make."""
    TUNERS.find(tuning)
    used = parts_of([protocol], [tuning])
    if unused := [part for part in scenario.parameters if part not in used]:
        run = f"flow with {tuning} tuning" if protocol == "flow" else protocol
        raise InputError(
            f"{place(scenario)}[parameters.{unused[0]}] would have no effect: "
            f"{run} reads {listing(used) or 'no parameters'}"
        )
    if scenario.topology.hyperarcs and tuning not in ("planned", "fixed"):
        raise InputError(
            f"{place(scenario)}{tuning} tuning is for plain broadcast; "
            "a network with hyperarcs needs --tuning planned or fixed"
        )
    plan, clocks = plan or plan_for(scenario, tuning), scenario.clocks
    holds_slot = scenario.radio.profile is None or scenario.radio.profile.holds_slot
    options: Mapping[str, Any] = {}
    if plan is not None:
        options = dict.fromkeys(scenario.topology.nodes, _UNPLANNED) | assignments(scenario, plan)
    elif tuning == "central":
        options = dict.fromkeys(scenario.topology.nodes, _BEFORE_FIRST_PLAN)
    elif tuning == "dual":
        options = dict.fromkeys(scenario.topology.nodes, ON_AIR)
    return {
        name: NodeConfig(
            name=name,
            address=address,
            settings=settings,
            protocol=protocol,
            tuning=tuning,
            tuning_options=msgspec.to_builtins(
                options.get(name, {}), str_keys=True, order="deterministic"
            ),
            parameters={part: dict(values) for part, values in scenario.parameters.items()},
            aligned_slots=holds_slot and (clocks.synchronise or clocks.perfect),
            carrier_sense=bool(scenario.backoff_steps),
            max_probability=max_probability(scenario, name, settings.frame_bytes),
            energy=scenario.options(name).energy,
        )
        for name, address in assign_addresses(scenario.topology.nodes).items()
    }


def _modes(scenario: Scenario, plan: Plan, name: str) -> tuple[Mode, ...]:
    if name not in plan.hyperarc_access:
        return ()
    arcs = zip(plan.hyperarc_access[name], scenario.topology.hyperarcs_of(name), strict=True)
    return tuple(Mode(float(p), float(arc.rate)) for p, arc in arcs)
