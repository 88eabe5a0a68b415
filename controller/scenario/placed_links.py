"""The links and the interference that `[network]` derives from where its nodes are."""

import math
from dataclasses import replace

from controller.inputs.limits import MAX_COORDINATE
from controller.scenario.document import Entry
from controller.scenario.events import require_positions
from controller.scenario.geometry import (
    MIN_RANGE,
    Propagation,
    connecting_pairs,
    pairs_within,
    spanning_tree,
)
from controller.scenario.propagation import PhysicalPropagation, check_placing
from controller.scenario.timeline import Timeline
from controller.traces.model import Point, Waypoint
from radio.physics.model import Physics
from radio.physics.space import with_height
from radio.topology import Topology

MOBILITY_RANGE = 250.0
"""The range, in metres, of ns-2's default radio, for which most movement files were made."""
_UNPHYSICAL_KEYS = (
    "links", "range", "edge_delivery", "delivery", "hyperarcs", "interference",
    "interference_range",
)  # fmt: skip


def with_propagation(section: Entry, timeline: Timeline) -> Timeline:
    """Settle how delivery follows distance; a network without links gets them from that."""
    topology = timeline.initial
    unlinked = not (topology.links or section["links"] or section["hyperarcs"])
    by_distance = unlinked and bool(topology.positions)
    model = Propagation(MOBILITY_RANGE) if timeline.propagation else None
    if by_distance or section["range"]:
        require_positions(section["range"] or section, topology)
    if section["range"]:
        model = Propagation(section["range"].number(MIN_RANGE, MAX_COORDINATE))
    elif section["generator"]:
        model = _fitted(topology)
    elif by_distance and not model:
        model = _just_connecting(section, topology)
    if model is None:
        section.refuse(["edge_delivery"], "applies only with 'range'")
        return timeline
    if edge := section["edge_delivery"]:
        model = replace(model, edge_delivery=edge.number(0, 1, above=True))
    if by_distance or (section["generator"] and (section["range"] or edge)):
        with (section["range"] or section).blamed():
            topology = replace(topology, links=model.links(topology.positions))
    return replace(timeline, initial=topology, propagation=model)


def with_physics(section: Entry, timeline: Timeline, physics: Physics) -> Timeline:
    """`[propagation]` makes all the links, and says who interferes."""
    topology = timeline.initial
    section.refuse(_UNPHYSICAL_KEYS, "does not apply with [propagation], which makes the links")
    if section["mode"] and section["mode"].text() != "broadcast":
        section["mode"].fail("with [propagation], every frame is a broadcast")
    if section["file"] and topology.links:
        section["file"].fail(
            "gives links, which [propagation] would replace; for its places alone, name it as "
            "'positions'"
        )
    if not section["generator"]:
        section.refuse(["spacing_m"], "applies only with 'generator'")
    scale = section["spacing_m"].number(0, 1e6, above=True) if section["generator"] else 1.0
    require_positions(section, topology)

    def antenna(point: Point) -> Point:
        return with_height(tuple(scale * axis for axis in point), physics.path_loss.height_m)

    positions = {node: antenna(topology.positions[node]) for node in topology.nodes}
    tracks = {
        node: [Waypoint(time, antenna(point)) for time, point in track]
        for node, track in timeline.tracks.items()
    }
    check_placing(Entry(section.document, ("propagation",), {}), physics, positions, tracks)
    model = PhysicalPropagation(physics)
    with section.blamed():
        links = model.links(positions)
    topology = replace(topology, links=links, positions=positions, physics=physics)
    return replace(timeline, initial=topology, tracks=tracks, propagation=model)


def _fitted(topology: Topology) -> Propagation:
    """The model that gives a generated network's longest link its delivery."""
    place = topology.positions
    spans = ((math.dist(place[a], place[b]), s) for (a, b), s in topology.links.items())
    return Propagation(*max(spans))


def _just_connecting(section: Entry, topology: Topology) -> Propagation:
    with section.blamed():
        tree = spanning_tree(topology.nodes, connecting_pairs(topology.positions))
    reach = max(MIN_RANGE, float(f"{1.25 * tree[-1][0]:.3g}") if tree else 1.0)
    section.warn(f"no 'range' is given: using {reach:g}, a quarter more than connects all nodes")
    return Propagation(reach)


def with_far_interference(section: Entry, topology: Topology) -> Topology:
    if not (entry := section["interference_range"]):
        return topology
    require_positions(entry, topology)
    reach = entry.number(MIN_RANGE, MAX_COORDINATE)
    sets = {node: set(heard) for node, heard in topology.interferers.items()}
    with entry.blamed():
        for _, a, b in pairs_within(topology.positions, reach):
            sets[a].add(b)
            sets[b].add(a)
    return replace(topology, interference={node: frozenset(near) for node, near in sets.items()})
