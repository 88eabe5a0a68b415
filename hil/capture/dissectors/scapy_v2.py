"""The scapy fields of a frame of version 2, with the payload of `spread`."""

from typing import Any

from scapy.fields import (
    BitField,
    ByteField,
    ConditionalField,
    Field,
    FlagsField,
    NBytesField,
    XByteField,
    XIntField,
    XLEIntField,
    XShortField,
    XStrField,
    XStrFixedLenField,
    XStrLenField,
)
from scapy.packet import Packet

from firmware.coding import crc32
from firmware.wire import v2
from firmware.wire import v2_spread as spread
from firmware.wire.audience import audience_bytes
from firmware.wire.frame import (
    AUTHENTICATOR_BYTES,
    CHECKSUM_BYTES,
    CLOCK_BYTES,
    FLAG_AUTHENTICATED,
    FLAG_CLOCK,
)
from firmware.wire.manifest import VERSION_BYTES
from firmware.wire.seal import TAG_BYTES
from firmware.wire.varint import encode_varint, read_varint

_FLAGS = ["data", "request", "clock", "authenticated", "manifest", "acks", "relayed", "spread"]
_KEYED_TRAILER_BYTES = 3 + AUTHENTICATOR_BYTES
_RANK_SHIFTS = 18, 12, 6, 0


class _VarintField(Field[int, int]):
    def addfield(self, pkt: Packet, s: bytes, val: int | None) -> bytes:
        return s + encode_varint(val or 0)

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, int]:
        number, end = read_varint(s, 0)
        return s[end:], number


class _RanksField(Field[tuple[int, ...], int]):
    """Four ranks of 6 bits."""

    def addfield(self, pkt: Packet, s: bytes, val: Any) -> bytes:
        return s + sum(int(r) << n for r, n in zip(val, _RANK_SHIFTS, strict=True)).to_bytes(3)

    def getfield(self, pkt: Packet, s: bytes) -> tuple[bytes, tuple[int, ...]]:
        return s[3:], tuple(int.from_bytes(s[:3]) >> shift & 0x3F for shift in _RANK_SHIFTS)

    def any2i(self, pkt: Packet | None, x: Any) -> tuple[int, ...]:
        return tuple(x)


class _RestField(XStrField):
    """Everything up to the clock stamp, or else the trailer."""

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, bytes]:
        after = _KEYED_TRAILER_BYTES if pkt.flags & FLAG_AUTHENTICATED else CHECKSUM_BYTES
        after += CLOCK_BYTES if pkt.flags & FLAG_CLOCK else 0
        return s[-after:], s[:-after]


class _NetworkField(XShortField):
    """Without a key it takes no bytes, as the checksum carries it."""

    def addfield(self, pkt: Any, s: bytes, val: int | None) -> bytes:
        return super().addfield(pkt, s, val) if pkt.flags & FLAG_AUTHENTICATED else s

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, int]:
        if pkt.flags & FLAG_AUTHENTICATED:
            return super().getfield(pkt, s)
        return s, (crc32(pkt.original[:-CHECKSUM_BYTES]) ^ int.from_bytes(s, "little")) & 0xFFFF


def _where(present: int, *fields: Any, absent: int = 0) -> list[ConditionalField]:
    """Fields that a frame has if all flags of `present` are set, and none of `absent`."""

    def has(frame: Packet) -> bool:
        return int(frame.flags) & (present | absent) == present

    return [ConditionalField(field, has) for field in fields]


def _has_digest(frame: Packet) -> bool:
    ending = int(frame.flags) & (spread.FLAG_SPREAD | spread.ENDING_FLAGS) ^ spread.FLAG_SPREAD
    return bool(frame.acks_code & spread.ACKS_DIGEST) if ending == spread.FLAG_ACKS else not ending


def _progress(prefix: str) -> list[Any]:
    return [_VarintField(f"{prefix}held", 0), _RanksField(f"{prefix}ranks", (0, 0, 0, 0))]


def _request(prefix: str) -> list[Any]:
    return [
        XShortField(f"{prefix}parent", 0),
        ByteField(f"{prefix}weight_code", 0),
        BitField(f"{prefix}pdr_code", 0, 3),
        BitField(f"{prefix}listen_phase", 0, 2),
        BitField(f"{prefix}busy_phases", 0, 3),
    ]


FIELDS: list[Any] = [
    XByteField("version", v2.VERSION),
    FlagsField("flags", spread.FLAG_SPREAD, 8, _FLAGS),
    XShortField("sender", 0),
    ByteField("sequence", 0),
    *_where(0, _RestField("body", b""), absent=spread.FLAG_SPREAD),
    *_where(
        spread.FLAG_SPREAD | spread.FLAG_MANIFEST,
        XIntField("topic", 0),
        NBytesField("object_version", 0, VERSION_BYTES),
        _VarintField("audience_code", 0),
        XStrLenField(
            "audience", b"", length_from=lambda frame: audience_bytes(frame.audience_code)
        ),
        _VarintField("object_length", 1),
        _VarintField("symbol_size", 16),
        BitField("field_code", 3, 2),
        BitField("generation_size", 1, 6),
    ),
    *_where(spread.FLAG_SPREAD, XShortField("object_tag", 0), absent=spread.FLAG_MANIFEST),
    *_where(
        spread.FLAG_SPREAD,
        *_progress(""),
        ByteField("depth", spread.MAX_DEPTH),
        BitField("phase", spread.NO_PHASE, 2),
        BitField("probability_code", 0, 6),
    ),
    *_where(spread.FLAG_SPREAD | spread.FLAG_REQUEST, *_request("")),
    *_where(
        spread.FLAG_SPREAD | spread.FLAG_PACKET,
        _VarintField("generation_lag", 0),
        _RestField("coded_packet", b"\1"),
    ),
    *_where(
        spread.FLAG_SPREAD | spread.FLAG_RELAYED,
        XShortField("child", 0),
        ByteField("child_request_number", 0),
        ByteField("child_hops", 0),
        *_progress("child_"),
        *_request("child_"),
    ),
    *_where(
        spread.FLAG_SPREAD | spread.FLAG_ACKS, _VarintField("acks_code", 0), ByteField("poll", 0)
    ),
    ConditionalField(XShortField("digest", 0), _has_digest),
    *_where(spread.FLAG_SPREAD | spread.FLAG_ACKS, _RestField("acks", b"")),
    *_where(FLAG_CLOCK, XStrFixedLenField("clock", bytes(CLOCK_BYTES), CLOCK_BYTES)),
    _NetworkField("network", 0),
    *_where(0, XLEIntField("checksum", None), absent=FLAG_AUTHENTICATED),
    *_where(
        FLAG_AUTHENTICATED,
        ByteField("sequence_high", 0),
        NBytesField("epoch", 0, AUTHENTICATOR_BYTES - TAG_BYTES),
        XStrFixedLenField("tag", bytes(TAG_BYTES), TAG_BYTES),
    ),
]
