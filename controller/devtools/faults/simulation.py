"""One run: faults while safety is checked, then healing, after which the network must finish."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from msgspec.structs import replace

from controller.configure import node_configs, settings_for
from controller.devtools.faults.case import Case
from controller.devtools.faults.checks import Safety, Violation
from controller.devtools.faults.datagrams import Datagrams
from controller.devtools.faults.injector import Injector
from controller.devtools.faults.outboxes import Outboxes
from controller.devtools.faults.patience import Patience
from controller.devtools.faults.promise import AMPLE_PATIENCE_SLOTS, is_impatient
from controller.devtools.faults.runners import Runners
from controller.devtools.faults.series import Series
from controller.devtools.faults.workload import Workload
from controller.experiment.clocks import drifting_clocks
from controller.experiment.side_channel import side_channel_hooks
from firmware.config import SESSION_MODULUS, SESSION_STEP, NodeConfig
from firmware.node import Node
from hil.emulator.emulator import Emulator
from hil.emulator.hooks import Hooks
from hil.emulator.node_states import NodeStates

STALL_SLOTS = 30_000
"""A healed network hangs if nothing moves for this long, beyond the source's patience."""
_USUAL_PROBABILITY = 0.1
"""A lower cap stretches that time in proportion."""
_QUIET_PROBABILITY = 0.004
_QUIET_SLOTS = 3000
_MOST_SLOTS = 2_000_000
_STRIDE_SLOTS = 100
_KEY = b"the fault simulation's key"


@dataclass(frozen=True)
class Outcome:
    seed: int
    slots: int
    sent_again: tuple[str, ...]
    """The files that were begun before the promise held, and did not reach every live sink."""
    violation: str | None


def simulate(case: Case, hooks: Sequence[Hooks] = ()) -> Outcome:
    with TemporaryDirectory(prefix="alohamesh-faults-") as folder:
        simulation = _Simulation(case, Path(folder), hooks)
        violation = None
        with closing(simulation.workload):
            try:
                simulation.run()
            except Violation as error:
                violation = str(error)
            except Exception:
                violation = f"an exception was raised\n{traceback.format_exc().rstrip()}"
    return Outcome(case.seed, simulation.mesh.slot, simulation.sent_again, violation)


def _workload(case: Case, folder: Path) -> Workload:
    if case.load == "datagrams":
        return Datagrams(case, folder)
    return Outboxes(case, folder) if case.senders else Series(case, folder)


