"""Requests that a parent does not hear, flooded round to it by other nodes.

A child widens its *reach* while it goes unanswered. A request with more hops to go is repeated more
often at each, as one loss anywhere ends it, and the child waits longer before the next.
"""

from typing import Final

from firmware.protocols.base import NEVER
from firmware.protocols.spread.generations import Generations
from firmware.wire.v2_spread import NO_PHASE, RelayedRequest, Request, next_number

_LEAST_REPEATS: Final = 2
_MOST_REPEATS: Final = 10
_SLOTS_PER_HOP: Final = 4
_MOST_HOPS: Final = 255
"""Having tried that many, a child asks only after each poll."""
_MOST_KEPT_REACH: Final = 16
_MOST_CHILDREN: Final = 8


class Relaying:
    def __init__(self, slowness: float) -> None:
        self._slowness = slowness
        self.queue: dict[int, tuple[RelayedRequest, int]] = {}
        """By child, the next to go first: its latest request, and the frames left for it."""
        self._number = self._reach = self._next_slot = 0

    def ask(self, address: int, request: Request, held: Generations, slot: int) -> None:
        """Send this node's own request round, unless the last may still be on its way."""
        if slot < self._next_slot:
            return
        self._reach = min(self._reach + max(self._reach // 3, 1), _MOST_HOPS)
        pause_slots = int(_SLOTS_PER_HOP * self._reach * self._slowness)
        self._next_slot = slot + pause_slots if self._reach < _MOST_HOPS else NEVER
        self._send(address, request, held, self._reach)

    def ask_for_names(self, address: int, neighbour: int, held: Generations) -> None:
        """A request on which no sink waits has its addressee name all its objects."""
        self._send(address, Request(neighbour, 0, 0, NO_PHASE, 0), held, _MOST_HOPS)

    def _send(self, address: int, request: Request, held: Generations, hops: int) -> None:
        self._number = next_number(self._number)
        self.pass_on(RelayedRequest(address, self._number, hops, held.first, held.ranks(), request))

    def note_poll(self, slot: int) -> None:
        if self._next_slot == NEVER:
            self._next_slot = slot

    def note_answer(self, address: int) -> None:
        """The next request will probably have as far to go."""
        if self._next_slot:
            self._reach, self._next_slot = min(self._reach // 2, _MOST_KEPT_REACH), 0
            self.queue.pop(address, None)

    def pass_on(self, relayed: RelayedRequest) -> None:
        if relayed.child in self.queue or len(self.queue) < _MOST_CHILDREN:
            repeats = min(_LEAST_REPEATS + relayed.hops // 2, _MOST_REPEATS)
            self.queue[relayed.child] = relayed, repeats

    def take(self) -> RelayedRequest:
        relayed, repeats = self.queue.pop(next(iter(self.queue)))
        if repeats > 1:
            self.queue[relayed.child] = relayed, repeats - 1
        return relayed
