"""Random networks, in each of which every node can reach every other."""

import math
from collections.abc import Mapping
from itertools import combinations
from random import Random

import networkx as nx

from radio.physics.budget import LinkBudget
from radio.physics.model import PathLoss, Physics
from radio.physics.space import Point
from radio.profiles import PROFILES
from radio.topology import Link, Topology

WEAKEST_NEEDED_LINK = 0.2
_GOOD_LINK = 0.5
_FURTHEST_M = 300.0
"""Beyond the radio's range."""


def draw_links(random: Random, names: tuple[str, ...]) -> Topology:
    """A tree of two-way links, from a line to a star, and then more links, some of them one-way."""
    links = {}
    reach = random.choice((1, 2, len(names)))
    for index, name in enumerate(names[1:], 1):
        parent = random.choice(names[max(index - reach, 0) : index])
        for link in ((parent, name), (name, parent)):
            links[link] = round(random.uniform(_GOOD_LINK, 1), 2)
    density = random.choice((0, 0.2, 0.6))
    for pair in combinations(names, 2):
        if pair not in links and random.random() < density:
            for link in (pair, pair[::-1]):
                if random.random() < 0.85:
                    links[link] = round(random.uniform(0.1, 1), 2)
    return Topology(names, links)


def make_uneven(random: Random, topology: Topology) -> Topology:
    """Weaken or remove one direction of many links, as long as some way round remains."""
    links, names = dict(topology.links), topology.nodes
    links.setdefault((names[-1], random.choice(names[:-1])), round(random.uniform(0.3, 1), 2))
    for link in random.sample(sorted(links), len(links) // 2):
        rest = {other: delivery for other, delivery in links.items() if other != link}
        if all_reach_all(rest, set(names)):
            links = rest
        elif random.random() < 0.5:
            links[link] = round(random.uniform(WEAKEST_NEEDED_LINK, _GOOD_LINK), 2)
    return Topology(names, links)


def draw_places(random: Random, names: tuple[str, ...], frame_bytes: int) -> Topology:
    """Signal strengths. Each node comes nearer to an earlier one until their link is good."""
    signal = PROFILES["ieee802154"].signal
    assert signal
    physics = Physics(
        path_loss=PathLoss(model="log-distance", shadowing_db=random.choice((0, 4))),
        signal=signal,
        noise_dbm=signal.noise_dbm,
        frame_bytes=frame_bytes,
        rayleigh=random.random() < 0.5,
        capture_db=random.choice((None, 1.0, 6.0)),
    )
    positions: dict[str, Point] = {names[0]: (0.0, 0.0, 1.5)}
    links: dict[Link, float] = {}
    for name in names[1:]:
        parent = random.choice(list(positions)[-2:])
        (east, north, height), bearing = positions[parent], random.uniform(0, math.tau)
        distance_m, wanted = _FURTHEST_M, random.uniform(_GOOD_LINK, 0.95)
        while links.get((parent, name), 0) < wanted:
            distance_m *= 0.85
            step = distance_m * math.sin(bearing), distance_m * math.cos(bearing)
            positions[name] = round(east + step[0], 1), round(north + step[1], 1), height
            links = dict(LinkBudget(physics, list(positions), positions).links())
    return Topology(names, links, positions=positions, physics=physics)


def all_reach_all(links: Mapping[Link, float], names: set[str]) -> bool:
    graph = nx.DiGraph(link for link, s in links.items() if s >= WEAKEST_NEEDED_LINK)
    graph.add_nodes_from(names)
    return bool(nx.is_strongly_connected(graph.subgraph(names)))


def is_spare(name: str, topology: Topology) -> bool:
    """Whether good two-way links join all the others without it."""
    return all_reach_all(_good_links(topology), set(topology.nodes) - {name})


def within_hops(name: str, hops: int, topology: Topology) -> set[str]:
    """The others that so many good two-way links lead to."""
    return set(nx.ego_graph(nx.Graph(list(_good_links(topology))), name, hops, center=False))


def _good_links(topology: Topology) -> dict[Link, float]:
    links = topology.links
    return {link: s for link, s in links.items() if min(s, links.get(link[::-1], 0)) >= _GOOD_LINK}
