"""`dual`: the nodes' own `DualTuner`s, run offline with no radio channel."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from random import Random
from statistics import fmean

import msgspec
from msgspec import structs

from controller.planning.dual_coordinator import SURROGATE_ITERATIONS, Coordinator, check_suitable
from controller.planning.evaluation import evaluate
from controller.planning.problem import Problem
from controller.planning.result import Plan
from firmware.config import NodeConfig, Settings
from firmware.energy import EnergyCost
from firmware.protocols.flow.neighbours import Neighbours
from firmware.protocols.flow.tuning.dual.messages import ANCHOR_TICK
from firmware.protocols.flow.tuning.dual.options import Options
from firmware.protocols.flow.tuning.dual.tuner import DualTuner
from firmware.wire.addresses import assign_addresses
from hil.progress import OnProgress, ignore_progress

SURROGATES = 200
"""The least. Up to `_MAX_EXTENSION` times as many are solved, while the objective still rises."""
_MAX_EXTENSION = 3
_RISE = 0.005
"""Of the rate, within the last quarter of the surrogates."""
_UNFINISHED = "The rate was still rising at the last surrogate; --method auto will do better."
_DEFAULTS = Options()
_objective = attrgetter("objective")


class DualNetwork:
    """A tuner for each node, and a side channel that carries and counts their messages."""

    def __init__(
        self,
        problem: Problem,
        options: Options = _DEFAULTS,
        surrogate_iterations: int = SURROGATE_ITERATIONS,
        start: Mapping[str, float] | None = None,
    ) -> None:
        check_suitable(problem.topology)
        self.messages = self.message_bytes = 0
        self._addresses = addresses = assign_addresses(problem.topology.nodes)
        sinks = tuple(addresses[sink] for sink in problem.sinks)
        settings = Settings(source=addresses[problem.source], sinks=sinks)
        self._tuners = {}
        for name, address in addresses.items():
            own = structs.replace(options, start_probability=start[name]) if start else options
            config = NodeConfig(
                name=name,
                address=address,
                settings=settings,
                tuning="dual",
                tuning_options=msgspec.to_builtins(own),
                max_probability=problem.max_probability.get(name, 1.0),
                energy=problem.energy.get(name, EnergyCost()),
            )
            self._tuners[address] = DualTuner(config, Neighbours(), Random(0))
        self._coordinator = Coordinator(addresses, problem.sinks, surrogate_iterations)
        self._carry(self._coordinator.describe(problem))

    def iterate(self, iterations: int) -> None:
        coordinator = self._coordinator
        for _ in range(iterations):
            for _ in range(3 if coordinator.next_tick == ANCHOR_TICK else 2):
                self._carry(coordinator.tick())

    def access(self) -> dict[str, float]:
        """The running averages within the present surrogate."""
        tuners = self._tuners
        return {name: tuners[at].average_probability for name, at in self._addresses.items()}

    def _carry(self, letters: Iterable[tuple[int, bytes]]) -> None:
        queue = deque(letters)
        while queue:
            address, message = queue.popleft()
            self.messages += 1
            self.message_bytes += len(message)
            tuner = self._tuners[address]
            tuner.receive_side(message, 0)
            if tuner.outbox:
                queue.extend(tuner.outbox)
                tuner.outbox.clear()


def plan_dual(
    problem: Problem,
    options: Options = _DEFAULTS,
    surrogates: int = SURROGATES,
    progress: OnProgress = ignore_progress,
) -> Plan:
    """With a constant step the surrogates' answers circle the optimum.

    So the plan is the best of them, or the mean of the later half if that is better.
    """
    network = DualNetwork(problem, options)
    plans = [evaluate(problem, network.access())]
    for done in range(1, _MAX_EXTENSION * surrogates + 1):
        network.iterate(SURROGATE_ITERATIONS)
        plans.append(evaluate(problem, network.access()))
        if done >= surrogates and not _is_rising(plans):
            break
        progress(done, max(surrogates, done + 1))
    later = plans[len(plans) // 2 :]
    mean = {name: fmean(plan.access[name] for plan in later) for name in problem.topology.nodes}
    best = max(*plans, evaluate(problem, mean), key=_objective)
    cost = (
        f"The nodes exchanged {network.messages:,} messages ({network.message_bytes:,} bytes) over "
        f"a side channel, in {done * SURROGATE_ITERATIONS:,} subgradient iterations."
    )
    notes = (*best.notes, cost, _UNFINISHED) if _is_rising(plans) else (*best.notes, cost)
    return replace(best, method="dual", iterates=tuple(map(_objective, plans)), notes=notes)


def _is_rising(plans: Sequence[Plan]) -> bool:
    earlier, best = (max(some, key=_objective) for some in (plans[: len(plans) * 3 // 4], plans))
    return best.objective > earlier.objective + _RISE * best.rate
