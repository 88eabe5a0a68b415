"""Made-up networks. Nodes are named from "1", and lie about one unit of distance apart."""

import math
import random
from collections.abc import Iterable, Mapping
from itertools import combinations, product

from controller.scenario.geometry import (
    Pair,
    both_ways,
    connecting_pairs,
    pairs_within,
    spanning_tree,
)
from controller.traces.model import Point
from firmware.errors import InputError
from radio.topology import MAX_NODES, Topology

_DRAWS_PER_PLACEMENT = 5_000
_MAX_DISTANCE_CHECKS = 30_000_000


def line(nodes: int, delivery: float = 1.0) -> Topology:
    return grid(1, nodes, delivery)


def grid(rows: int, columns: int | None = None, delivery: float = 1.0) -> Topology:
    """Each node hears the four beside it. Names run along the rows. It is square by default."""
    columns = columns or rows
    _check_size(rows * columns)
    positions = _named((float(x), float(y)) for y, x in product(range(rows), range(columns)))
    links = both_ways((a, b, delivery) for _, a, b in pairs_within(positions, 1.0))
    return Topology(tuple(positions), links, positions=positions)


def random_geometric(nodes: int, seed: int = 0, degree: float = 4.0) -> Topology:
    """Uniform points at density 1, joined by their shortest pairs up to a mean `degree`.

    At a low degree such a graph is almost never connected, so the pairs of the minimum spanning
    tree are taken first.
    """
    _check_size(nodes)
    draw, side = random.Random(seed).uniform, math.sqrt(nodes)
    positions = _named((draw(0, side), draw(0, side)) for _ in range(nodes))
    wanted = _pair_count(nodes, degree)
    candidates = connecting_pairs(positions, wanted)
    tree = set(spanning_tree(positions, candidates))
    others = [pair for pair in candidates if pair not in tree]
    return _faded(positions, [*tree, *others[: wanted - len(tree)]])


def max_dpa(
    nodes: int, seed: int = 0, degree: float = 3.0, max_degree: int = 6, min_distance: float = 0.2
) -> Topology:
    """The paper's random networks (section V-A), by a reconstruction of MAX-DPA.

    `_Placer` puts points in a square of side sqrt(nodes). The shortest pairs are then linked, up to
    the mean `degree`, and it starts again if they do not connect.
    """
    _check_size(nodes)
    wanted = _pair_count(nodes, degree)
    reach = math.sqrt(nodes * degree / ((nodes - 1) * math.pi))
    placer = _Placer(random.Random(seed), reach, max_degree, min_distance)
    while placer.distance_checks < _MAX_DISTANCE_CHECKS:
        if len(positions := _named(placer.place(nodes))) < nodes:
            continue
        pairs = sorted(
            (math.dist(positions[a], positions[b]), a, b) for a, b in combinations(positions, 2)
        )[:wanted]
        if len(spanning_tree(positions, pairs)) == nodes - 1:
            return _faded(positions, pairs)
    raise InputError(
        f"MAX-DPA found no connected network of {nodes} nodes with these settings; "
        "raise the degree, or use the random-geometric generator"
    )


def paper_session(topology: Topology) -> tuple[str, tuple[str, ...]]:
    """The leftmost node as the source, and the two rightmost as sinks."""
    source, *others = sorted(topology.nodes, key=topology.positions.__getitem__)
    return source, tuple(others[-2:])


class _Placer:
    """Places nodes one by one: each near another, none too near, and none with too many near."""

    def __init__(self, rng: random.Random, reach: float, max_degree: int, gap: float) -> None:
        self._rng, self._reach, self._max_degree, self._gap = rng, reach, max_degree, gap
        self.distance_checks = 0

    def place(self, nodes: int) -> list[Point]:
        """Returns fewer points than `nodes` if the placement stalls."""
        side = math.sqrt(nodes)
        points: list[Point] = []
        degrees: list[int] = []
        for _ in range(_DRAWS_PER_PLACEMENT):
            point = self._rng.uniform(0, side), self._rng.uniform(0, side)
            distances = [math.dist(point, other) for other in points]
            self.distance_checks += len(points) + 10  # a draw itself costs about ten
            near = [i for i, distance in enumerate(distances) if distance <= self._reach]
            if points and not (
                0 < len(near) <= self._max_degree
                and min(distances) >= self._gap
                and all(degrees[i] < self._max_degree for i in near)
            ):
                continue
            for i in near:
                degrees[i] += 1
            points.append(point)
            degrees.append(len(near))
            if len(points) == nodes:
                break
        return points


def _check_size(nodes: int) -> None:
    if not 2 <= nodes <= MAX_NODES:
        raise InputError(f"a network has from 2 to {MAX_NODES} nodes, not {nodes}")


def _pair_count(nodes: int, degree: float) -> int:
    if (pairs := math.ceil(nodes * degree / 2)) < nodes - 1:
        raise InputError(f"a mean degree of {degree:g} cannot connect {nodes} nodes")
    return pairs


def _named(points: Iterable[Point]) -> dict[str, Point]:
    return {str(number): point for number, point in enumerate(points, 1)}


def _faded(positions: Mapping[str, Point], pairs: Iterable[Pair]) -> Topology:
    links = both_ways((a, b, math.exp(-(distance**2) / 4)) for distance, a, b in sorted(pairs))
    return Topology(tuple(positions), links, positions=positions)
