"""Everything that a seed decides."""

from dataclasses import replace
from random import Random
from string import ascii_lowercase

from controller.configure import settings_for
from controller.devtools.faults import networks
from controller.devtools.faults.case import RIVALS, Case, Incident, Kind
from controller.devtools.faults.promise import is_impatient
from controller.scenario import Scenario
from controller.scenario.model import (
    ClockOptions,
    CodingOptions,
    NodeOptions,
    RadioOptions,
    TransportOptions,
)
from firmware.wire.block import block_capacity_bytes
from radio.topology import Topology
from radio.wrappers.faults import Faults

PROTOCOLS = {"spread": 45, "flow": 25, "auto": 15, "uncoded": 3} | dict.fromkeys(RIVALS, 4)
"""With the percentage of seeds that pick each."""
_NODE_COUNTS = (2, 3, 3, 4, 4, 5, 5, 6, 7, 8, 12)
_MOST_SINKS = 5
_FRAME_BYTES = (95, 95, 128, 255, 1400)
_GENERATION_SIZES = (1, 2, 3, 5, 8, 16, 40, 120)
_MOST_INCIDENTS = 8
_MOST_SYMBOLS = 400
_MOST_WINDOWS = 8
"""In one load, as each window takes a round trip."""
_WORST_CHANCES = {
    "loss": 0.6,
    "duplication": 0.4,
    "reordering": 0.4,
    "corruption": 0.3,
    "truncation": 0.3,
}
_LAST_BOOT_OF_CYCLE = 4095
"""A node's first session is numbered from its boot count, and sessions wrap after this one."""
_GENERATION_LIMITS = (0,) * 8 + ((1 << 31) - 1, (1 << 32) - 1)
_SPREAD_FRAME_BYTES = (50, 50, 64, 95, 128, 255, 1400)
_CAPS = (0.01, 0.03, 0.1, 0.2)
_MOST_RIVAL_FRAMES = 150
_MOST_FLOOD_HOPS = 4
"""It repairs losses only from end to end."""
_MOST_DATAGRAMS = 20
"""Fewer than the batches that a mesh keeps."""
_MOST_SIDE_CHANNEL_NODES = 5
"""Planning again and again takes most of the time."""
_KINDS: tuple[Kind, ...] = ("reboot", "reboot", "outage", "partition", "deafness", "echo")
_RUNNER_KINDS: tuple[Kind, ...] = ("stall", "overload", "unplugged")


def draw_case(seed: int, protocol: str | None = None) -> Case:
    """Each step has a generator of its own, so that a new one leaves the others' draws alone."""
    picked = Random(f"{seed}/protocol").choices(list(PROTOCOLS), list(PROTOCOLS.values()))[0]
    case = _with_protocol(_draw_flow_case(seed), protocol or picked)
    for vary, chance in (
        (_with_uneven_links, 0.15),
        (_with_signal_strengths, 0.05),
        (_with_carrier_sense, 0.08),
        (_with_datagrams, 0.12),
        (_with_side_channel, 0.12),
        (_with_runners, 0.05),
    ):
        if (random := Random(f"{seed}/{vary.__name__}")).random() < chance:
            case = vary(case, random)
    return _within_limits(case)


def _with_protocol(case: Case, protocol: str) -> Case:
    if protocol == "flow":
        return case
    case, random = replace(case, protocol=protocol), Random(f"{case.seed}/{protocol}")
    case = replace(case, tuning="local", scenario=_unsized(case.scenario))
    if protocol in RIVALS:
        most_bytes = _MOST_RIVAL_FRAMES * (case.scenario.radio.frame_size or 0)
        lengths_bytes = tuple(random.randrange(most_bytes) for _ in case.lengths_bytes)
        return replace(case, load="files", lengths_bytes=lengths_bytes, unwritable=None)
    if protocol == "auto" and case.load == "stream":
        return case
    case = _redraw_for_spread(case, random)
    return _share_among_senders(case, random) if random.random() < 0.5 else case


def _with_uneven_links(case: Case, random: Random) -> Case:
    """For flow, of whose tunings only `local` can use them. Spread's cases have their own."""
    if not case.goes_by_flow or case.tuning != "local":
        return case
    return _on(networks.make_uneven(random, case.scenario.topology), case)


def _with_signal_strengths(case: Case, random: Random) -> Case:
    names, frame_bytes = case.scenario.topology.nodes, case.scenario.radio.frame_size or 0
    return _on(networks.draw_places(random, names, frame_bytes), case)


def _on(topology: Topology, case: Case) -> Case:
    spare = case.lost_sink and networks.is_spare(case.lost_sink[1], topology)
    lost_sink = case.lost_sink if spare else None
    return replace(case, scenario=replace(case.scenario, topology=topology), lost_sink=lost_sink)


def _with_carrier_sense(case: Case, random: Random) -> Case:
    return replace(case, scenario=replace(case.scenario, backoff_steps=random.choice((2, 16))))


