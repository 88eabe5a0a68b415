"""Inflicts a case's faults on an emulation, and heals them when their time is up."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from random import Random

from controller.devtools.faults.case import Case, Incident
from hil.emulator.hooks import Hooks
from radio.topology import Link, LinkChange
from radio.wrappers.faults import FrameMangler

_KEPT_FRAMES = 64


class Injector(Hooks):
    def __init__(self, case: Case) -> None:
        self._case = case
        self._random = Random(f"{case.seed}/injector")
        names = case.scenario.topology.nodes
        self._manglers = {name: FrameMangler(case.faults, f"{case.seed}/{name}") for name in names}
        self._old_frames: list[bytes] = []
        """An even sample of all that has been sent."""
        self._frames_seen = 0
        self._lost: set[str] = set()
        self._agenda: defaultdict[int, list[Callable[[], None]]] = defaultdict(list)
        for incident in case.incidents:
            self._agenda[incident.slot].append(partial(self._begin, incident))
        if case.lost_sink:
            slot, sink = case.lost_sink
            self._agenda[slot].append(partial(self._lose, sink))
        if case.lost_source_slot is not None:
            self._agenda[case.lost_source_slot].append(partial(self._lose, case.scenario.source))

    def on_slot(self, slot: int) -> None:
        for action in self._agenda.pop(slot, ()):
            action()

    def on_transmit(self, slot: int, node: str, frame: bytes) -> None:
        if slot < self._case.healing_slot:
            self._frames_seen += 1
            if len(self._old_frames) < _KEPT_FRAMES:
                self._old_frames.append(frame)
            elif (place := self._random.randrange(self._frames_seen)) < _KEPT_FRAMES:
                self._old_frames[place] = frame

    def on_receive(self, slot: int, sender: str, node: str, frame: bytes) -> bytes | None:
        if slot >= self._case.healing_slot:
            return frame
        arriving = self._manglers[node].mangle(frame)
        for extra in arriving[1:]:
            self.emulator.inject(node, extra)
        return arriving[0] if arriving else None

    def _begin(self, incident: Incident) -> None:
        emulator, nodes = self.emulator, incident.nodes
        links = self._case.scenario.topology.links
        running = [name for name in nodes if name in emulator.stations]
        endings = self._agenda[max(incident.end_slot, incident.slot + 1)]
        match incident.kind:
            case "reboot":
                for name in running:
                    emulator.reboot(name)
            case "outage":
                for name in running:
                    emulator.power(name, on=False)
                    endings.append(partial(self._switch_on, name))
            case "partition" | "deafness":
                cut = [link for link in links if link[1] in nodes and link[0] not in nodes]
                if incident.kind == "partition":
                    cut += [link for link in links if link[0] in nodes and link[1] not in nodes]
                self._set_links(dict.fromkeys(cut, 0.0))
                endings.append(partial(self._set_links, {link: links[link] for link in cut}))
            case "echo":
                for name in running:
                    for frame in self._old_frames:
                        emulator.inject(name, frame)
            case "clock jump":
                for name in running:
                    emulator.jump_clock(name, incident.slots)

    def _set_links(self, deliveries: dict[Link, float]) -> None:
        slot = self.emulator.slot
        self.emulator.apply([LinkChange(slot, link, s) for link, s in deliveries.items()])

    def _switch_on(self, name: str) -> None:
        if name not in self._lost:
            self.emulator.power(name, on=True)

    def _lose(self, name: str) -> None:
        self._lost.add(name)
        self.emulator.power(name, on=False)
