"""A node that waits in vain polls the mesh: every node then speaks of the object a few times.

Beacons alone take thousands of slots over each weak link, and the node that must send again may
not hear the one that waits, if links are one-way. A poll is a number that spreads like any news.
"""

from typing import Final

from firmware.protocols.base import NEVER
from firmware.wire.v2_spread import NUMBER_MASK, POLL_STARVED, next_number, numbers_since

_FIRST_SLOTS: Final = 1000
_BACKOFF: Final = 1.5
_MOST_BACKOFFS: Final = 12
_REPEATS: Final = 8
"""Of a poll for lack of packets, even by a node that has packets to send: they may be in vain."""
_POLLS_TO_GIVE_UP: Final = 8
"""They span 50,000 slots."""


class Polls:
    def __init__(self, slowness: float) -> None:
        self._slowness = slowness
        self._number = 0
        """The latest that this node has heard or begun."""
        self.starved = False
        """Whether any was begun for lack of packets."""
        self.due_slot = NEVER
        self._fruitless = self._repeats_left = 0

    @property
    def code(self) -> int:
        return self._number | (POLL_STARVED if self.starved else 0)

    @property
    def worth_another(self) -> bool:
        """For a sender that has given its verdict, and need not wait for ever."""
        return self._fruitless < _POLLS_TO_GIVE_UP

    def watch(self, waiting: bool, slot: int) -> None:
        if not waiting:
            self.due_slot = NEVER
        elif self.due_slot == NEVER:
            self.due_slot = slot + int(_FIRST_SLOTS * _BACKOFF**self._fruitless * self._slowness)

    def take_turn(self) -> bool:
        """Whether the next frame should carry the poll, in place of any packet."""
        due, self._repeats_left = self._repeats_left > 0, max(self._repeats_left - 1, 0)
        return due

    def note_progress(self) -> None:
        self._fruitless, self.due_slot = 0, NEVER

    def begin(self, lacks_packets: bool) -> None:
        self.hear(next_number(self._number) | (POLL_STARVED if lacks_packets else 0), lacks_packets)

    def hear(self, code: int, lacks_packets: bool) -> bool:
        """Returns whether the poll is new. One serves all who wait, so it puts off our own."""
        first_starved = bool(code & POLL_STARVED) and not self.starved
        self.starved = self.starved or first_starved
        if 0 < numbers_since(self._number, code) <= NUMBER_MASK // 2:
            self._number = code & NUMBER_MASK
        elif not first_starved:  # Two nodes can begin a poll of one number.
            return False
        self._repeats_left = _REPEATS * self.starved
        if self.starved or not lacks_packets:  # Otherwise ours has more to say.
            self.due_slot = NEVER
        self._fruitless = min(self._fruitless + 1, _MOST_BACKOFFS)
        return True