def _with_datagrams(case: Case, random: Random) -> Case:
    """Nothing sends them again, so the source is patient."""
    if not (case.protocol == "spread" or case.goes_by_flow):
        return case
    count, longest_bytes = random.randint(1, _MOST_DATAGRAMS), random.choice((20, 600))
    lengths_bytes = tuple(random.randrange(longest_bytes) for _ in range(count))
    senders = () if case.goes_by_flow else tuple(random.choices(_able_to_send(case), k=count))
    transport = case.scenario.transport
    if is_impatient(case):
        transport = replace(transport, patience_slots=None)
    return replace(
        case,
        scenario=replace(case.scenario, transport=transport),
        load="datagrams",
        lengths_bytes=lengths_bytes,
        senders=senders,
        unwritable=None,
    )


def _with_side_channel(case: Case, random: Random) -> Case:
    if case.protocol != "flow" or len(case.scenario.topology.nodes) > _MOST_SIDE_CHANNEL_NODES:
        return case
    return replace(case, tuning=random.choice(("central", "central", "dual")))


def _with_runners(case: Case, random: Random) -> Case:
    """A runner reads a clock that never jumps, and its radio does not listen first."""
    if case.tuning in ("central", "dual"):
        return case
    incidents = [
        replace(incident, kind=random.choice(_RUNNER_KINDS), slots=slots)
        if incident.kind == "clock jump" or random.random() < 0.4
        else incident
        for incident in case.incidents
        for slots in [random.randint(1, case.healing_slot - incident.slot)]
    ]
    clocks = ClockOptions(drift_ppm=50.0, random_start=True, synchronise=random.random() < 0.8)
    scenario = replace(case.scenario, clocks=clocks, backoff_steps=0)
    return replace(case, scenario=scenario, real_time=True, incidents=tuple(incidents))


def _within_limits(case: Case) -> Case:
    """Two documented limits, each with a direct test."""
    if is_impatient(case):  # It could give up before it hears that its versions are too low.
        case = replace(case, boot_step=max(case.boot_step, 1))
    if case.protocol != "flood":
        return case
    scenario = case.scenario
    near = networks.within_hops(scenario.source, _MOST_FLOOD_HOPS, scenario.topology)
    if near.issuperset(scenario.sinks):
        return case
    return replace(case, scenario=replace(scenario, sinks=tuple(sorted(near))), lost_sink=None)


def _able_to_send(case: Case) -> list[str]:
    lost = case.lost_sink and case.lost_sink[1]
    return [name for name in (case.scenario.source, *case.scenario.sinks) if name != lost]


def _share_among_senders(case: Case, random: Random) -> Case:
    lengths_bytes = (*case.lengths_bytes, random.randrange(500))
    senders = tuple(random.choices(_able_to_send(case), k=len(lengths_bytes)))
    return replace(case, lengths_bytes=lengths_bytes, senders=senders, unwritable=None)


def _unsized(scenario: Scenario) -> Scenario:
    """A scenario that sets flow's sizes never runs `auto`."""
    transport = replace(scenario.transport, window=None)
    return replace(scenario, coding=CodingOptions(), transport=transport)


def _redraw_for_spread(case: Case, random: Random) -> Case:
    """The same incidents, on a harder network."""
    scenario, names = case.scenario, case.scenario.topology.nodes
    frame_bytes = random.choice(_SPREAD_FRAME_BYTES)
    size = random.choice((None, None, 1, 2, 4)) if case.protocol != "auto" else None
    scenario = replace(
        scenario,
        sinks=random.choice((names[1:], scenario.sinks)),
        topology=random.choice(
            (scenario.topology, networks.make_uneven(random, scenario.topology))
        ),
        coding=CodingOptions(generation_size=size),
        radio=RadioOptions(frame_size=frame_bytes),
    )
    most_frames = _MOST_SYMBOLS if size is None else 60 * size
    if random.random() < 0.25:
        cap, capped = random.choice(_CAPS), random.choice((names, random.sample(names, 1)))
        options = dict.fromkeys(capped, NodeOptions(max_probability=cap))
        # No fixed patience suits every cap, so it is the default, which allows for them.
        transport = TransportOptions(patience_slots=scenario.transport.patience_slots and None)
        scenario = replace(scenario, node_options=options, transport=transport)
        most_frames = min(most_frames, round(2000 * cap))
    lengths_bytes = tuple(
        int(random.choice((0, 0.02, 0.2, 1, 1, 1)) * random.random() * most_frames * frame_bytes)
        for _ in range(random.randint(1, 3))
    )
    lost_sink = case.lost_sink
    links = scenario.topology.links
    if lost_sink and not networks.all_reach_all(links, set(names) - {lost_sink[1]}):
        lost_sink = None
    unwritable = random.choice(scenario.sinks), random.randrange(len(lengths_bytes))
    death_slot = random.randrange(random.choice((100, 500, case.healing_slot)))
    # With a key, a node whose boot count does not rise is rightly taken for a replay.
    boot_steps = (case.boot_step,) if case.authenticated else (case.boot_step, 0, -1, -1000)
    return replace(
        case,
        scenario=scenario,
        load="files",
        lengths_bytes=lengths_bytes,
        lost_sink=lost_sink,
        lost_source_slot=death_slot if random.random() < 0.15 else None,
        unwritable=unwritable if random.random() < 0.2 else None,
        boot_step=random.choice(boot_steps),
    )


