"""Who has the object: a bitmap that nodes merge, and repeat until it has moved nearer the source.

Bit n says that sink n has the object. If there are N sinks, bit N + n says that it could not keep
it. Bits are only ever set, so lost, repeated and reordered frames do no harm.
"""

from typing import Final

from firmware.wire.frame import BadFrame
from firmware.wire.v2_spread import ACKS_OVERDUE, ACKS_PENDING, ACKS_SETTLED, Message

_FIRST_PROBABILITY: Final = 0.2
_BACKOFF: Final = 0.9
_OVERDUE_TRIES: Final = 8
"""After this many, any neighbour is asked to repeat the bits: the link up may be one-way."""
_MOST_TRIES: Final = 50
"""By then they are as rare as beacons, which carry the bits too, and draw no answers."""


class Acks:
    def __init__(self, sinks: int) -> None:
        self._sinks = sinks
        self.at_source = False
        self._everyone = (1 << sinks) - 1
        self.known = 0
        self._upstream = 0
        """What a node nearer the source has been heard to know."""
        self._asked = 0
        """What a neighbour is waiting to hear us repeat."""
        self._tries = 0
        self._cursor_bytes = 0

    @property
    def done(self) -> int:
        return self.known & self._everyone

    @property
    def failed(self) -> int:
        return self.known >> self._sinks & ~self.known

    @property
    def all_answered(self) -> bool:
        return self.done | self.failed == self._everyone

    @property
    def probability(self) -> float:
        if self._asked:
            return _FIRST_PROBABILITY
        return _FIRST_PROBABILITY * _BACKOFF**self._tries if self._pending() else 0.0

    def answer(self, sink: int, kept: bool) -> None:
        """The driver refuses a file before any frame can say that it was kept."""
        self.known = self.known & ~(1 << sink) | 1 << (sink if kept else self._sinks + sink)
        self._tries = 0

    def retract(self, sink: int) -> None:
        """As with a refusal, no frame has yet said that it was kept."""
        self.known &= ~(1 << sink)

    def repeat(self) -> None:
        """A node nearer the source has shown that it knows none, as after a restart."""
        if self._upstream:
            self._upstream = self._tries = 0

    def merge(self, message: Message, from_upstream: bool, from_child: bool) -> bool:
        """Returns whether it held any news."""
        assert message.acks is not None
        if 8 * message.acks_offset >= max(2 * self._sinks, 1):
            raise BadFrame("malformed")
        bits = int.from_bytes(message.acks, "little") << 8 * message.acks_offset
        if bits >> 2 * self._sinks:
            raise BadFrame("malformed")
        news = bool(bits & ~self.known)
        if news:
            self.known, self._tries = self.known | bits, 0
        if from_upstream:
            self._upstream |= bits
        if message.acks_state == ACKS_OVERDUE or (
            message.acks_state == ACKS_PENDING and from_child
        ):
            self._asked |= bits
        return news

    def fill(self, message: Message, room_bytes: int) -> None:
        """The next page that has something to say."""
        pending = self._pending()
        # Once overdue, all pages: round a one-way ring, this node may be the way on for any bit.
        due = (pending if self._tries < _OVERDUE_TRIES else 0) | self._asked or self.known
        due = due >> 8 * self._cursor_bytes << 8 * self._cursor_bytes or due
        offset = max((due & -due).bit_length() - 1, 0) // 8
        if self.known.bit_length() <= 8 * room_bytes:
            offset = 0
        mask = (1 << 8 * room_bytes) - 1 << 8 * offset
        page = (self.known & mask) >> 8 * offset
        message.acks = page.to_bytes((page.bit_length() + 7) // 8, "little")
        message.acks_offset, message.acks_state = offset, ACKS_SETTLED
        if pending & mask:
            if self._tries < _OVERDUE_TRIES:
                message.acks_state = ACKS_PENDING
            elif not self._asked:  # If answers asked too, they would echo for ever.
                message.acks_state = ACKS_OVERDUE
            if not pending >> 8 * (offset + room_bytes):
                self._tries += 1
        self._asked &= ~mask
        self._cursor_bytes = offset + room_bytes

    def _pending(self) -> int:
        return 0 if self.at_source or self._tries >= _MOST_TRIES else self.known & ~self._upstream
