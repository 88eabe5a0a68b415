"""What a node knows of the link from each neighbour, whatever the object."""

from typing import Final

from firmware.wire.v2 import SEQUENCE_MODULUS
from firmware.wire.v2_spread import NO_PHASE

MAX_NEIGHBOURS: Final = 255
PRIOR_PDR: Final = 0.2
_PRIOR_FRAMES: Final = 2.5
_MEMORY_FRAMES: Final = 64.0


class Neighbour:
    def __init__(self, address: int) -> None:
        self.address = address
        self.heard_slot = 0
        self.direct = False
        """False for a child that is known only by a relayed request."""
        self.pdr = PRIOR_PDR
        """The share of its frames that arrive here, collisions and all."""
        self.trust = 1.0
        """Falls while it leaves our requests unanswered, as it would behind a one-way link."""
        self.phase = NO_PHASE
        self.probability = 0.0
        self.digest = -1
        self.differing_digest = -1
        """The last that it gave, unless ours was the same."""
        self.difference_slot = self.reminder_slot = 0
        """When it first gave that, and from when it may be asked to name its objects."""
        self._sequence = 0
        self._frames_sent = self._frames_heard = 0.0

    def count_frame(self, sequence: int) -> None:
        if self.direct:
            gap = (sequence - self._sequence) % SEQUENCE_MODULUS or 1
            keep = _MEMORY_FRAMES / (_MEMORY_FRAMES + gap)
            self._frames_sent = self._frames_sent * keep + gap
            self._frames_heard = self._frames_heard * keep + 1
            heard = self._frames_heard + _PRIOR_FRAMES * PRIOR_PDR
            self.pdr = heard / (self._frames_sent + _PRIOR_FRAMES)
        self.direct, self._sequence = True, sequence


class Neighbours:
    def __init__(self) -> None:
        self.by_address: dict[int, Neighbour] = {}

    def find(self, address: int) -> Neighbour:
        table = self.by_address
        neighbour = table.get(address)
        if neighbour is None:
            if len(table) >= MAX_NEIGHBOURS:
                del table[min(table, key=lambda other: table[other].heard_slot)]
            neighbour = table[address] = Neighbour(address)
        return neighbour
