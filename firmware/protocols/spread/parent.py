"""Which neighbour a node asks for packets, and when it asks again."""

from typing import Final

from firmware.protocols.base import NEVER
from firmware.protocols.spread.generations import Generations
from firmware.protocols.spread.neighbours import Neighbours
from firmware.protocols.spread.parameters import SpreadParameters
from firmware.protocols.spread.peers import Peer
from firmware.wire.v2_spread import MAX_DEPTH

_IDLE_PROBABILITY: Final = 0.15
"""Added to a candidate's own, so that children gather under nodes that are already sending."""
_DISTRUST: Final = 0.7
_LEAST_TRUST: Final = 1e-3
_SUSPICION: Final = 1e4
_CANDIDATE_SLOTS: Final = 2000
"""A neighbour unheard for this long is not asked, so a node whose source has died goes quiet."""
_LOST_PARENT_SLOTS: Final = 3 * _CANDIDATE_SLOTS
"""Our beacons have asked it several times by then, so it could only be serving us in vain."""
_BACKOFF: Final = 0.02
_LEVEL_STALLS: Final = 10
"""After this many in a row only a neighbour that is ahead will do, however hard it is to ask."""
_BLIND_REQUESTS: Final = 2
"""Sent although no neighbour is known to be ahead, as the frames that said so may be lost."""
_BLIND_REQUESTS_ON_DEMAND: Final = 30
"""Where relays fetch only what a child asks for, one lost request or answer stops everything."""


class ParentChoice:
    def __init__(
        self,
        parameters: SpreadParameters,
        neighbours: Neighbours,
        peers: dict[int, Peer],
        slowness: float,
    ) -> None:
        self._level = parameters.level_parent
        self._stall_slots = parameters.stall_slots
        self._neighbours, self._peers, self._slowness = neighbours, peers, slowness
        self.parent: Peer | None = None
        self.depth = MAX_DEPTH
        """Hops from the source, by way of parents."""
        self.unanswered = 0
        """Requests since the parent last sent something innovative."""
        self.stall_slot = NEVER
        self._stalls = 0

    def consider(self, heard: Peer, held: Generations, slot: int) -> bool:
        """Weigh the neighbour just heard against the parent. Returns whether it took its place."""
        parent = self.parent
        if self.stall_slot == NEVER and _is_ahead(heard, held):
            self.wait(slot)
        if parent is None or heard is parent:
            return self.choose(held, slot)
        if self._score(heard, held, slot) <= self._score(parent, held, slot):
            return False
        return self._adopt(heard)

    def choose(self, held: Generations, slot: int) -> bool:
        best, best_score = self.parent, 0.0
        for neighbour in self._peers.values():
            if (score := self._score(neighbour, held, slot)) > best_score:
                best, best_score = neighbour, score
        return best is not None and self._adopt(best)

    def note_progress(self, sender: Peer, slot: int) -> None:
        self._stalls = 0
        if sender is self.parent:
            self.unanswered = 0
            sender.link.trust = min(sender.link.trust / _DISTRUST, 1.0)
        self.wait(slot)

    def note_stall(self, held: Generations, slot: int, on_demand: bool = False) -> bool:
        """Call in `stall_slot`. Returns whether a request is worth sending."""
        parent = self.parent
        self._stalls += 1
        if parent is not None and _is_ahead(parent, held):
            if self.unanswered:
                parent.link.trust = max(parent.link.trust * _DISTRUST, _LEAST_TRUST)
            self.unanswered += 1
        self.choose(held, slot)
        neighbours = self._peers.values()
        if self._stalls <= (_BLIND_REQUESTS_ON_DEMAND if on_demand else _BLIND_REQUESTS) or any(
            _is_ahead(n, held) and self._is_candidate(n, slot) for n in neighbours
        ):
            self.wait(slot)
            return True
        self.stall_slot = NEVER
        return False

    def has_lost(self, parent: Peer, slot: int) -> bool:
        return slot - parent.link.heard_slot > _LOST_PARENT_SLOTS * self._slowness

    def wait(self, slot: int) -> None:
        slots = (self._stall_slots + 2 * len(self._neighbours.by_address)) * self._slowness
        self.stall_slot = slot + int(slots * (1 + _BACKOFF * self._stalls) ** 2)

    def _adopt(self, neighbour: Peer) -> bool:
        changed, self.parent = neighbour is not self.parent, neighbour
        self.depth = min(neighbour.depth + 1, MAX_DEPTH)
        if changed and self._stalls < _LEVEL_STALLS:  # Two deaf parents could take turns for ever.
            self.unanswered = 0
        return changed

    def _is_candidate(self, neighbour: Peer, slot: int) -> bool:
        fresh = slot - neighbour.link.heard_slot < _CANDIDATE_SLOTS * self._slowness
        return fresh and neighbour.link.direct

    def _score(self, neighbour: Peer, held: Generations, slot: int) -> float:
        if not self._is_candidate(neighbour, slot):
            return 0.0
        score = (
            neighbour.link.pdr
            * neighbour.link.pdr
            * neighbour.link.trust
            / (1 + _SUSPICION * neighbour.pollutions)
        )
        score *= _IDLE_PROBABILITY + neighbour.link.probability * self._slowness
        if _is_ahead(neighbour, held):
            return score
        upstream = neighbour.depth < self.depth and not neighbour.is_child
        return score * self._level if upstream and self._stalls < _LEVEL_STALLS else 0.0


def _is_ahead(neighbour: Peer, held: Generations) -> bool:
    return neighbour.first > held.first or (neighbour.symbols > held.symbols and not held.wary)
