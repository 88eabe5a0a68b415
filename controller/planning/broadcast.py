"""`auto` for many sinks: the best order for the probabilities, then the reverse, and again."""

from itertools import cycle, islice

import networkx as nx
import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.special import expit, logit

from controller.planning.evaluation import assess, assess_weakest
from controller.planning.network import Network, Vector
from controller.planning.ordering import Links, Order
from controller.planning.problem import Problem
from controller.planning.result import Plan
from controller.planning.search import search, search_near, thorough
from controller.planning.starts import random_start
from firmware.protocols.flow.budget import MAX_SINKS
from hil.progress import OnProgress, ignore_progress
from radio.topology import Topology

_ROUGH = 3, 6, 12, 25, 60
_FINE = 60, 200, 600, 2000, 6000, 30_000
"""The sharpness of the smooth minimum, step by step. The nodes are ordered afresh at each."""
_ROUGH_ITERATIONS, _FINE_ITERATIONS = 50, 400
_STARTS = 3, 24
_START_LINKS = 30_000
"""Within `_STARTS`, there are as many as keep starts x links below this."""
_FINALISTS = 4
_FAINT = 1e-5
"""The least probability during a climb, as a share of the node's cap."""
_REVIVED = 1e-2
"""Where a rough step starts a fainter node: its logarithm has too little slope to come back."""
_LOUDEST = 1 - 1e-6
_MAX_REFINEMENTS = 3
_REFINED_FLOWS = 20_000
"""The answer is refined with flows as often as keeps refinements x sinks x links within this."""
_SEARCHED_FLOWS = 1500
"""Up to this many flows, sinks x links, the search for few sinks has its turn as well."""


