"""A sink is left behind only when the source's patience has run out, and never for hanging."""

from controller.devtools.faults.case import Case
from controller.devtools.faults.checks import Violation
from firmware.events import Event, SinkLeftBehind
from hil.emulator.hooks import Hooks

_WATCH_SLOTS = 50
_AMPLE_SLOTS = 10_000
"""For a sink of a healed network to get one generation. A shorter patience may run out first."""


class Patience(Hooks):
    """For a source that is the only sender."""

    def __init__(self, case: Case) -> None:
        self._case, self._source = case, case.scenario.source
        self._position: object = None
        self._moved_slot = 0
        """The source's session and window were last seen to change after this slot."""

    def on_slot(self, slot: int) -> None:
        if slot % _WATCH_SLOTS or not (source := self.emulator.stations.get(self._source)):
            return
        transfer = source.node.snapshot().transfer
        # Only flow's source sees its sinks' progress.
        position = transfer.session, self._case.goes_by_flow and transfer.in_flight.start
        if position != self._position:
            self._position, self._moved_slot = position, slot - _WATCH_SLOTS

    def on_event(self, slot: int, node: str, event: Event) -> None:
        if not isinstance(event, SinkLeftBehind):
            return
        configs = self.emulator.configs
        sink = next(name for name, config in configs.items() if config.address == event.sink)
        patience_slots = configs[node].settings.patience_slots
        waited_slots = slot + 1 - self._moved_slot  # A node's own slots straddle the true ones.
        leapt_slots = self._case.leapt_slots([node], range(self._moved_slot, slot + 1))
        if not 0 < patience_slots <= waited_slots + leapt_slots:
            raise Violation(f"{sink} was left behind after only {waited_slots} slots")
        healed_slots = min(waited_slots, slot - self._case.healing_slot)
        if sink in self.emulator.stations and min(healed_slots, patience_slots) > _AMPLE_SLOTS:
            raise Violation(f"{sink} hangs: it was left behind long after healing")
