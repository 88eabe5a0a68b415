"""The planning methods, by name. Each imports its solver only when it is chosen."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from controller.planning.problem import FEW_SINKS, Problem
from controller.planning.result import Plan
from firmware.errors import InputError
from firmware.protocols.flow.budget import MAX_SINKS
from hil.progress import OnProgress, ignore_progress

if TYPE_CHECKING:
    from controller.planning.network import Network, Vector

METHODS = ("auto", "sca", "dual", "global", "orthogonal", "heuristic")
TIME_LIMIT_S = 60.0
GAP = 0.002
_BLIND_TO_CAPTURE = (
    "This method chooses probabilities as if there were no capture, and the rate is theirs with "
    "it. Method auto allows for capture in choosing them."
)


def plan(
    problem: Problem,
    method: str = "auto",
    *,
    seed: int = 0,
    time_limit_s: float = TIME_LIMIT_S,
    gap: float = GAP,
    progress: OnProgress = ignore_progress,
) -> Plan:
    """Choose the probabilities that maximise the rate, less the energy cost.

    `seed` picks the random starts. `global` stops after `time_limit_s` of CPU time, or once its
    bound is within `gap` of the rate. If a sink cannot be reached, all nodes stay silent.
    """
    from controller.planning.baselines import plan_heuristic, plan_orthogonal
    from controller.planning.evaluation import assess, evaluate
    from controller.planning.network import Network

    if method not in METHODS:
        raise InputError(f"unknown planning method {method!r}; choose from {', '.join(METHODS)}")
    seed %= 2**64  # numpy takes no negative seed
    network = Network.of(problem)
    if network.capture and method == "global":
        raise InputError(
            "method global proves its bound only where any overlap destroys a frame; "
            "use method auto, or leave out propagation.capture_db"
        )
    if network.capture and method in ("sca", "dual", "heuristic"):
        chosen = plan(problem.without_capture(), method, seed=seed, progress=progress)
        judged = evaluate(problem, chosen.access)
        return replace(judged, method=method, notes=(*judged.notes, _BLIND_TO_CAPTURE))
    if method == "auto" and len(network.sinks) > FEW_SINKS:
        from controller.planning.broadcast import climb_order, plan_broadcast

        return _refined(problem, network, plan_broadcast(network, seed, progress), climb_order)
    check_sink_count(problem, method)
    routes = network.routes()
    if not routes or not all(routes.values()):
        silent = assess(network, routes, network.floors, method)
        return replace(silent, bound=silent.objective) if method == "global" else silent
    match method:
        case "orthogonal":
            return plan_orthogonal(network, routes)
        case "heuristic":
            return plan_heuristic(network, routes)
        case "sca":
            from controller.planning.sca import plan_sca

            return plan_sca(network, routes, seed, progress)
        case "dual":
            from controller.planning.dual import plan_dual

            return plan_dual(problem, progress=progress)
        case "global":
            from controller.planning.certify import plan_global

            return plan_global(network, routes, seed, time_limit_s, gap)
    from controller.planning.search import search, search_near, thorough

    best = search(network, routes, thorough(network, routes), seed, progress)
    found = assess(network, routes, best.p, method)
    return _refined(problem, network, found, lambda near, p: search_near(near, routes, p).p)


def _refined(
    problem: Problem, network: "Network", found: Plan, climb: "Callable[[Network, Vector], Vector]"
) -> Plan:
    from controller.planning.summed_interference import refine

    steady = network.capture and not network.capture.rayleigh
    return refine(problem, network, found, climb) if steady and found.rate else found


def check_sink_count(problem: Problem, method: str) -> None:
    """For the methods that have flow variables for each sink."""
    if len(problem.sinks) > MAX_SINKS:
        raise InputError(
            f"method {method} plans for at most {MAX_SINKS} sinks, not {len(problem.sinks)}; "
            "methods auto and given take any number"
        )