def plan_broadcast(network: Network, seed: int, progress: OnProgress) -> Plan:
    """Flows, where they fit, gain on an order: relays may carry a part, and links both ways."""
    p = search_orders(network, seed, progress)
    if len(network.sinks) > MAX_SINKS:
        return assess_weakest(network, p, "auto")
    routes, candidates = network.routes(), [p]
    if p.any():
        flows = len(network.sinks) * len(network.links)
        for _ in range(min(_REFINED_FLOWS // flows, _MAX_REFINEMENTS)):
            p = search_near(network, routes, p).p
        candidates.append(p)
    if network.flows_fit(_SEARCHED_FLOWS) and all(routes.values()):
        candidates.append(search(network, routes, thorough(network, routes), seed).p)
    plans = (assess(network, routes, candidate, "auto") for candidate in candidates)
    return max(plans, key=lambda plan: plan.objective)


def rate_to_all(topology: Topology, source: str) -> float:
    """Symbols a slot that can reach every other node: the least inflow in the best order found."""
    others = tuple(node for node in topology.present().nodes if node != source)
    network = Network.of(Problem(topology, source, others))
    if not network.sinks:
        return 0.0
    links = Links(network)
    return links.best_order(links.true_capacities(search_orders(network))).rate


def search_orders(
    network: Network,
    seed: int = 0,
    progress: OnProgress = ignore_progress,
) -> Vector:
    """The best probabilities found; the floors, if a sink is cut off or not worth the energy."""
    links, rng = Links(network), np.random.default_rng(seed)
    if not links.best_order(links.capacities(random_start(network, rng))).rate:
        return network.floors

    def objective(p: Vector) -> float:
        return links.best_order(links.capacities(p)).rate - network.energy_cost(p)

    starts = int(np.clip(_START_LINKS // len(links.arcs), *_STARTS))
    finalists = min(_FINALISTS, starts // _STARTS[0])
    points: list[Vector] = []
    for few_relays in islice(cycle((False, True)), starts):
        p = random_start(network, rng)
        if few_relays:
            p = p * _on_shortest_paths(links, p)
        points.append(_climb(links, p, rough=True))
        progress(len(points), starts + finalists)
    for p in sorted(points, key=objective)[-finalists:]:
        points.append(_climb(links, p, rough=False))
        progress(len(points), starts + finalists)
    best = max(points, key=objective)
    # Rounding to silence, and to sending always, is kept where it costs next to nothing.
    access = network.access(best)[network.senders]
    audible = best > 10 * _FAINT * network.caps[network.senders]
    tidy = network.within_bounds(audible * best / np.where(access > 0.9999, access, 1))
    if objective(tidy) >= objective(best) - 1e-4 * abs(objective(best)):
        best = tidy
    return max(best, network.floors, key=objective)


def climb_order(network: Network, p: Vector) -> Vector:
    """The nearest optimum."""
    return _climb(Links(network), p, rough=False)


def _on_shortest_paths(links: Links, p: Vector) -> Vector:
    """For each hyperarc, 1 if its sender is a sink or on the way to one, else 0."""
    network = links.network
    graph: nx.DiGraph[int] = nx.DiGraph()
    each = zip(links.senders.tolist(), links.receivers.tolist(), links.capacities(p), strict=True)
    graph.add_weighted_edges_from((i, j, 1 / capacity) for i, j, capacity in each if capacity > 0)
    paths = nx.single_source_dijkstra_path(graph, network.source)
    needed = {node for sink in network.sinks for node in paths[sink]}
    return np.isin(network.senders, list(needed)).astype(float)


def _climb(links: Links, p: Vector, *, rough: bool) -> Vector:
    network = links.network
    for sharpness in _ROUGH if rough else _FINE:
        order = links.best_order(links.capacities(p))
        if not order.rate:  # an inflow has underflowed
            break
        model = _SmoothModel(links, order, p, sharpness)
        answer = minimize(
            model.loss,
            model.variables(p, _REVIVED if rough else _FAINT),
            jac=True,
            method="L-BFGS-B",
            bounds=model.bounds,
            options={"maxiter": _ROUGH_ITERATIONS if rough else _FINE_ITERATIONS, "gtol": 1e-8},
        )
        p = network.within_bounds(model.probabilities(answer.x))
    return p


class _SmoothModel:
    """The objective for one order, with a power mean of the inflows in place of the least.

    The variables are the log-odds of each node in the order, and then, for those with several
    hyperarcs, the logarithm of each one's weight. Other nodes stay at their floors.
    """

    def __init__(self, links: Links, order: Order, p: Vector, sharpness: float) -> None:
        network = self._network = links.network
        self._sharpness, self._unit = sharpness, order.rate
        count = len(network.names)
        active = network.access(p) > 0
        active[list(network.sinks)] = True
        nodes = self._nodes = np.array([node for node in order.nodes if active[node]])
        place = np.full(count, -1)
        place[nodes] = np.arange(len(nodes))
        self._caps = np.minimum(network.caps[nodes], _LOUDEST)
        self._floors = network.access(network.floors)[nodes]
        self._arcs = np.flatnonzero(place[network.senders] >= 0)
        self._owners = place[network.senders[self._arcs]]
        self._choices = np.flatnonzero(np.bincount(self._owners)[self._owners] > 1)

        senders, receivers = place[links.senders], place[links.receivers]
        forward = (senders >= 0) & (senders < receivers) & (network.caps[links.senders] > 0)
        self._senders, self._receivers = senders[forward], receivers[forward] - 1
        self._link_arcs = np.searchsorted(self._arcs, links.arcs[forward])
        self._worth, self._self_blocking = links.worth[forward], links.self_blocking[forward]
        self._worst = None
        if network.capture:
            (harmful, harms), rows = network.capture.worst, links.capture_rows[forward]
            harmful = place[harmful[rows]]
            self._worst = harmful.clip(0), harms[rows] * (harmful >= 0)
        blockers, fixed_silence = links.blockers[nodes[1:]], network.silence(network.floors)
        fixed_silence[nodes] = 1
        self._fixed_log_clear = blockers @ np.log(np.maximum(fixed_silence, 1e-300))
        self._blockers = blockers[:, nodes]
        self._blocked = self._blockers.T.tocsr()

        costs = [network.energy.get(node) for node in nodes.tolist()]
        self._weights = np.array([cost.weight if cost else 0.0 for cost in costs])
        self._alphas = np.array([cost.alpha if cost else 0.0 for cost in costs])
        span = np.full(len(self._choices), -np.log(_FAINT))
        self.bounds = Bounds(
            np.concatenate([self._log_odds(0 * self._caps, _FAINT), -span]),
            np.concatenate([self._log_odds(self._caps, _FAINT), span]),
        )

    def variables(self, p: Vector, least: float) -> Vector:
        access = self._network.access(p)[self._nodes]
        shares = p[self._arcs] / np.maximum(access[self._owners], 1e-300)
        log_weights = np.log(np.maximum(shares[self._choices], least))
        return np.concatenate([self._log_odds(access, least), log_weights])

    def probabilities(self, variables: Vector) -> Vector:
        p = self._network.floors.copy()
        p[self._arcs] = expit(variables[self._owners]) * self._shares(variables)
        return p

    def loss(self, variables: Vector) -> tuple[float, Vector]:
        """The objective, negated and in units of the rate at the start; and its gradient."""
        count = len(self._nodes)
        access, shares = expit(variables[:count]), self._shares(variables)
        log_silence = np.log1p(-access)
        heard = self._worth * shares[self._link_arcs] * access[self._senders]
        heard *= np.exp(-self._self_blocking * log_silence[self._senders])
        if self._worst:
            harmful, harms = self._worst
            spared_by_each = 1 - harms * access[harmful]
            heard *= spared_by_each.prod(axis=1)
        totals = np.bincount(self._receivers, heard, count - 1) + 1e-300
        log_inflows = np.log(totals) + self._blockers @ log_silence + self._fixed_log_clear
        prices = np.exp(self._sharpness * (log_inflows.min() - log_inflows))
        log_rate = log_inflows.min() - np.log(prices.mean()) / self._sharpness
        prices /= prices.sum()

        credit = heard * (prices / totals)[self._receivers]
        earned = np.bincount(self._senders, credit, count)
        spared = np.bincount(self._senders, credit * self._self_blocking, count)
        slopes = earned * (1 - access) + (spared - self._blocked @ prices) * access
        if self._worst:
            lost = credit[:, None] * harms / spared_by_each
            slopes -= np.bincount(harmful.ravel(), lost.ravel(), count) * access * (1 - access)
        by_arc = np.bincount(self._link_arcs, credit, len(shares)) - shares * earned[self._owners]
        gradient = -np.concatenate([slopes, by_arc[self._choices]])
        if not self._network.energy:
            return -log_rate, gradient

        powers = self._weights * np.exp(np.minimum(-self._alphas * log_silence, 200))
        cost = np.where(self._alphas, powers, -self._weights * log_silence).sum()
        gradient *= (rate := np.exp(log_rate))
        gradient[:count] += np.where(self._alphas, self._alphas * powers, self._weights) * access
        return (cost - rate) / self._unit, gradient / self._unit

    def _shares(self, variables: Vector) -> Vector:
        weights = np.ones(len(self._arcs))
        weights[self._choices] = np.exp(variables[len(self._nodes) :])
        shares: Vector = weights / np.bincount(self._owners, weights)[self._owners]
        return shares

    def _log_odds(self, access: Vector, least: float) -> Vector:
        bounded = access.clip(np.maximum(least * self._caps, self._floors), self._caps)
        log_odds: Vector = logit(np.maximum(bounded, 1e-300))
        return log_odds
