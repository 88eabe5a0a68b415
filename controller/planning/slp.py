"""Sequential linear programming: the climb to a local optimum behind `auto`.

Each step linearises the capacities (10c) in p and solves for the best p within a box. Every
p_iJ has its own side of the box, which widens while it keeps moving one way and halves when it
turns back. That needs one warm linear program a step, and does not zigzag as one radius does.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, vstack

from controller.planning.capacities import Capacities, from_blocks
from controller.planning.highs import INFINITY, new_solver, solve
from controller.planning.network import Flows, Indices, Vector

_WIDEN, _NARROW, _WIDEST = 1.3, 0.5, 0.25
_THRIFT = 3e-6
"""Sending costs this times ln(p + _HUSHED), in units of about the rate. That is too little to cost
any rate, but it silences idle nodes and, being concave, gathers the flow on few relays."""
_HUSHED = 0.01
_MAX_STEPS = 60
_ROWWISE, _MINIMISE = 2, 1


@dataclass(frozen=True)
class Point:
    p: Vector
    rate: float
    objective: float
    flows: Flows
    prices: Vector
    """For each node, the relative gain in rate per relative gain in its capacity."""
    interference_prices: Vector
    """For each node, the rate that others lose per unit of its probability."""


class _Tangent:
    """Every term of (10c), and every variable, as an affine function of the variables.

    The variables are p, the flows and the rate. Only the values change from step to step.
    """

    def __init__(self, capacities: Capacities, movable: NDArray[np.bool_]) -> None:
        self._capacities = capacities
        network, arcs = capacities.network, np.flatnonzero(movable)
        width = len(network.arcs) + len(capacities.variables) + 1
        # Raising p_iJ raises its own factor and, by (10d), lowers q_i. Entries name the factor.
        factors = np.concatenate([arcs, len(network.arcs) + network.senders[arcs]])
        harming = np.flatnonzero(movable[capacities.harmful])
        factors = np.concatenate([factors, capacities.first_harm + harming])
        variables = np.concatenate([arcs, arcs, capacities.harmful[harming]])
        shape = capacities.powers.shape[1], width
        naming = csr_array((factors + 1.0, (factors, variables)), shape)
        pattern = capacities.powers @ naming
        self._factors = pattern.data.astype(np.intp) - 1
        self._terms = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))
        signs = np.where(np.arange(capacities.first_harm) < len(network.arcs), 1.0, -1.0)
        self._signs = np.concatenate([signs, -capacities.harms])[self._factors]
        self.slopes = csr_array(vstack([pattern, eye_array(width, format="csr")], format="csr"))
        self.offsets = np.zeros(self.slopes.shape[0])

    def touch(self, p: Vector, terms: Vector) -> None:
        slopes = self._signs * terms[self._terms] / self._capacities.factors(p)[self._factors]
        self.slopes.data[: len(slopes)] = slopes
        moments = slopes * p[self.slopes.indices[: len(slopes)]]
        self.offsets[: len(terms)] = terms - np.bincount(self._terms, moments, len(terms))


class Linearisation:
    """The linear program around a point.

    Few of the 2^forwarders rows of a node ever bind, so they are added only once violated.
    """

    def __init__(self, capacities: Capacities) -> None:
        self.capacities, self.network = capacities, capacities.network
        network, supply = self.network, csr_array(capacities.supply[:, None])
        self._arcs = len(network.arcs)
        self.movable = np.isin(network.senders, capacities.senders)
        """The hyperarcs of nodes that have forwarders. The rest are best left at their floors."""
        self._tangent = _Tangent(capacities, self.movable)
        self._solver = new_solver(simplex_scale_strategy=0)
        self._basis: Any = None
        self._unit = network.rate_scale
        """Flows are counted in this, so that tolerances are relative ones."""
        choosy = [node for node, arcs in enumerate(network.arcs_of) if len(arcs) > 1]
        totals = csr_array((np.ones(self._arcs), (network.senders, np.arange(self._arcs))))[choosy]
        blocks = [
            [None, totals, None, None],
            [None, None, -capacities.conservation, supply],
            [-capacities.coefficients, None, capacities.loads, None],
        ]
        self._all_rows = from_blocks(blocks)
        """The caps, (10b) and (10c), over the terms and then the variables."""
        self._caps = network.caps[choosy]
        self._first_load = len(choosy) + len(capacities.supply)
        sizes = np.diff(capacities.loads.indptr)
        ends_group = np.append(sizes[1:] == 1, True) & (sizes >= np.roll(sizes, 1))
        self._select(np.flatnonzero((sizes == 1) | ends_group))

    def step(self, p: Vector, reach: Vector | float) -> tuple[Vector, float]:
        """The best p within `reach` of `p` by the linear model, and the objective it predicts."""
        network = self.network
        gradient = self._energy_gradient(p)
        values, _ = self._solve(p, reach, gradient)
        moved = network.within_bounds(values[: self._arcs])
        cost = network.energy_cost(p) + float(gradient @ (moved - p))
        return moved, float(values[-1]) * self._unit - cost

    def measure(self, p: Vector) -> Point:
        """The true rate of `p` on these routes."""
        capacities, nodes = self.capacities, len(self.network.names)
        values, duals = self._solve(p, 0.0, np.zeros(self._arcs))
        amounts, rate = values[self._arcs : -1] * self._unit, float(values[-1]) * self._unit
        row_prices = np.zeros(len(capacities.senders))
        row_prices[self._chosen] = -duals[self._first_load :]
        worth = row_prices * (capacities.loads @ amounts) / max(rate, 1e-300)
        term_worth = (row_prices @ capacities.coefficients) * capacities.terms(p)
        gains = (term_worth @ capacities.powers) / capacities.factors(p)
        harm_done = capacities.harms * gains[capacities.first_harm :]
        return Point(
            p=p,
            rate=rate,
            objective=rate - self.network.energy_cost(p),
            flows=capacities.named(amounts),
            prices=np.bincount(capacities.senders, worth, nodes).astype(np.float64),
            interference_prices=gains[self._arcs : self._arcs + nodes]
            + np.bincount(capacities.harmful, harm_done, nodes),
        )

    def kkt_residual(self, point: Point) -> float:
        """What the linear model could still gain anywhere, as a share of the rate.

        By duality this is the least total violation of stationarity and complementary slackness
        that any multipliers leave. It is zero exactly at a KKT point.
        """
        gain = max(self.step(point.p, 1.0)[1] - point.objective, 0.0)
        return gain / max(point.rate, 1e-3 * self._unit)

    def _select(self, chosen: Indices) -> None:
        self._chosen = chosen
        always = np.arange(self._first_load)
        self._rows = self._all_rows[np.concatenate([always, self._first_load + chosen])]

    def _energy_gradient(self, p: Vector) -> Vector:
        silence = np.maximum(self.network.silence(p), 1e-6)
        gradient = np.zeros(len(self.network.names))
        for node, cost in self.network.energy.items():
            gradient[node] = cost.elasticity(float(silence[node])) / silence[node]
        return gradient[self.network.senders]

    def _solve(self, p: Vector, reach: Vector | float, gradient: Vector) -> tuple[Vector, Vector]:
        solver, tangent, terms = self._solver, self._tangent, self.capacities.terms(p)
        tangent.touch(p, terms / self._unit)
        self._load(p, np.where(self.movable, reach, 0.0), gradient)
        values, duals = solve(solver)
        while len(violated := self._violated(values)):
            added = self._all_rows[self._first_load + violated]
            rows, upper = added @ tangent.slopes, -(added @ tangent.offsets)
            lower = np.full(len(upper), -INFINITY)
            solver.addRows(len(upper), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
            self._select(np.concatenate([self._chosen, violated]))
            values, duals = solve(solver)
        self._basis = solver.getBasis()
        return values, duals

    def _violated(self, values: Vector) -> Indices:
        """Of the rows not yet in the program, each sender's most violated one."""
        tangent = self._tangent
        excess = (self._all_rows @ (tangent.slopes @ values + tangent.offsets))[self._first_load :]
        excess[self._chosen] = 0
        violated = np.flatnonzero(excess > 1e-7)
        violated = violated[np.argsort(-excess[violated], kind="stable")]
        return violated[np.unique(self.capacities.senders[violated], return_index=True)[1]]

    def _load(self, p: Vector, reach: Vector, gradient: Vector) -> None:
        network = self.network
        rows, limits = self._rows @ self._tangent.slopes, -(self._rows @ self._tangent.offsets)
        limits[: len(self._caps)] = self._caps
        rise = reach
        if network.energy:
            # Such a cost is infinite at q = 0, so its node goes at most half way there.
            halfway = network.spread(network.silence(p)[: len(network.names)]) / 2
            rise = np.where(gradient > 0, np.minimum(reach, halfway), reach)
        others = np.zeros(rows.shape[1] - self._arcs)
        lower = np.concatenate([np.maximum(p - reach, np.minimum(network.floors, p)), others])
        highest = np.maximum(network.caps[network.senders], p)
        upper = np.concatenate([np.minimum(p + rise, highest), others + INFINITY])
        thrift = _THRIFT / (p + _HUSHED)
        costs = np.concatenate([gradient / self._unit + thrift, others[1:], [-1.0]])
        self._solver.passModel(
            *(len(costs), len(limits), rows.nnz, _ROWWISE, _MINIMISE, 0.0),
            *(costs, lower, upper, np.full(len(limits), -INFINITY), limits),
            *(rows.indptr, rows.indices, rows.data, np.zeros(len(costs), np.int32)),
        )
        if self._basis is not None:
            self._solver.setBasis(self._basis)


def climb(model: Linearisation, start: Vector, reach: float, tolerance: float) -> Point:
    """Step until predictions and truth agree within the relative `tolerance`."""
    p = model.network.within_bounds(start * model.movable)
    box, last_move = np.full(len(p), reach), np.zeros(len(p))
    predictions: list[float] = []
    for _ in range(_MAX_STEPS):
        moved, prediction = model.step(p, box)
        move, p = moved - p, moved
        turn = move * last_move
        box[turn < -1e-18] *= _NARROW
        box[(turn > 0) & (np.abs(move) > 0.99 * box)] *= _WIDEN
        box = np.minimum(box, _WIDEST)
        last_move = np.where(np.abs(move) > 1e-9, move, last_move)
        predictions = [*predictions[-2:], prediction]
        if len(predictions) == 3 and np.ptp(predictions) <= tolerance * abs(prediction):
            point = model.measure(p)
            if prediction - point.objective <= 2 * tolerance * abs(prediction):
                return point
            # The steps are too long for the linear model: rival paths are taking turns.
            box = np.minimum(box, np.abs(move).max() * _NARROW)
            predictions = predictions[-1:]
    return model.measure(p)
