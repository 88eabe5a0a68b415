"""Planning for a whole scenario, as `plan`, `sweep` and the Python API offer it."""

from collections.abc import Mapping
from dataclasses import replace

from controller import planning
from controller.configure import place, problem_for
from controller.inputs.text import quoted
from controller.planning.methods import GAP, METHODS, TIME_LIMIT_S
from controller.planning.result import Plan
from controller.scenario import Scenario, check_reachable
from firmware.errors import InputError
from hil.progress import OnProgress, ignore_progress

SCENARIO_METHODS = (*METHODS, "given", "running")
_NO_SENSING = "The model is of slotted Aloha: it leaves out carrier sensing. Emulation has it."


def plan(
    scenario: Scenario,
    method: str = "auto",
    *,
    seed: int = 0,
    time_limit_s: float = TIME_LIMIT_S,
    gap: float = GAP,
    progress: OnProgress = ignore_progress,
) -> Plan:
    """Find the probabilities that maximise the rate at slot 0, less the energy cost.

    Method `running` leaves room for acknowledgements, so its plan is the one that nodes can run.
    """
    if method not in SCENARIO_METHODS:
        known = ", ".join(SCENARIO_METHODS)
        raise InputError(f"unknown planning method {method!r}; choose from {known}")
    check_reachable(scenario, answers=method == "running")
    if method == "given":
        if scenario.access is None:
            raise InputError(f"{place(scenario)}method given needs an [access] probability")
        return evaluate(scenario, scenario.access)
    problem = problem_for(scenario)
    try:
        if method == "running":
            found = planning.plan_for_running(problem)
        else:
            found = planning.plan(
                problem, method, seed=seed, time_limit_s=time_limit_s, gap=gap, progress=progress
            )
    except InputError as error:
        raise InputError(f"{place(scenario)}{error}") from error
    return _with_caveats(scenario, found)


def evaluate(scenario: Scenario, access: Mapping[str, float]) -> Plan:
    """The model's rate for these probabilities, within each node's cap. Other nodes are silent."""
    for name, probability in access.items():
        if name not in scenario.topology.receivers:
            raise InputError(f"access: the scenario has no node {quoted(name)}")
        if not 0 <= probability <= 1:
            raise InputError(f"access: node {name!r} has {probability}, which is not from 0 to 1")
    problem = problem_for(scenario)
    caps = problem.max_probability
    capped = {name: min(p, caps.get(name, 1.0)) for name, p in access.items()}
    return _with_caveats(scenario, planning.evaluate(problem, capped))


def _with_caveats(scenario: Scenario, found: Plan) -> Plan:
    return replace(found, notes=(*found.notes, _NO_SENSING)) if scenario.backoff_steps else found
