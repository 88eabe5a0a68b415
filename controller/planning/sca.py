"""The paper's successive convex approximation (section III-B), with Clarabel."""

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csc_matrix, csr_array, diags_array, eye_array

from controller.planning.capacities import Capacities, from_blocks
from controller.planning.evaluation import assess
from controller.planning.forwarders import Forwarders
from controller.planning.network import Network, Routes, Vector
from controller.planning.result import Plan
from controller.planning.starts import random_start
from hil.progress import OnProgress

STARTS = 20
MAX_SURROGATES = 200
TOLERANCE = 1e-5
"""The least relative gain for which another surrogate is solved."""
_DENSE_FORWARDERS = 4
_LEAST = 1e-8
"""The least p or q, since the variables are their logarithms."""
_FEW_FORWARDERS = (
    f"The network is dense or large, so surrogates used {_DENSE_FORWARDERS} forwarders a node."
)


def plan_sca(network: Network, routes: Routes, seed: int, progress: OnProgress) -> Plan:
    """Start from the best of 20 random points (section V-B), and solve (18) until it stalls."""
    rng, forwarders = np.random.default_rng(seed), Forwarders(network, routes, _DENSE_FORWARDERS)
    starts = [random_start(network, rng) for _ in range(STARTS)]
    point = max((forwarders.at_first(p).measure(p) for p in starts), key=lambda s: s.objective)
    iterates = [point.objective]
    for done in range(MAX_SURROGATES):
        progress(done, MAX_SURROGATES)
        model = forwarders.around(point)
        following = model.measure(solve_surrogate(model.capacities, point.p)[0])
        if (gain := following.objective - point.objective) > 0:
            point = following
            iterates.append(point.objective)
        if gain <= TOLERANCE * point.rate:
            break
    plan = assess(network, routes, point.p, "sca")
    return replace(
        plan,
        kkt_residual=forwarders.around(point).kkt_residual(point),
        iterates=tuple(iterates),
        notes=plan.notes if forwarders.complete else (_FEW_FORWARDERS, *plan.notes),
    )


def solve_surrogate(capacities: Capacities, p: Vector) -> tuple[Vector, float]:
    """Solve (18) around `p`. Return the new p, and the rate that the surrogate promises for it."""
    surrogate = _Surrogate(capacities, p)
    linear, limits = surrogate.inequalities()
    conic, offsets = surrogate.exponentials()
    cones = [clarabel.NonnegativeConeT(len(limits))]
    cones += [clarabel.ExponentialConeT()] * (len(offsets) // 3)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    costs, bounds = surrogate.costs(), np.append(limits, offsets)
    matrix = csc_matrix(from_blocks([[linear], [conic]]))
    no_quadratic = csc_matrix((len(costs), len(costs)))
    solver = clarabel.DefaultSolver(no_quadratic, costs, matrix, bounds, cones, settings)
    values = np.array(solver.solve().x)
    if not np.isfinite(values).all():
        return p, 0.0
    moved = surrogate.base[: len(p)] * np.exp(np.clip(values[: len(p)], -50, 50))
    return capacities.network.within_bounds(moved), float(values[-1])


class _Surrogate:
    """Problem (18) in conic form.

    Variables: d, the change in the logarithm of every p_iJ and q_i; e >= exp(exponents @ d); the
    flows; the rate. The exponentials are the factors themselves, for (13); then the terms of
    (17) with even k; then the costs q^-alpha.
    """

    def __init__(self, capacities: Capacities, p: Vector) -> None:
        self._capacities = capacities
        self._network = network = capacities.network
        self._arcs, self._nodes = len(network.arcs), len(network.names)
        size = self._arcs + self._nodes
        factors = capacities.factors(p)
        self.base = factors[:size] = np.maximum(factors[:size], _LEAST)
        terms = np.exp(capacities.powers @ np.log(factors))
        weighted = csr_array(capacities.coefficients @ diags_array(terms))
        is_even = capacities.coefficients.sum(axis=0) < 0
        odd, even = np.flatnonzero(~is_even), np.flatnonzero(is_even)
        powers = capacities.powers[:, :size]
        self._odd, self._even = weighted[:, odd], weighted[:, even]
        self._odd_slopes = self._odd @ powers[odd]
        self._steep = [node for node, cost in network.energy.items() if cost.alpha]
        identity = csr_array(eye_array(size))
        alphas = diags_array(np.array([-network.energy[node].alpha for node in self._steep], float))
        steep = alphas @ identity[self._arcs + np.array(self._steep, dtype=np.intp)]
        self._exponents = from_blocks([[identity], [powers[even]], [steep]])

    def costs(self) -> Vector:
        """(18a), less its constant."""
        energy, silence = self._network.energy, self.base[self._arcs :]
        exponentials, size = self._exponents.shape
        costs = np.zeros(size + exponentials + len(self._capacities.variables) + 1)
        for node, cost in energy.items():
            costs[self._arcs + node] = 0.0 if cost.alpha else -cost.weight
        for index, node in enumerate(self._steep, start=size + exponentials - len(self._steep)):
            costs[index] = energy[node].value(float(silence[node]))
        costs[-1] = -1.0
        return costs

    def inequalities(self) -> tuple[csr_array, Vector]:
        network, capacities, size = self._network, self._capacities, len(self.base)
        owners = np.concatenate([network.senders, np.arange(self._nodes)])
        whole = csr_array((self.base, (owners, np.arange(size))))
        sending = whole @ diags_array((np.arange(size) < self._arcs).astype(np.float64))
        flows, supply = len(capacities.variables), csr_array(capacities.supply[:, None])
        unused = csr_array((size, len(self._steep)))
        caps = np.maximum(network.caps, 2 * _LEAST * self._arcs)
        rows: list[list[Any]] = [
            [-self._odd_slopes, None, -self._even, None, capacities.loads, None],
            [None, None, None, None, -capacities.conservation, supply],
            [None, whole, None, None, None, None],
            [None, sending, None, None, None, None],
            [-eye_array(size), None, None, unused, None, None],
            [None, None, None, None, -eye_array(flows), None],
        ]
        limits = [
            self._odd.sum(axis=1),  # (17)
            np.zeros(len(capacities.supply)),  # (10b)
            np.ones(self._nodes),  # (13)
            caps,
            np.log(self.base / _LEAST),
            np.zeros(flows),
        ]
        return from_blocks(rows), np.concatenate(limits)

    def exponentials(self) -> tuple[csr_array, Vector]:
        """Triples (exponent, 1, e), each of which must lie in the exponential cone."""
        count = self._exponents.shape[0]
        unused = csr_array((count, len(self._capacities.variables) + 1))
        stacked = from_blocks(
            [[-self._exponents, None, None], [None, None, unused], [None, -eye_array(count), None]]
        )
        interleaved = np.arange(3 * count).reshape(3, count).T.ravel()
        return stacked[interleaved], np.tile([0.0, 1.0, 0.0], count)
