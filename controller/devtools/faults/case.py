"""One simulation: the network, its settings, the load and the faults."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Literal

from controller.scenario import Scenario
from radio.wrappers.faults import Faults

RIVALS = ("flood", "mpl", "deluge")
Load = Literal["files", "stream", "datagrams"]
Kind = Literal[
    "reboot", "outage", "partition", "deafness", "echo", "clock jump",
    "stall", "overload", "unplugged",  # These three befall a real-time runner.
]  # fmt: skip


@dataclass(frozen=True, order=True)
class Incident:
    slot: int
    kind: Kind
    nodes: tuple[str, ...]
    slots: float
    """How long it lasts, or how far a clock jumps."""

    @property
    def end_slot(self) -> int:
        if self.kind in ("reboot", "echo", "clock jump"):
            return self.slot
        return self.slot + max(int(self.slots), 1)


@dataclass(frozen=True)
class Case:
    seed: int
    scenario: Scenario
    protocol: str = "flow"
    tuning: str = "local"
    real_time: bool = False
    """Whether the real-time runner drives each node, in place of the emulator."""
    authenticated: bool = False
    load: Load = "files"
    lengths_bytes: tuple[int, ...] = (1000,)
    """Of each file or datagram, or of the stream."""
    senders: tuple[str, ...] = ()
    """Of each of those, which then has a topic of its own. Without them, the source `send`s all."""
    faults: Faults = field(default_factory=Faults)
    incidents: tuple[Incident, ...] = ()
    healing_slot: int = 0
    lost_sink: tuple[int, str] | None = None
    """A slot, and a sink that is then switched off for good. No other node depends on it."""
    lost_source_slot: int | None = None
    """When the source is switched off, until the others have fallen quiet."""
    unwritable: tuple[str, int] | None = None
    """A sink, and the number of a file that it cannot write until healing."""
    first_boot: int = 0
    boot_step: int = 1
    """A real node's boot count leaps with the date."""
    first_generation: int = 0

    @property
    def goes_by_flow(self) -> bool:
        return self.protocol == "flow" or (self.protocol == "auto" and self.load != "files")

    def leapt_slots(self, nodes: Collection[str], slots: range) -> float:
        """How far these nodes' clocks jump forwards in these slots."""
        jumps = (i for i in self.incidents if i.kind == "clock jump" and i.slot in slots)
        return sum(max(jump.slots, 0) for jump in jumps if jump.nodes[0] in nodes)
