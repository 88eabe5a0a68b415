"""Whether a run of `flow` stayed far below its plan, and why."""

from collections.abc import Iterator
from dataclasses import dataclass

from controller import planning
from controller.configure import problem_for
from controller.experiment.result import EmulationResult
from controller.planning import Plan
from controller.scenario import Scenario
from firmware.errors import listing

FAR_BELOW = 0.6
FEW_GENERATIONS = 10
"""Throughput counts whole generations, so with fewer it is too coarse to judge."""
_LARGE_LOSS = 0.8
"""A stage that keeps less than this is named. Of two that give `FAR_BELOW`, one always does."""
_SETTLING_SLOTS = 10_000
_WEAK_RETURN = 0.15
_MUCH_FLOW = 0.2
_MANY_SPARE = 0.25
_QUICK_PLAN_PAIRS = 400
"""Nodes times sinks. Beyond it, planning would keep the summary waiting."""


@dataclass(frozen=True)
class Shortfall:
    plan: Plan
    share: float
    causes: tuple[str, ...]


def find_shortfall(scenario: Scenario, result: EmulationResult, endless: bool) -> Shortfall | None:
    """For a network that did not change. None also if the run is too short to tell."""
    measured_slots = result.slots / 2 if endless else result.slots
    least_symbols = FEW_GENERATIONS * result.coding["generation_size"]
    if result.protocol != "flow" or measured_slots < least_symbols:
        return None
    problem = problem_for(scenario)
    if len(scenario.topology.nodes) * len(scenario.sinks) <= _QUICK_PLAN_PAIRS:
        plan = planning.plan_for_running(problem)
    else:
        plan = planning.plan(problem, "heuristic")
    if plan.rate * measured_slots < least_symbols or result.throughput >= FAR_BELOW * plan.rate:
        return None
    return Shortfall(plan, result.throughput / plan.rate, tuple(_causes(scenario, result, plan)))


def _causes(scenario: Scenario, result: EmulationResult, plan: Plan) -> Iterator[str]:
    allowed = plan.rate if result.model_rate is None else result.model_rate
    tunes = result.tuning not in ("planned", "fixed")
    if allowed < _LARGE_LOSS * plan.rate:
        whose = "the probabilities that tuning ended with" if tunes else "the given probabilities"
        yield f"{whose} allow only {allowed / plan.rate:.0%} of the plan"
    if result.throughput < _LARGE_LOSS * allowed:
        yield _transport_loss(result)
    if tunes and result.slots < _SETTLING_SLOTS:
        yield "tuning takes thousands of slots from a cold start, which --tuning planned saves"
    if unanswered := _unanswered_links(scenario, plan):
        yield (
            f"the plan relies on links with little or no way back ({listing(unanswered)}), "
            "so feedback has to go round by other nodes"
        )


def _transport_loss(result: EmulationResult) -> str:
    frames, window = result.frames, result.coding["window"]
    spare = frames["spare_frames"] / max(frames["spare_frames"] + frames["paced_frames"], 1)
    if spare > _MANY_SPARE:
        return (
            f"no one had asked for {spare:.0%} of the packets sent: nodes had no route, or the "
            f"window of {window} was waiting for acknowledgements"
        )
    return "much of what the probabilities allow went on start-up or on packets that added nothing"


def _unanswered_links(scenario: Scenario, plan: Plan) -> list[str]:
    links = scenario.topology.links
    return sorted(
        {
            f"{sender} to {receiver}"
            for flow in plan.flows.values()
            for (sender, receiver), amount in flow.items()
            if amount > _MUCH_FLOW * plan.rate and links.get((receiver, sender), 0) < _WEAK_RETURN
        }
    )
