"""`auto`: climbs from several starts, choosing forwarders afresh in dense or large networks."""

from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter

import numpy as np

from controller.planning.forwarders import MAX_FORWARDERS, Forwarders, widest_fan
from controller.planning.network import Network, Routes, Vector
from controller.planning.routing import route_flows
from controller.planning.slp import Point, climb
from controller.planning.starts import varied_starts
from hil.progress import OnProgress, ignore_progress

_ROUGH = 2e-3
"""The relative tolerance of a climb that only has to tell good starts from bad."""
_APART = 0.05
_SHAKE = 0.3
"""The spread of the random factors on prices, which bring in other newcomers each round."""
_objective = attrgetter("objective")


@dataclass(frozen=True)
class Effort:
    starts: int
    finalists: int
    """How many of the starts are refined."""
    rounds: int
    """The most times that a finalist's forwarders are chosen again, where they are restricted."""
    patience: int
    """How many such rounds in a row may gain nothing."""
    max_flows: int
    """Rounds also end at a model of this many flows, which takes seconds a climb."""
    tolerance: float


FINE = 1e-6
_USUAL = Effort(starts=10, finalists=2, rounds=6, patience=2, max_flows=2500, tolerance=FINE)
_RUGGED = Effort(starts=18, finalists=4, rounds=16, patience=5, max_flows=2500, tolerance=FINE)
QUICK = Effort(starts=3, finalists=1, rounds=3, patience=1, max_flows=1600, tolerance=1e-3)
_WARM = replace(QUICK, rounds=1)


def thorough(network: Network, routes: Routes) -> Effort:
    """Density and hyperarcs bring many more local optima, which a small network can afford."""
    rugged = network.explicit or widest_fan(network, routes) > MAX_FORWARDERS + 2
    return _RUGGED if rugged and len(network.names) <= 150 else _USUAL


def search(
    network: Network,
    routes: Routes,
    effort: Effort,
    seed: int = 0,
    progress: OnProgress = ignore_progress,
) -> Point:
    rng, forwarders = np.random.default_rng(seed), Forwarders(network, routes)
    total = effort.starts + effort.finalists
    points = []
    for start in islice(varied_starts(network, routes, rng), effort.starts):
        points.append(_first_climb(forwarders, start))
        progress(len(points), total)
    # With every link in the model, refining adds too little to change the order by much.
    for point in _finalists(points, effort.finalists, 2 * _ROUGH if forwarders.complete else 1):
        points.append(_refined(forwarders, point, effort, rng))
        progress(len(points), total)
    return max(points, key=_objective)


def search_near(network: Network, routes: Routes, start: Vector) -> Point:
    """A quick climb to the optimum nearest `start`."""
    forwarders = Forwarders(network, routes)
    start = network.within_bounds(start)
    flows = route_flows(network, routes, network.silence(start), start).flows
    point = climb(forwarders.at_first(start, flows), start, 0.03, _ROUGH)
    return _refined(forwarders, point, _WARM, np.random.default_rng(0))


def _first_climb(forwarders: Forwarders, start: Vector) -> Point:
    point = climb(forwarders.at_first(start), start, 0.1, _ROUGH)
    if forwarders.complete:
        return point
    return max(point, climb(forwarders.around(point), point.p, 0.05, _ROUGH), key=_objective)


def _finalists(points: list[Point], count: int, behind: float) -> list[Point]:
    """The best points on different hills, down to a share `behind` of the rate below the top."""
    chosen: list[Point] = []
    for point in sorted(points, key=_objective, reverse=True):
        if chosen and point.objective < chosen[0].objective - behind * chosen[0].rate:
            break
        if all(np.abs(point.p - better.p).max() > _APART for better in chosen):
            chosen.append(point)
    return chosen[:count]


def _refined(
    forwarders: Forwarders, point: Point, effort: Effort, rng: np.random.Generator
) -> Point:
    fruitless = 0
    for _ in range(0 if forwarders.complete else effort.rounds):
        model = forwarders.around(point, rng.lognormal(0, _SHAKE, len(point.interference_prices)))
        if len(model.capacities.variables) > effort.max_flows:
            break
        rival = climb(model, point.p, 0.04, _ROUGH / 2)
        gained = rival.objective > point.objective + _ROUGH / 2 * point.rate
        fruitless = 0 if gained else fruitless + 1
        point = max(point, rival, key=_objective)
        if fruitless >= effort.patience:
            break
    polished = climb(forwarders.of(point), point.p, 0.02, effort.tolerance)
    return max(point, polished, key=_objective)