class _Simulation:
    def __init__(self, case: Case, folder: Path, hooks: Sequence[Hooks]) -> None:
        self._case, scenario = case, case.scenario
        self._settings = settings = settings_for(scenario, None, case.authenticated, case.protocol)
        configs = node_configs(scenario, settings, case.tuning, protocol=case.protocol)
        last_session = case.first_boot * SESSION_STEP % SESSION_MODULUS
        configs = {name: replace(c, last_session=last_session) for name, c in configs.items()}
        cap = min(config.max_probability for config in configs.values())
        self._stall_slots = round(STALL_SLOTS * max(_USUAL_PROBABILITY / cap, 1))
        self.workload = workload = _workload(case, folder)
        self.sent_again: tuple[str, ...] = ()
        self._safety = Safety(workload.sent)
        checks = [self._safety] if case.senders else [self._safety, Patience(case)]
        side_channel = side_channel_hooks(scenario, case.tuning)
        hooks = [Injector(case), *checks, workload, *side_channel, *hooks]
        key = _KEY if case.authenticated else None
        self.mesh: Emulator | Runners
        if case.real_time:
            states = NodeStates(case.seed, key, self._make_node)
            self.mesh = Runners(case, configs, states, workload, hooks)
        else:
            self.mesh = Emulator(
                scenario.topology,
                configs,
                case.seed,
                backoff_steps=scenario.backoff_steps,
                clocks=drifting_clocks(scenario, case.seed, settings.frame_bytes),
                feed=workload.feed,
                consumers=workload.consumers,
                hooks=hooks,
                key=key,
                make_node=self._make_node,
            )

    def run(self) -> None:
        self.mesh.run(self._case.healing_slot + 1)
        self._safety.audit()
        if self._case.lost_source_slot is not None:
            self._await_quiet()
            self.mesh.power(self._case.scenario.source, on=True)
        self._await_verdicts()
        self.sent_again = self.workload.send_again()
        if self.sent_again and is_impatient(self._case):
            self._restart_source_with_patience()
        self._await_verdicts()
        self._await(lambda: not self.workload.unserved_sinks(), "a live sink never gets it all")
        self._await_agreement()
        self._await_quiet()
        self._safety.audit()

    def _restart_source_with_patience(self) -> None:
        self._settings = replace(self._settings, patience_slots=AMPLE_PATIENCE_SLOTS)
        configs, source = self.mesh.configs, self._case.scenario.source
        configs[source] = replace(configs[source], settings=self._settings)
        self.mesh.reboot(source)

    def _await_verdicts(self) -> None:
        """For a dead sink, a sender may wait in proportion to the time that its clock has run."""
        patience_slots, share = self._settings.patience_slots, 3 if self._case.lost_sink else 0
        self._await(self.workload.is_over, "the transfer hangs", patience_slots, share)

    def _await_agreement(self) -> None:
        def settled() -> bool:
            if not self._case.goes_by_flow:  # A relay need not fetch what all the sinks have.
                return not self.workload.half_done()
            return len({node.snapshot().transfer.status for node in self._nodes()}) == 1

        self._await(settled, "the nodes never agree that the transfer is over")
        for sink in self.workload.half_done():
            raise Violation(f"{sink} still waits for the rest of something that is over")

    def _await_quiet(self) -> None:
        def stays_quiet() -> bool:
            frames = self._safety.frames
            self.mesh.run(_QUIET_SLOTS)
            allowed = _QUIET_PROBABILITY * _QUIET_SLOTS * len(self.mesh.stations)
            return self._safety.frames - frames <= allowed

        self._await(stays_quiet, "the mesh never falls quiet")

    def _await(
        self, done: Callable[[], bool], complaint: str, grace_slots: int = 0, grace_share: int = 0
    ) -> None:
        mesh, case = self.mesh, self._case
        leapt = case.leapt_slots(case.senders or (case.scenario.source,), range(_MOST_SLOTS))
        progress, moved_slot = self._progress(), mesh.slot
        while not done():
            mesh.run(_STRIDE_SLOTS)
            if (now := self._progress()) != progress:
                progress, moved_slot = now, mesh.slot
            limit_slots = self._stall_slots + max(grace_slots, grace_share * (moved_slot + leapt))
            if mesh.slot - moved_slot > limit_slots:
                raise Violation(f"{complaint}: nothing has moved since slot {moved_slot}")
            if mesh.slot > _MOST_SLOTS:
                raise Violation("the transfer never ends")

    def _progress(self) -> object:
        """Changes when a sink delivers a block, or the source hears of it.

        Also when a relay gains a packet, if a sink is dead: it may be fetching for that sink.
        """
        moved = [self._safety.blocks]
        if self._case.lost_sink:
            moved += [node.counters.innovative_packets for node in self._nodes()]
        source = self.mesh.stations.get(self._case.scenario.source)
        if source is None or self._case.senders:  # Its snapshot would flit between topics.
            return moved
        transfer = source.node.snapshot().transfer
        return moved, transfer.in_flight.start, transfer.acknowledged, transfer.failed

    def _nodes(self) -> list[Node]:
        return [station.node for station in self.mesh.stations.values()]

    def _make_node(
        self, config: NodeConfig, seed: int, key: bytes | None, epochs: Mapping[int, int] | None
    ) -> Node:
        """As a node would be after a long life, with its counters close to wrapping."""
        case = self._case
        boot = abs(case.first_boot + config.boot * case.boot_step)
        first = 0 if config.boot else case.first_generation
        return Node(replace(config, boot=boot, first_generation=first), seed, key, epochs)
