"""The controller of `central` tuning: re-plans from the nodes' link reports (the paper's Fig. 2).

It does no I/O, so the emulator and the lab's management network drive the same object. Of the
scenario it uses the names, roles, caps and energy costs, but not the links.
"""

import msgspec

from controller import planning
from controller.configure import assignments, problem_for
from controller.planning import Plan
from controller.scenario import Scenario
from firmware.protocols.flow.tuning.assigned import LinkReport
from firmware.wire.addresses import assign_addresses
from radio.topology import Topology

REPLAN_SLOTS = 1000
_REPORT_LIFE_SLOTS = 3000
_MIN_DELIVERY = 0.01
_WARM_PLANS = 4
"""After so many plans that start from the last one, search afresh: the optimum may have moved."""


class CentralController:
    def __init__(self, scenario: Scenario) -> None:
        self.plan: Plan | None = None
        self._scenario = scenario
        self._addresses = assign_addresses(scenario.topology.nodes)
        self._names = {address: name for name, address in self._addresses.items()}
        self._reports: dict[str, tuple[int, LinkReport]] = {}
        self._plans_made = 0

    def receive(self, message: bytes, slot: int) -> None:
        """Take a node's report. A malformed one is ignored."""
        try:
            report = msgspec.json.decode(message, type=LinkReport)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return
        if report.address in self._names:
            self._reports[self._names[report.address]] = slot, report

    def replan(self, slot: int) -> dict[int, bytes]:
        """Return a message for each node, by address; or none, if no sink can be reached yet."""
        topology = self._reported_topology(slot)
        if self._scenario.source in topology.absent:
            return {}
        problem = problem_for(self._scenario, topology)
        if not problem.sinks:
            return {}
        warm = self.plan is not None and self._plans_made % (_WARM_PLANS + 1)
        plan = planning.plan_for_running(problem, self.plan.access if self.plan and warm else None)
        if not plan.rate:
            return {}
        self.plan = plan
        self._plans_made += 1
        return {
            self._addresses[name]: msgspec.json.encode(assignment)
            for name, assignment in assignments(self._scenario, plan).items()
        }

    def _reported_topology(self, slot: int) -> Topology:
        fresh = {
            name: report
            for name, (report_slot, report) in sorted(self._reports.items())
            if slot - report_slot < _REPORT_LIFE_SLOTS
        }
        links = {
            (self._names[sender], receiver): max(delivery, _MIN_DELIVERY)
            for receiver, report in fresh.items()
            for sender, delivery in report.deliveries.items()
            if sender in self._names and sender != report.address
        }
        nodes = self._scenario.topology.nodes
        return Topology(nodes, links, absent=frozenset(nodes).difference(fresh))
