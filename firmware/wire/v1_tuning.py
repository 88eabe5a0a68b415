"""The sections that local tuners put in frames. docs/frame.md lists their fields.

A section is one byte for its kind and item count, an address for `INTERFERENCE` or an `Envelope`
for the relayed kinds, and its items.
Every item stands alone, so sections can be cut to fit any frame, and any of them may be lost.
"""

import struct
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import Any, Final, NamedTuple

from firmware.wire.quantise import LogCode

RATE: Final = 0
COSTS: Final = 1
FLOWS: Final = 2
INTERFERENCE: Final = 3
LINKS: Final = 4
RECEIPTS: Final = 5
RELAYED_STATE: Final = 6
RELAYED_REQUESTS: Final = 7
"""These two come last in a frame, as release 0.1.0 stops reading at the first of them."""
ITEM_LAYOUTS: Final = (
    struct.Struct(">HH"),  # the source's step number, the rate
    struct.Struct(">BHB"),  # sink, cost, hops
    struct.Struct(">HBB"),  # forwarder, sink, share of that sink's flow
    struct.Struct(">HB"),  # interferer, interference
    struct.Struct(
        ">HBBB"
    ),  # neighbour, delivery from it, its probability, interference charged to it
    struct.Struct(">HHQ"),  # sender, its latest sequence number, which frames up to that arrived
    struct.Struct(">BBBB"),  # subject, three bytes about it
    struct.Struct(">B"),  # the low byte of the first generation requested; then one code each
)
LINK_SUBJECT: Final = 0x80
"""Delivery from the target, the origin's probability, and the interference price that it charges.
A lower subject is a sink, with its cost and hops; a higher an interferer, with its probability."""
NAMED_INTERFERERS: Final = 3
_ENVELOPE: Final = struct.Struct(">HHHHBB")
_COUNT_BITS: Final = 5
_MAX_COUNT: Final = (1 << _COUNT_BITS) - 1
_ADDRESS_BYTES: Final = 2

FULL_DELIVERY: Final = 255
"""The code of a link that loses nothing. Code 0 means that the link has gone."""
RATE_CODE: Final = LogCode(1e-6, 2.0, 1 << 16)
COST_CODE: Final = LogCode(1e-4, 1e7, 1 << 16)
"""Sixteen bits, as routes turn on differences that are tiny beside the whole path's cost."""
SHARE_CODE: Final = LogCode(2e-3, 1.5)
PRICE_CODE: Final = LogCode(1e-4, 4.0)
SHARES: Final = SHARE_CODE.table()
PRICES: Final = PRICE_CODE.table()

Item = tuple[int, ...]


class Envelope(NamedTuple):
    origin: int
    target: int
    via: int
    """The node that is to pass it on; the origin's own address means everyone."""
    stamp: int
    """The sequence number of the last frame that the origin heard from the target."""
    relays_left: int
    share: int
    """The code of the largest part of a sink's flow that the target passes to the origin."""


class PageWriter:
    """Packs sections into pages, each small enough for any frame."""

    def __init__(self, page_bytes: int) -> None:
        self._page_bytes = page_bytes
        self.pages = [b""]

    def write(self, kind: int, items: Sequence[Item], via: int | None = None) -> None:
        layout = ITEM_LAYOUTS[kind]
        address = b"" if via is None else via.to_bytes(_ADDRESS_BYTES)
        while items:
            room_bytes = self._page_bytes - len(self.pages[-1]) - 1 - len(address)
            count = min(room_bytes // layout.size, len(items), _MAX_COUNT)
            if count <= 0:
                if not self.pages[-1]:
                    raise ValueError(f"a page of {self._page_bytes} bytes cannot hold an item")
                self.pages.append(b"")
                continue
            body = b"".join(starmap(layout.pack, items[:count]))
            self.pages[-1] += bytes((kind << _COUNT_BITS | count,)) + address + body
            items = items[count:]


def relayed_section(
    kind: int, envelope: Envelope, items: Sequence[Item], room_bytes: int
) -> tuple[bytes, int]:
    """Returns a section with as many of `items` as fit, and how many that is."""
    layout = ITEM_LAYOUTS[kind]
    count = min((room_bytes - 1 - _ENVELOPE.size) // layout.size, len(items), _MAX_COUNT)
    if count <= 0:
        return b"", 0
    body = b"".join(starmap(layout.pack, items[:count]))
    return bytes((kind << _COUNT_BITS | count,)) + _ENVELOPE.pack(*envelope) + body, count


def read_envelope(prefix: bytes) -> Envelope:
    return Envelope(*_ENVELOPE.unpack(prefix))


def read_sections(page: bytes) -> Iterator[tuple[int, bytes, Iterator[tuple[Any, ...]]]]:
    """Yield each section's kind, address or envelope, and items, up to one that is cut short."""
    end, length = 0, len(page)
    while end < length:
        kind, count = page[end] >> _COUNT_BITS, page[end] & _MAX_COUNT
        start = items_at = end + 1
        if kind == INTERFERENCE:
            items_at += _ADDRESS_BYTES
        elif kind >= RELAYED_STATE:
            items_at += _ENVELOPE.size
        layout = ITEM_LAYOUTS[kind]
        end = items_at + count * layout.size
        if end > length:
            return
        yield kind, page[start:items_at], layout.iter_unpack(page[items_at:end])
