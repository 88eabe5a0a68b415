"""Our frame as a scapy layer. Importing this binds it to our captures and the UDP radio's port."""

from typing import Any

from scapy.config import conf
from scapy.fields import (
    ByteField,
    ConditionalField,
    FieldLenField,
    FlagsField,
    IntField,
    NBytesField,
    ShortField,
    XByteField,
    XIntField,
    XLEIntField,
    XShortField,
    XStrFixedLenField,
    XStrLenField,
)
from scapy.layers.inet import UDP
from scapy.packet import Packet, bind_layers

from firmware.coding import crc32
from firmware.wire import v1 as wire
from firmware.wire import v2
from firmware.wire.frame import (
    AUTHENTICATOR_BYTES,
    CHECKSUM_BYTES,
    CLOCK_BYTES,
    FLAG_AUTHENTICATED,
    FLAG_CLOCK,
)
from firmware.wire.seal import TAG_BYTES
from firmware.wire.v2_spread import KEPT_AHEAD
from hil.capture.dissectors import scapy_v2
from hil.capture.storage.pcapng import LINK_TYPE_FRAMES
from radio.udp import DEFAULT_PORT


def _has_data(frame: Packet) -> bool:
    return bool(frame.flags & wire.FLAG_DATA)


def _is_authenticated(frame: Packet) -> bool:
    return bool(frame.flags & FLAG_AUTHENTICATED)


class _SizeField(FieldLenField):
    """1 to 256, stored as one less."""

    def m2i(self, pkt: Packet | None, x: Any) -> int:
        return int(x) + 1

    def i2m(self, pkt: Packet | None, x: int | None) -> int:
        return max(super().i2m(pkt, x) - 1, 0)


class _SymbolField(XStrLenField):
    """Everything up to the trailer."""

    def getfield(self, pkt: Any, s: bytes) -> tuple[bytes, bytes]:
        trailer = AUTHENTICATOR_BYTES if _is_authenticated(pkt) else CHECKSUM_BYTES
        return s[-trailer:], s[:-trailer]


class AlohameshLayer(Packet):
    """Lengths and the checksum are filled in when left as None. A tag never is.

    These are the fields of version 1. Bytes of version 2, or `version=0xA2`, give that version's.
    """

    name = "alohamesh"
    fields_desc = [  # noqa: RUF012
        XByteField("version", wire.VERSION),
        FlagsField("flags", 0, 8, ["data", "spare", "clock", "authenticated", "unusual"]),
        XShortField("network", 0),
        XShortField("sender", 0),
        ShortField("sequence", 0),
        ByteField("probability_code", 0),
        FieldLenField("sink_count", None, length_of="marks", fmt="B"),
        FieldLenField("wants_length", None, length_of="wants", fmt="B"),
        FieldLenField("tuning_length", None, length_of="tuning", fmt="B"),
        XIntField("session", 0),
        IntField("base", 0),
        ByteField("in_flight", 0),
        XStrLenField("marks", b"\0", length_from=lambda frame: frame.sink_count),
        XStrLenField("wants", b"", length_from=lambda frame: frame.wants_length),
        XStrLenField("tuning", b"", length_from=lambda frame: frame.tuning_length),
        ConditionalField(
            XStrFixedLenField("clock", bytes(CLOCK_BYTES), CLOCK_BYTES),
            lambda frame: bool(frame.flags & FLAG_CLOCK),
        ),
        ConditionalField(ByteField("generation_offset", 0), _has_data),
        ConditionalField(
            _SizeField("generation_size", None, length_of="coefficients", fmt="B"), _has_data
        ),
        ConditionalField(
            XStrLenField("coefficients", b"\1", length_from=lambda frame: frame.generation_size),
            _has_data,
        ),
        ConditionalField(_SymbolField("symbol", b"\0"), _has_data),
        ConditionalField(XLEIntField("checksum", None), lambda frame: not _is_authenticated(frame)),
        ConditionalField(
            NBytesField("epoch", 0, AUTHENTICATOR_BYTES - TAG_BYTES), _is_authenticated
        ),
        ConditionalField(XStrFixedLenField("tag", bytes(TAG_BYTES), TAG_BYTES), _is_authenticated),
    ]

    @classmethod
    def dispatch_hook(cls, _pkt: bytes = b"", *args: Any, **fields: Any) -> type[Packet]:
        version = bytes(_pkt)[0] if _pkt else fields.get("version")
        return AlohameshV2Layer if version == v2.VERSION else cls

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if not _is_authenticated(self) and self.checksum is None:
            pkt = wire.with_checksum(pkt[:-CHECKSUM_BYTES])
        return pkt + pay

    def mysummary(self) -> str:
        summary = f"alohamesh {self.sender:#06x} #{self.sequence}"
        if _has_data(self):
            return f"{summary} generation {self.base + self.generation_offset}"
        return f"{summary} control"


class AlohameshV2Layer(AlohameshLayer):
    name = "alohamesh 2"
    match_subclass = True  # So that `packet[AlohameshLayer]` finds it.
    fields_desc = scapy_v2.FIELDS

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if not _is_authenticated(self) and self.checksum is None:
            body = pkt[:-CHECKSUM_BYTES]
            pkt = body + (crc32(body) ^ self.network).to_bytes(CHECKSUM_BYTES, "little")
        return pkt + pay

    def mysummary(self) -> str:
        summary = f"alohamesh {self.sender:#06x} #{self.sequence}"
        if "spread" not in self.flags:
            return summary
        if _has_data(self):
            return f"{summary} generation {self.held + KEPT_AHEAD - 1 - self.generation_lag}"
        return f"{summary} {'ACKs' if 'acks' in self.flags else 'control'}"


def field_at(frame: bytes, offset: int) -> tuple[str, slice]:
    """The name and extent of the field that holds this byte of a well-formed frame."""
    layer = AlohameshLayer(frame)
    rest: Any = frame
    start, names = 0, []
    for field in layer.fields_desc:
        rest, _ = field.getfield(layer, rest)
        names.append(field.name)
        if isinstance(rest, bytes):  # Otherwise the next field shares its byte.
            if offset < (end := len(frame) - len(rest)):
                return "/".join(names), slice(start, end)
            start, names = end, []
    raise ValueError(f"the frame has no byte {offset}")


conf.l2types.register(LINK_TYPE_FRAMES, AlohameshLayer)
bind_layers(UDP, AlohameshLayer, dport=DEFAULT_PORT)
