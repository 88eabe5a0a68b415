"""The real-time runner at every node, on virtual time and a simulated channel.

A runner blocks only in its radio's `receive`. This radio returns at once and notes how long it was
asked to wait, so one thread can play every runner, and a seed replays exactly.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import cast

from msgspec.structs import replace

from controller.devtools.faults.case import Case, Kind
from controller.devtools.faults.workload import Workload
from firmware.config import NodeConfig
from firmware.events import Event
from hil.emulator.hooks import Controls, Hooks, overriding
from hil.emulator.node_states import NodeStates
from hil.runner.runner import Runner
from hil.runner.slots import timing_for
from hil.station import Station
from radio.base import Capabilities, Radio, Reception
from radio.channels.registry import CHANNELS, default_channel
from radio.topology import Change, NodeChange
from radio.url import RadioDescription

_SLOT_NS = 1_000_000
"""Short, as an idle runner polls every 20 ms."""
_BUSY_SHARE = 0.7
"""Of a slot, for a full frame."""
_STEP_NS = 1_000
"""The CPU time of a step."""
_USUAL_LATENESS_SLOTS, _OVERLOADED_LATENESS_SLOTS = 0.01, 1.0
"""How late a sleeping process wakes, on average."""
_BUFFERED_FRAMES = 64


class _Host(Radio):
    """One life of one node: its crystal, and its radio."""

    def __init__(
        self,
        frame_bytes: int,
        rate: float,
        now_ns: Callable[[], int],
        emit: Callable[[bytes], None],
    ) -> None:
        self.capabilities = Capabilities(frame_bytes, holds_slot=True)
        self._rate, self._now_ns, self._emit = rate, now_ns, emit
        self._heard: deque[Reception] = deque(maxlen=_BUFFERED_FRAMES)
        self.plugged_in = True
        self.sleep_ns = 0
        """How long the last `receive` would have blocked."""
        self.wake_ns = 0

    @property
    def ready(self) -> bool:
        return self.plugged_in

    def clock_ns(self) -> int:
        return round(self._now_ns() * self._rate)

    def airtime_s(self, frame_bytes: int) -> float:
        return _BUSY_SHARE * _SLOT_NS / 1e9 * frame_bytes / self.capabilities.frame_bytes

    def send(self, frame: bytes) -> bool:
        self._emit(frame)
        return True

    def hear(self, frame: bytes, rssi_dbm: float | None) -> None:
        if self.plugged_in:
            self._heard.append(Reception(frame, self.clock_ns(), rssi_dbm))

    def receive(self, timeout_s: float) -> Reception | None:
        if self._heard:
            return self._heard.popleft()
        self.sleep_ns = math.ceil(timeout_s * 1e9 / self._rate)
        return None

    def close(self) -> None:
        self._heard.clear()


class Runners:
    """Has as much of the emulator's `Controls` as the simulation's hooks use."""

    def __init__(
        self,
        case: Case,
        configs: Mapping[str, NodeConfig],
        states: NodeStates,
        workload: Workload,
        hooks: Sequence[Hooks],
    ) -> None:
        self._case, self._states, self._workload = case, states, workload
        topology = case.scenario.topology
        self.slot, self.names, self.configs = 0, topology.nodes, dict(configs)
        self.channel = CHANNELS.find(default_channel(topology))(topology, case.seed)
        self.stations: dict[str, Station] = {}
        self._hosts: dict[str, tuple[_Host, Runner]] = {}
        self._random = Random(f"{case.seed}/runners")
        self._now_ns = 0
        self._agenda: list[tuple[int, int, Callable[[], None]]] = []
        self._order = count()
        self._on_air: list[tuple[int, set[int]]] = []
        """Each frame's sender, and the nodes that overlap it."""
        self._incidents = {
            name: [incident for incident in case.incidents if name in incident.nodes]
            for name in self.names
        }
        for hook in hooks:
            hook.emulator = cast(Controls, self)
        self._hooks = {
            method: overriding(hooks, method)
            for method in ("on_slot", "on_transmit", "on_receive", "on_event", "on_change")
        }
        for name in self.names:
            self._start(name)

    def run(self, slots: int) -> None:
        agenda = self._agenda
        for _ in range(slots):
            for on_slot in self._hooks["on_slot"]:
                on_slot(self.slot)
            end_ns = (self.slot + 1) * _SLOT_NS
            while agenda and agenda[0][0] < end_ns:
                self._now_ns, _, action = heappop(agenda)
                action()
            self._now_ns, self.slot = end_ns, self.slot + 1

    def fill_window(self, source: str) -> None:
        """A runner does this at each step."""

    def inject(self, name: str, frame: bytes, rssi_dbm: float | None = None) -> None:
        if name in self._hosts:
            self._hosts[name][0].hear(frame, rssi_dbm)
            self._wake(name, _STEP_NS)

    def apply(self, changes: Sequence[Change]) -> None:
        self.channel.apply(changes)
        for change in changes:
            if isinstance(change, NodeChange):
                if change.action != "join" and change.node in self._hosts:
                    del self._hosts[change.node]
                    self.stations.pop(change.node).switch_off()
                if change.action != "leave" and change.node not in self._hosts:
                    self._start(change.node)
            for on_change in self._hooks["on_change"]:
                on_change(change)

    def reboot(self, name: str) -> None:
        self.apply([NodeChange(self.slot, name, "reboot")])

    def power(self, name: str, on: bool) -> None:
        self.apply([NodeChange(self.slot, name, "join" if on else "leave")])

    def _start(self, name: str) -> None:
        config, scenario = self.configs[name], self._case.scenario
        frame_bytes, drift = config.settings.frame_bytes, scenario.clocks.drift_ppm / 1e6
        rate = 1 + self._random.uniform(-drift, drift)
        host = _Host(frame_bytes, rate, lambda: self._now_ns, partial(self._emit, name))
        if scenario.clocks.synchronise:
            radio = RadioDescription(host.capabilities, host.airtime_s, host.delivery_time_s)
            config = replace(config, timing=timing_for(radio, _SLOT_NS, frame_bytes))
        self.stations[name] = station = Station(
            self._states.start(name, config),
            partial(self._report, name),
            self._workload.feed if name == scenario.source else None,
            self._workload.consumers.get(name),
        )
        self._hosts[name] = host, Runner(station, host, _SLOT_NS, clock_ns=host.clock_ns)
        self._wake(name, self._random.randrange(_SLOT_NS))

    def _at(self, time_ns: int, action: Callable[[], None]) -> None:
        heappush(self._agenda, (time_ns, next(self._order), action))

    def _end_of(self, name: str, kind: Kind) -> int:
        """The slot in which such an incident ends, or 0 if none is under way."""
        for incident in self._incidents[name]:
            if incident.kind == kind and incident.slot <= self.slot < incident.end_slot:
                return incident.end_slot
        return 0

    def _wake(self, name: str, wait_ns: int) -> None:
        """After this wait and the scheduler's delay, unless it wakes sooner anyway."""
        host = self._hosts[name][0]
        overloaded = self._end_of(name, "overload")
        mean_slots = _OVERLOADED_LATENESS_SLOTS if overloaded else _USUAL_LATENESS_SLOTS
        wake_ns = (
            self._now_ns + wait_ns + round(self._random.expovariate(1 / mean_slots) * _SLOT_NS)
        )
        wake_ns = max(wake_ns, self._end_of(name, "stall") * _SLOT_NS)
        if not host.wake_ns or wake_ns < host.wake_ns:
            host.wake_ns = wake_ns
            self._at(wake_ns, partial(self._step, name, host))

    def _step(self, name: str, host: _Host) -> None:
        current, runner = self._hosts.get(name, (None, None))
        if current is not host or runner is None or host.wake_ns != self._now_ns:
            return
        host.plugged_in = not self._end_of(name, "unplugged")
        host.wake_ns = host.sleep_ns = 0
        runner.step()
        if host.sleep_ns:
            self._wake(name, host.sleep_ns)
        else:
            host.wake_ns = self._now_ns + _STEP_NS
            self._at(host.wake_ns, partial(self._step, name, host))

    def _report(self, name: str, event: Event) -> None:
        self._states.note(name, event)
        for on_event in self._hooks["on_event"]:
            on_event(self.slot, name, event)

    def _emit(self, name: str, frame: bytes) -> None:
        index = self.names.index(name)
        on_air = index, {other for other, _ in self._on_air} - {index}
        for other, overlapping in self._on_air:
            overlapping |= {index} - {other}
        self._on_air.append(on_air)
        self.channel.key_up(index)
        for on_transmit in self._hooks["on_transmit"]:
            on_transmit(self.slot, name, frame)
        airtime_ns = round(self._hosts[name][0].airtime_s(len(frame)) * 1e9)
        self._at(self._now_ns + airtime_ns, partial(self._land, on_air, frame))

    def _land(self, on_air: tuple[int, set[int]], frame: bytes) -> None:
        self._on_air = [other for other in self._on_air if other is not on_air]
        sender, overlapping = on_air
        for _, receiver, rssi_dbm in self.channel.resolve([(sender, 0, frame)], overlapping):
            name, heard = self.names[receiver], frame
            for on_receive in self._hooks["on_receive"]:
                heard = heard and on_receive(self.slot, self.names[sender], name, heard)
            if heard:
                self.inject(name, heard, rssi_dbm)
