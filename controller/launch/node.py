"""One node of a scenario, run in real time until its job is done."""

import math
import time
from typing import Any

import msgspec

from controller.launch.assembly import Assembly
from controller.launch.setup import NodeRequest
from controller.scenario import Scenario
from firmware.node import Node
from hil.control.status import lack
from hil.runner.watch import Farewell
from hil.station import NodeFactory


class LabNode(Assembly):
    """A context manager. Call `run`, or `step` until `done`; `stop` may come from any thread."""

    def __init__(
        self, scenario: Scenario, request: NodeRequest, make_node: NodeFactory = Node
    ) -> None:
        super().__init__(scenario, request, make_node)
        self._farewell: Farewell | None = None
        self._deadline_s = time.monotonic() + (request.timeout_s or math.inf)

    def run(self) -> None:
        while not self.done:
            self.step()
        self.daemon.station.wait()

    def stop(self) -> None:
        self._ended_by = self._ended_by or "the node was stopped"

    def step(self) -> None:
        self.daemon.runner.step()
        if not self.daemon.station.is_busy:  # Until then another thread has the consumer.
            for chore in self._chores:
                chore()
        if time.monotonic() > self._deadline_s:
            self._ended_by = f"the time limit of {self._request.timeout_s:g} s passed"
        elif self._stream_is_lost():
            self._ended_by = "no sink can take any more of it"
        elif self._farewell is None:
            self._farewell = self._begin_farewell()
        elif self._farewell.is_over():
            self._ended_by = "its job is done"

    @property
    def failure(self) -> str | None:
        """Why what this node was started to do was not achieved."""
        sending, receiving, request = self.daemon.sending, self.daemon.receiving, self._request
        if sending is None or not (request.send or request.stream_in is not None):
            outcome = receiving.stream_outcome if receiving else None
            return outcome.failure if outcome and not request.stay else None
        failures = list(self._journal.failures)
        if pending := sending.pending:
            sinks = self.daemon.unacknowledged_sinks() or request.to or self._scenario.sinks
            known = sinks and self.daemon.node.protocol.confirms
            lacking = lack(sinks, pending) if known else f"sinks may lack {pending}"
            failures.append(f"{lacking}: {self._ended_by}")
        return "; ".join(failures) or None

    def summary(self) -> dict[str, Any]:
        status: dict[str, Any] = msgspec.to_builtins(self.daemon.status())
        unknown = not self.failure and any(o.unconfirmed for o in self._journal.outcomes)
        complete = None if unknown else self.failure is None
        return {"complete": complete, "failure": self.failure, **status}

    def _stream_is_lost(self) -> bool:
        """As in a pipe whose readers have all gone, even an endless input then ends."""
        if self._request.stream_in is None:
            return False
        transfer = self.daemon.node.snapshot().transfer
        return transfer.active and len(transfer.failed) == len(self._scenario.sinks)

    def _begin_farewell(self) -> Farewell | None:
        sending, receiving, request = self.daemon.sending, self.daemon.receiving, self._request
        if request.stay:
            return None
        if receiving and (outcome := receiving.stream_outcome):
            return Farewell(self.daemon, see_it_through=not outcome.failure)
        if sending and (request.send or request.stream_in is not None):
            return None if sending.pending else Farewell(self.daemon, see_it_through=False)
        return None
