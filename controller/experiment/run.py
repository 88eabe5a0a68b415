"""One emulation of a scenario, as a program steps it or runs it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self

from controller.experiment.assembly import Assembly
from controller.experiment.measure import node_results
from controller.experiment.play import play_endless, play_transfer
from controller.experiment.result import EmulationResult
from controller.experiment.units import in_real_units
from controller.planning import Plan
from controller.scenario import Scenario
from controller.tables import Row
from firmware.errors import InputError, suggestion
from firmware.protocols.base import Protocol
from firmware.protocols.flow.tuning.base import Tuner
from hil.emulator.hooks import Hooks
from hil.emulator.meter import SAMPLE_SLOTS
from hil.progress import OnProgress, ignore_progress


class Emulation(Assembly):
    """A scenario made ready to run: a file with `out`, or bytes, to `send`; or an endless source.

    `send` may also map several nodes to a file each, which they send at the same time.
    With `capture`, its recorder makes the nodes in place of `make_node`.
    """

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    @property
    def slot(self) -> int:
        """The next to be played."""
        return self.emulator.slot

    def step(self, slots: int = 1) -> bool:
        """Play some slots, as `run` would. False once the transfer is over, where it stops."""
        self._check_open()
        if self.hardware:
            raise InputError("hardware in the loop keeps real time, so it cannot be stepped")
        is_over = self.transfer.is_over if self.transfer else lambda: False
        end_slot = self.slot + slots
        while self.slot < end_slot and not is_over():
            self.emulator.step()
            if self.slot % SAMPLE_SLOTS == 0 or is_over():
                self.meter.sample()
        return not is_over()

    def node(self, name: str) -> Protocol:
        """The protocol object that is running there."""
        if name not in self.emulator.names:
            raise InputError(f"no node {name!r}; {suggestion(str(name), self.emulator.names)}")
        if name not in self.emulator.stations:
            raise InputError(f"node {name!r} is not running in slot {self.slot}")
        return self.emulator.node(name).protocol

    def rows(self) -> list[Row]:
        """One for each node, as things stand."""
        probabilities, transfer = self.emulator.probabilities(), self.transfer
        return [
            {
                "slot": self.slot,
                "node": name,
                "probability": probabilities.get(name),
                **{key: own[key] for key in ("frames_sent", "frames_received", "bytes_sent")},
                "bytes_received": transfer.written_bytes(name) if transfer else None,
            }
            for name, own in self.meter.counts().items()
        ]

    def run(self, slots: int | None = None, progress: OnProgress | None = None) -> EmulationResult:
        """`slots` counts from 0, and with a file is a limit. Afterwards it is closed."""
        self._check_open()
        self._is_open = False
        progress = progress or ignore_progress
        with self._resources:
            if self.transfer is None and (slots is None or slots <= self.slot):
                more = f", more than the {self.slot:,} played" * bool(self.slot)
                raise InputError(f"an endless source needs a number of slots to run for{more}")
            if self.hardware:
                self.hardware.connect()
            if self.transfer:
                result = play_transfer(self, self.transfer, slots, progress)
            else:
                assert slots is not None
                result = play_endless(self, slots, progress)
            result = replace(result, nodes=node_results(self))
            result = in_real_units(result, self.scenario, self.slot_ms, self.airtime)
            if self.hardware:
                result = self.hardware.conclude(self.emulator, result)
            if self._reads_back:
                result = _read_back(result)
        if self._recorder and not result.failure:
            return replace(result, failure=self._recorder.failure)
        return result

    def _check_open(self) -> None:
        if not self._is_open:
            raise InputError("this emulation has ended; make another to run again")


def _read_back(result: EmulationResult) -> EmulationResult:
    """Equal copies become one object, as there may be a thousand."""
    distinct: dict[bytes, bytes] = {}
    copies = ((name, Path(s.file).read_bytes()) for name, s in result.sinks.items() if s.file)
    return replace(
        result,
        received={name: distinct.setdefault(copy, copy) for name, copy in copies},
        sinks={name: replace(sink, file=None) for name, sink in result.sinks.items()},
    )


def emulate(
    scenario: Scenario,
    *,
    slots: int | None = None,
    send: str | Path | bytes | Mapping[str, str | Path] | None = None,
    out: str | Path | None = None,
    seed: int = 0,
    protocol: str | type[Protocol] | None = None,
    tuning: str | type[Tuner] | None = None,
    plan: Plan | None = None,
    free_flush: bool = False,
    hooks: Sequence[Hooks] = (),
    capture: str | Path | None = None,
    strict: bool = False,
    progress: OnProgress | None = None,
) -> EmulationResult:
    """Send bytes, or a file into `out`/<sink>/, within any `slots`; or run an endless source."""
    return Emulation(
        scenario,
        send=send,
        out=out,
        seed=seed,
        protocol=protocol,
        tuning=tuning,
        plan=plan,
        free_flush=free_flush,
        hooks=hooks,
        capture=capture,
        strict=strict,
    ).run(slots, progress)
