"""What a node knows of a neighbour's part in one object: its last report, and what it was sent."""

from typing import Final

from firmware.protocols.spread.generations import Generations
from firmware.protocols.spread.neighbours import PRIOR_PDR, Neighbour
from firmware.wire.v2_spread import (
    MAX_DEPTH,
    NO_PHASE,
    PDRS,
    WEIGHTS,
    WINDOW,
    Request,
    numbers_since,
)

SATISFIED: Final = 0
WAITING: Final = 1
"""It lacks something, but nothing that we have."""
SERVABLE: Final = 2
_STALE_REQUESTS: Final = 8
_MARGIN_PACKETS: Final = 3.0
_OVERSHOOT_WORTH: Final = 0.1
_LATER_WORTH: Final = 0.6
"""Of each later generation against the one before, as finishing one lets a window move."""


class Peer:
    def __init__(self, link: Neighbour) -> None:
        self.link = link
        self.reported_slot = self.requested_slot = 0
        self.first = self.symbols = 0
        self.depth = MAX_DEPTH
        self.is_child = False
        self.weight = 0.0
        """The sinks that wait on it, itself included."""
        self.pdr_from_parent = PRIOR_PDR
        self.listen_phase = NO_PHASE
        self.busy_phases = 0
        self._relayed_number = -1
        self.pollutions = 0.0
        """Of this object alone: an honest neighbour also passes on one that its sender spoilt."""
        self._ranks = [0] * WINDOW
        self._packets = [0.0] * WINDOW
        """For each generation of its window, what our frames since its report should have added."""

    def take_status(self, first: int, ranks: list[int], held: Generations, slot: int) -> None:
        self.first, self._ranks, self.reported_slot = first, ranks, slot
        self.symbols = held.manifest.symbols_before(first) + sum(ranks)
        self._packets = [0.0] * WINDOW
        if first >= held.manifest.generations:
            self.weight = 0.0

    def take_request(self, request: Request, own_address: int, slot: int) -> None:
        self.requested_slot = slot
        self.is_child = request.parent == own_address
        self.weight = WEIGHTS[request.weight_code]
        self.pdr_from_parent = PDRS[request.pdr_code]

    def add_margin(self, held: Generations) -> None:
        """For a child that is not heard, a few packets too many cost less than another request."""
        for place, rank in enumerate(self._ranks):
            if rank < held.rank(self.first + place):
                self._packets[place] = -_MARGIN_PACKETS

    def is_new_request(self, number: int) -> bool:
        """Repeats of its last few may still be about. Any other number may follow a restart."""
        last = self._relayed_number
        if last >= 0 and numbers_since(number, last) < _STALE_REQUESTS:
            return False
        self._relayed_number = number
        return True

    def count_packet(self, generation: int, rank: int, coded: bool) -> None:
        """We have sent a packet of a generation in which we have this rank."""
        place = generation - self.first
        if 0 <= place < WINDOW and self._ranks[place] < rank:
            innovative = 1.0 if coded else 1 - self._ranks[place] / rank
            pdr = self.pdr_from_parent if self.is_child else self.link.pdr
            self._packets[place] += pdr * innovative

    def assess(self, held: Generations, overhearing: float, worths: dict[int, float]) -> int:
        """Add to `worths` what a packet of each generation is worth to it. Returns its need."""
        manifest, need = held.manifest, SATISFIED
        pdr = self.pdr_from_parent if self.is_child else self.link.pdr
        hope = overhearing if overhearing * pdr < 1 else 1 / pdr
        worth = self.weight if self.is_child else self.weight * pdr
        doubtful = -1
        for place in range(WINDOW):
            generation, rank, packets = self.first + place, self._ranks[place], self._packets[place]
            if rank >= manifest.size_of(generation):
                continue
            own_rank = held.rank(generation)
            if rank + hope * packets < own_rank:
                worths[generation] = worths.get(generation, 0.0) + worth
                worth *= _LATER_WORTH
                need = SERVABLE
            elif self.is_child and doubtful < 0 and rank + packets < own_rank - 1:
                doubtful = generation
            elif need == SATISFIED and rank + hope * packets < manifest.size_of(generation):
                need = WAITING
        if need != SERVABLE and doubtful >= 0:
            # It may have overheard nothing, and its report may be long in coming.
            worths[doubtful] = worths.get(doubtful, 0.0) + _OVERSHOOT_WORTH * worth
            return SERVABLE
        return WAITING if need == SATISFIED and self.first + WINDOW < manifest.generations else need
