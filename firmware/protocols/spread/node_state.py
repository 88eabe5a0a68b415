"""What all of a node's objects share."""

from random import Random
from typing import Final

from firmware.config import NodeConfig
from firmware.counters import Counters
from firmware.events import Event
from firmware.protocols.base import NodeContext
from firmware.protocols.spread import layout
from firmware.protocols.spread.access import Access
from firmware.protocols.spread.neighbours import Neighbours
from firmware.protocols.spread.parameters import SpreadParameters
from firmware.protocols.spread.roster import Roster
from firmware.wire.v2_spread import NO_PHASE

_USUAL_PROBABILITY: Final = 0.3
"""The timers suit a relay that sends this often. A lower cap stretches them."""
_USUAL_RATE: Final = 0.15
"""Symbols a slot: the scale of an energy weight."""
_WAITING_SLOTS: Final = 12_000


class NodeState:
    def __init__(self, context: NodeContext, coded: bool) -> None:
        config = context.config
        self.config: NodeConfig = config
        self.random: Random = context.random
        self.events: list[Event] = context.events
        self.counters: Counters = context.counters
        self.coded = coded
        self.address = config.address
        self.parameters = SpreadParameters.of(config)
        self.payload_bytes = layout.payload_bytes(config.settings)
        self.thrift = 1.0 + config.energy.elasticity(1 - _USUAL_PROBABILITY) / _USUAL_RATE
        """What an energy weight multiplies the price of a frame by."""
        cap = float(config.max_probability)
        self.slowness = max(self.thrift, _USUAL_PROBABILITY / max(cap, 1e-9))
        """What every timer is multiplied by."""
        self.awaited_slot = 0
        self.roster = Roster(config)
        self.neighbours = Neighbours()
        self.access = Access(self.parameters, config.address, cap, self.thrift)
        if not config.aligned_slots or (config.timing is not None and config.timing.keeper):
            self.access.phase = NO_PHASE

    def note_waiting(self, slot: int) -> None:
        """Some node may be waiting for an object, although our ACKs for it do not say so."""
        self.awaited_slot = slot + int(_WAITING_SLOTS * self.slowness)
