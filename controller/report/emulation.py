"""Records an emulation from its hooks, in bounded memory and without touching the run."""

import time
from collections import deque

from controller.experiment import Emulation, EmulationResult
from controller.experiment.exchange import Exchange
from controller.experiment.measure import held_shares
from controller.experiment.transfer import Transfer
from controller.report import raster
from controller.report.content import (
    Annotations,
    Content,
    File,
    Outcome,
    Receptions,
    Sample,
    Thinned,
    Units,
    title_of,
)
from controller.report.time_left import TimeLeft
from controller.scenario import Scenario
from firmware.errors import listing
from hil.emulator.hooks import Hooks
from hil.emulator.meter import SAMPLE_SLOTS
from hil.progress import OnProgress
from radio.channels.base import Loss
from radio.topology import Change, Jammer, JammerChange, LinkChange, NodeChange

_LETTERS = {"collided": raster.COLLIDED, "erased": raster.ERASED, "jammed": raster.JAMMED}
_VERBS = {"join": "joins", "leave": "leaves", "reboot": "reboots"}
_MOST_MARKED_SINKS = 4


class EmulationRecorder(Hooks):
    """Give `hooks` to an emulation, and that to `run`. Any thread may call `content`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.hooks: tuple[Hooks, ...] = (self,)
        self._index = {name: index for index, name in enumerate(scenario.topology.nodes)}
        self._cells = raster.idle_slot(len(self._index))
        self._recent: deque[bytearray] = deque(maxlen=raster.raster_slots(len(self._index)))
        self._samples: Thinned[Sample] = Thinned()
        self._sample_slot = 0
        self._annotations = Annotations()
        self._changed_links: dict[frozenset[str], LinkChange] = {}
        self._emulation: Emulation | None = None
        self._result: EmulationResult | None = None
        self._time_left = TimeLeft()

    def run(
        self, emulation: Emulation, slots: int | None = None, progress: OnProgress | None = None
    ) -> EmulationResult:
        def note_progress(done: float, total: float) -> None:
            self._time_left.add(done / total, time.monotonic())
            if progress:
                progress(done, total)

        self._emulation = emulation
        result = emulation.run(slots, note_progress)
        self._sample()
        self._mark_sinks(result)
        self._result = result
        return result

    def on_slot(self, slot: int) -> None:
        if self._changed_links:
            self._mark_links()
        if slot >= self._sample_slot:
            self._sample_slot = slot + SAMPLE_SLOTS
            self._sample()
        self._cells = raster.idle_slot(len(self._index))
        self._recent.append(self._cells)

    def on_transmit(self, slot: int, node: str, frame: bytes) -> None:
        self._cells[self._index[node]] = raster.SENT

    def on_receive(self, slot: int, sender: str, node: str, frame: bytes) -> bytes:
        if self._cells[index := self._index[node]] != raster.SENT:
            self._cells[index] = raster.DELIVERED
        return frame

    def on_loss(self, slot: int, sender: str, node: str, cause: Loss) -> None:
        if self._cells[index := self._index[node]] == raster.IDLE:
            self._cells[index] = _LETTERS[cause]

    def on_change(self, change: Change) -> None:
        match change:
            case LinkChange(link=link):
                self._changed_links.setdefault(frozenset(link), change)
            case NodeChange(slot, node, action):
                self._annotations.add(slot, "node", f"{node} {_VERBS[action]}")
            case JammerChange(slot, _, Jammer(nodes)):
                covered = listing(sorted(nodes), 3) or "nobody"
                self._annotations.add(slot, "jammer", f"jamming at {covered}")
            case JammerChange(slot):
                self._annotations.add(slot, "jammer", "jamming ends")

    def content(self) -> Content:
        scenario, result, emulation = self._scenario, self._result, self._emulation
        transfer = emulation.transfer if emulation else None
        samples = self._samples.items or [Sample(0, scenario.topology, {}, receptions=Receptions())]
        return Content(
            kind="emulation",
            title=title_of(scenario),
            source=scenario.source,
            sinks=transfer.sinks if transfer else scenario.sinks,
            samples=samples,
            annotations=self._annotations.kept(),
            facts=_facts(result) if result else [("Slots", f"{samples[-1].slot:,}")],
            notes=[*(_notes(result) if result else ()), *self._annotations.notes()],
            running=result is None,
            protocols=frozenset([emulation.protocol] if emulation else []),
            units=Units(
                emulation.slot_ms / 1000 if emulation and emulation.slot_ms else None,
                result.coding["symbol_size"] if result else None,
                not scenario.generated,
            ),
            file=_file(transfer) if transfer else None,
            outcomes=_outcomes(result) if result else self._arrivals(),
            goodput_bytes_per_s=result.goodput_bytes_per_s if result else None,
            time_left="" if result else self._time_left.text,
        )

    def _arrivals(self) -> dict[str, Outcome]:
        if not (transfer := self._emulation and self._emulation.transfer):
            return {}
        return {sink: Outcome(transfer.arrival_slot(sink)) for sink in transfer.sinks}

    def _mark_sinks(self, result: EmulationResult) -> None:
        sinks = result.sinks.items()
        arrivals = sorted((sink.finished_slot, name) for name, sink in sinks if sink.finished_slot)
        if len(arrivals) > _MOST_MARKED_SINKS:  # The table has them all.
            del arrivals[1:-1]
        for slot, name in arrivals:
            self._annotations.add(slot, "sink", f"{name} has the file")
        for name, sink in sinks:
            if sink.left_behind_slot is not None:
                self._annotations.add(sink.left_behind_slot, "sink", f"{name} is left behind")

    def _sample(self) -> None:
        emulator = self.emulator
        counts = emulator.channel.counts
        receptions = Receptions(counts.delivered, counts.collided, counts.erased, counts.jammed)
        network = emulator.slot, emulator.channel.topology, emulator.probabilities()
        held = held_shares(self._emulation) if self._emulation else {}
        symbols = self._emulation.meter.symbols if self._emulation else 0
        recent = b"".join(self._recent)
        self._samples.add(Sample(*network, symbols, receptions, recent, held=held))

    def _mark_links(self) -> None:
        first, *others = self._changed_links.values()
        state = f"delivers {first.delivery:.0%}" if first.delivery else "fails"
        text = f"{len(others) + 1} links change" if others else f"{' > '.join(first.link)} {state}"
        self._annotations.add(first.slot, "link", text)
        self._changed_links.clear()


def _file(transfer: Transfer | Exchange) -> File:
    return File(transfer.name, transfer.length_bytes, transfer.confirmed_slot)


def _outcomes(result: EmulationResult) -> dict[str, Outcome]:
    outcomes = {
        name: Outcome(None, None, node.frames_sent, node.airtime_s, node.energy_j)
        for name, node in result.nodes.items()
    }
    for name, sink in result.sinks.items():
        spent = outcomes.get(name, Outcome())
        outcomes[name] = spent._replace(arrival_slot=sink.finished_slot, problem=sink.problem)
    return outcomes


def _facts(result: EmulationResult) -> list[tuple[str, str]]:
    radio = [("Radio", result.radio)] if result.radio else []
    return [
        *radio,
        ("Throughput, symbols a slot", f"{result.throughput:.4f}"),
        ("Byte efficiency", f"{result.byte_efficiency:.1%}"),
        ("Slots", f"{result.slots:,}"),
        (f"Tuning, seed {result.seed}", result.tuning)
        if result.protocol == "flow"
        else (f"Protocol, seed {result.seed}", result.protocol),
    ]


def _notes(result: EmulationResult) -> list[str]:
    side = result.side_channel and "This run used a side channel, which real radios do not have."
    notes = result.failure, side, *result.notices
    return [note for note in notes if note]
