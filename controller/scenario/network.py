"""The `[network]` section: listed links, a file, positions or a generator."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from controller.inputs.limits import MAX_LINKS, MAX_SECONDS, MAX_SLOT
from controller.scenario import generators
from controller.scenario.document import Entry
from controller.scenario.events import read_point
from controller.scenario.geometry import (
    Propagation,
)
from controller.scenario.links import hyperarc_nodes, read_links, with_hyperarcs, with_interference
from controller.scenario.model import RadioOptions
from controller.scenario.placed_links import (
    MOBILITY_RANGE,
    with_far_interference,
    with_physics,
    with_propagation,
)
from controller.scenario.presence import with_presence
from controller.scenario.timeline import Playback, Timeline
from controller.traces.model import Choices, Point, Trace, Waypoint, position_at
from controller.traces.parts import describe_parts, find_parts
from controller.traces.signals import LinkBudget
from controller.traces.values import case_warning
from firmware.errors import listing
from radio.physics.model import Physics
from radio.physics.space import Place, centre_of
from radio.topology import MAX_NODES, Topology

# Each generator with its parameters, of which it needs the first.
_GENERATORS: dict[str, tuple[Callable[..., Topology], tuple[str, ...]]] = {
    "line": (generators.line, ("nodes", "delivery")),
    "grid": (generators.grid, ("rows", "columns", "delivery")),
    "random-geometric": (generators.random_geometric, ("nodes", "seed", "degree")),
    "max-dpa": (generators.max_dpa, ("nodes", "seed", "degree", "max_degree", "min_distance")),
}
_PARAMETERS: dict[str, Callable[[Entry], float]] = {
    "nodes": lambda entry: entry.integer(2, MAX_NODES),
    "rows": lambda entry: entry.integer(1, MAX_NODES),
    "columns": lambda entry: entry.integer(1, MAX_NODES),
    "delivery": lambda entry: entry.number(0, 1, above=True),
    "seed": lambda entry: entry.integer(0, 2**63 - 1),
    "degree": lambda entry: entry.number(1, MAX_NODES),
    "max_degree": lambda entry: entry.integer(1, MAX_NODES),
    "min_distance": lambda entry: entry.number(0, 1),
}
_GENERATOR_KEYS = [key for key in _PARAMETERS if key != "nodes"]
_PLACING_KEYS = ("positions", "coordinates")
_PLAYING_KEYS = ("seconds_per_slot", "start_seconds")
_FILE_KEYS = (*Choices._fields, "static", *_PLAYING_KEYS)
_KEYS = (
    "links", "file", "generator", "positions", "nodes", "range", "edge_delivery", "min_delivery",
    "update_slots", "mode", "hyperarcs", "interference", "interference_range", "coordinates",
    "spacing_m", *_FILE_KEYS, *_GENERATOR_KEYS,
)  # fmt: skip


def read_network(section: Entry, radio: RadioOptions, physics: Physics | None) -> Timeline:
    """The network, and what it does by itself over time."""
    timeline = _base(section.table(*_KEYS), radio, has_model=bool(physics or section["range"]))
    if len(timeline.initial.nodes) > MAX_NODES or len(timeline.initial.links) > MAX_LINKS:
        section.fail(f"has more than the limit of {MAX_NODES} nodes or {MAX_LINKS} links")
    if physics:
        timeline = with_physics(section, timeline, physics)
    else:
        section.refuse(["spacing_m"], "applies only with [propagation]")
        timeline = with_propagation(section, timeline)
    floor = section["min_delivery"].probability() if section["min_delivery"] else 0.0
    floor = max(floor - 1e-9, 0.0)  # a mean of tenths may round to just under a tenth
    topology = timeline.initial
    links = {link: s for link, s in topology.links.items() if s and s >= floor}
    patterns = {link: bits for link, bits in topology.patterns.items() if link in links}
    topology = with_hyperarcs(section, replace(topology, links=links, patterns=patterns))
    topology = with_interference(section["interference"], with_far_interference(section, topology))
    if (timeline.playback and topology.hyperarcs) or (
        timeline.tracks and (topology.hyperarcs or topology.interference)
    ):
        section["file"].fail(
            "varies over time, which hyperarcs and interference sets cannot; set static = true"
        )
    if section["file"] and len(parts := find_parts(topology.nodes, topology.links)) > 1:
        section["file"].warn(describe_parts(parts))
    if not section["file"] and (warning := case_warning(topology.nodes)):
        section.warn(warning)
    update = section["update_slots"]
    update_slots = update.integer(1, MAX_SLOT) if update else timeline.update_slots
    return replace(timeline, initial=topology, min_delivery=floor, update_slots=update_slots)


def _base(section: Entry, radio: RadioOptions, has_model: bool) -> Timeline:
    if len(given := [key for key in ("links", "file", "generator") if section[key]]) > 1:
        section[given[1]].fail(f"a network comes from {given[0]!r} or from this, not from both")
    if not section["file"]:
        section.refuse(_FILE_KEYS, "applies only with 'file'")
    if section["generator"]:
        return Timeline(_generated(section))
    section.refuse(_GENERATOR_KEYS, "applies only with 'generator'")
    if section["file"]:
        return _from_file(section, radio, has_model)
    if not any(section[key] for key in ("links", "hyperarcs", *_PLACING_KEYS)):
        section.fail("needs 'links', a 'file', 'positions', 'coordinates' or a 'generator'")
    declared = dict.fromkeys(section["nodes"].names()) if section["nodes"] else None
    topology = read_links(section["links"].elements(), declared)
    nodes = declared or dict.fromkeys([*topology.nodes, *hyperarc_nodes(section)])
    positions, origin = _positions(section, nodes or None)
    topology = replace(topology, nodes=tuple(nodes or positions), positions=positions)
    return Timeline(topology, origin=origin)


def _generated(section: Entry) -> Topology:
    kind = section["generator"].choice(_GENERATORS)
    generate, keys = _GENERATORS[kind]
    section.refuse(
        {*_PARAMETERS, *_PLACING_KEYS} - {*keys}, f"does not apply to the {kind} generator"
    )
    given = {key: _PARAMETERS[key](section[key]) for key in keys if section[key] or key == keys[0]}
    with section["generator"].blamed():
        return generate(**given)


def _from_file(section: Entry, radio: RadioOptions, has_model: bool) -> Timeline:
    trace = _read(section["file"], _choices(section), _budget(radio))
    if trace.levels:
        section["file"].fail(
            f"holds signal levels ({trace.levels[0].metric}), whose delivery depends on the radio; "
            "name its profile in [radio], as `alohamesh radios` lists them"
        )
    if not (trace.measurements or trace.tracks):
        section.refuse(_PLAYING_KEYS, "the file does not vary over time")
    if not trace.links:
        section.refuse(_PLACING_KEYS, "the file already gives the positions")
    start, pace = section["start_seconds"], section["seconds_per_slot"]
    start_s = start.number(0, MAX_SECONDS) if start else 0.0
    default_pace = radio.slot_ms / 1000 if radio.slot_ms else trace.seconds_per_slot
    seconds_per_slot = pace.number(1e-6, MAX_SECONDS) if pace else default_pace

    known = dict.fromkeys(trace.nodes)
    positions, origin = _positions(section, known)
    if not positions or not (origin or trace.origin):  # points on two maps cannot be mixed
        positions, origin = {**trace.positions, **positions}, trace.origin
    positions |= {node: position_at(track, start_s) for node, track in trace.tracks.items()}
    topology = Topology(trace.nodes, trace.links, positions=positions, patterns=trace.patterns)
    if trace.is_modelled and has_model:
        topology = replace(topology, links={})
    elif not section["interference_range"]:
        topology = replace(topology, interference=trace.interference)
    if section["nodes"]:
        topology = topology.among(section["nodes"].names(known))
    timeline = Timeline(topology, origin=origin)
    if trace.tracks:
        timeline = replace(timeline, propagation=Propagation(MOBILITY_RANGE))
    if section["static"].flag():
        return replace(timeline, initial=replace(topology, patterns={}))
    tracks = {
        node: [Waypoint((time - start_s) / seconds_per_slot, xy) for time, xy in trace.tracks[node]]
        for node in topology.nodes
        if node in trace.tracks
    }
    if trace.measurements:
        return replace(timeline, playback=Playback(trace.measurements, start_s, seconds_per_slot))
    timeline = with_presence(timeline, trace.presence, start_s, seconds_per_slot)
    if absent := [node for node in topology.nodes if node in timeline.initial.absent]:
        section["file"].warn(f"not there at slot 0, and so left out of a plan: {listing(absent)}")
    return replace(timeline, tracks=tracks)


def _choices(section: Entry) -> Choices:
    # The readers are slow to import, and a deployed node's scenario names no file.
    from controller.traces.formats import READERS
    from controller.traces.k7 import MISSING_ROWS
    from controller.traces.metrics import METRICS

    format_, channel, experiment, missing_rows, symmetric, metric = (
        section[key] for key in Choices._fields
    )
    return Choices(
        format_.choice(READERS) if format_ else None,
        channel.integer(0, 65_535) if channel else None,
        experiment.name() if experiment else None,
        missing_rows.choice(MISSING_ROWS) if missing_rows else None,
        symmetric.flag(),
        metric.choice(METRICS) if metric else None,
    )


def _budget(radio: RadioOptions) -> LinkBudget | None:
    if not (radio.signal and radio.frame_bytes):
        return None
    return LinkBudget(radio.signal, radio.frame_bytes, radio.given_noise_dbm)


def _read(entry: Entry, choices: Choices | None = None, budget: LinkBudget | None = None) -> Trace:
    from controller.traces.formats import read_trace

    path = entry.path()
    with entry.blamed():
        trace = read_trace(path, choices, budget)
    entry.document.warnings.extend(trace.warnings)
    return trace


def _positions(
    section: Entry, nodes: Mapping[str, object] | None
) -> tuple[dict[str, Point], Place | None]:
    """A table of points by node, or the name of a file, which may place other nodes too.

    If they are in degrees, they come back as metres from the place that comes with them.
    """
    if in_degrees := bool(section["coordinates"]):
        section.refuse(["positions"], "nodes are placed by 'coordinates' or by this, not by both")
    entry = section["coordinates" if in_degrees else "positions"]
    if not isinstance(entry.value, str):
        points, origin = entry.by_name(nodes), None
        if in_degrees:
            origin = centre_of([Place(*own.point_in_degrees()[:2]) for own in points.values()])
        return {node: read_point(own, origin) for node, own in points.items()}, origin
    trace = _read(entry)
    positions = {n: xy for n, xy in trace.positions.items() if nodes is None or n in nodes}
    if not positions:
        entry.fail("the file gives no position for any node of this network")
    if in_degrees and not trace.origin:
        entry.fail("the file gives metres; head its columns 'lat' and 'lon', or use 'positions'")
    return positions, trace.origin