def _draw_flow_case(seed: int) -> Case:
    random = Random(f"{seed}/case")
    scenario = _draw_scenario(random)
    stream = random.random() < 0.25
    loads = tuple(
        _draw_load(random, scenario) for _ in range(1 if stream else random.randint(1, 3))
    )
    healing_slot = random.choice((500, 1500, 3000, 6000))
    chances = {name: random.uniform(0, worst) for name, worst in _WORST_CHANCES.items()}
    incidents = [
        _draw_incident(random, scenario, healing_slot)
        for _ in range(random.randint(0, _MOST_INCIDENTS))
    ]
    unwritable = random.choice(scenario.sinks), random.randrange(len(loads))
    tuning = random.choice(("local", "local", "planned", "fixed"))
    authenticated = random.random() < 0.4
    block_bytes = block_capacity_bytes(settings_for(scenario, authenticated=authenticated))
    return Case(
        seed=seed,
        scenario=scenario,
        tuning=tuning,
        authenticated=authenticated,
        load="stream" if stream else "files",
        lengths_bytes=tuple(int(generations * block_bytes) for generations in loads),
        faults=Faults(
            **{name: round(p, 2) for name, p in chances.items() if random.random() < 0.5}
        ),
        incidents=tuple(sorted(incidents)),
        healing_slot=healing_slot,
        lost_sink=_draw_lost_sink(random, scenario, healing_slot),
        unwritable=unwritable if not stream and random.random() < 0.15 else None,
        first_boot=random.choice((0, _LAST_BOOT_OF_CYCLE, random.randrange(1 << 20))),
        boot_step=random.choice((1, 1, random.randint(2, _LAST_BOOT_OF_CYCLE))),
        first_generation=max(random.choice(_GENERATION_LIMITS) - random.randrange(20), 0),
        lost_source_slot=random.randrange(healing_slot // 5) if random.random() < 0.15 else None,
    )


def _draw_scenario(random: Random) -> Scenario:
    names = tuple(ascii_lowercase[: random.choice(_NODE_COUNTS)])
    sinks = random.sample(names[1:], random.randint(1, min(_MOST_SINKS, len(names) - 1)))
    frame_bytes = random.choice(_FRAME_BYTES)
    drifting = random.random() < 0.25
    return Scenario(
        source=names[0],
        sinks=tuple(sinks),
        topology=networks.draw_links(random, names),
        access={name: round(random.uniform(0.5, 1.5) / (len(names) + 1), 2) for name in names},
        coding=CodingOptions(
            generation_size=min(random.choice(_GENERATION_SIZES), frame_bytes // 6)
        ),
        transport=TransportOptions(
            window=random.choice((1, 2, 3, 4, 8, 16, 64, 127)),
            patience_slots=random.choice((0, 0, 300, 300, 1000, 3000, 20_000)),
        ),
        radio=RadioOptions(frame_size=frame_bytes),
        clocks=ClockOptions(drift_ppm=50.0 * drifting, random_start=drifting),
    )


def _draw_load(random: Random, scenario: Scenario) -> float:
    size, window = scenario.coding.generation_size, scenario.transport.window
    assert size and window
    most = min(_MOST_SYMBOLS / size, _MOST_WINDOWS * window)
    return 0.0 if random.random() < 0.05 else round(random.uniform(0, most), 2)


def _draw_incident(random: Random, scenario: Scenario, healing_slot: int) -> Incident:
    names = scenario.topology.nodes
    slot = random.randrange(healing_slot)
    if scenario.clocks.random_start and random.random() < 0.4:
        slots = random.choice((0.5, 10, 1000, -1000, 100_000)) * random.random()
        return Incident(slot, "clock jump", (random.choice(names),), round(slots, 2))
    kind = random.choice(_KINDS)
    count = random.randint(1, len(names) - 1) if kind == "partition" or slot % 5 == 0 else 1
    nodes = tuple(sorted(random.sample(names, count)))
    return Incident(slot, kind, nodes, random.randint(1, healing_slot - slot))


def _draw_lost_sink(
    random: Random, scenario: Scenario, healing_slot: int
) -> tuple[int, str] | None:
    """A source waits for ever for its only sink, or if told to, so those are never lost."""
    if len(scenario.sinks) < 2 or not scenario.transport.patience_slots or random.random() < 0.5:
        return None
    sink = random.choice(scenario.sinks)
    spare = networks.is_spare(sink, scenario.topology)
    return (random.randrange(healing_slot), sink) if spare else None
