"""What surrounds a protocol's own fields, in both versions."""

import pytest
from msgspec.structs import replace

from firmware.events import Part
from firmware.wire import v1, v2
from firmware.wire.block import wrap
from firmware.wire.frame import FLAG_AUTHENTICATED, FLAG_CLOCK, Ack, BadFrame
from firmware.wire.seal import Authenticator
from firmware.wire.versions import decode, describe, sender_of
from tests.support.flow import fit_settings

HEADER = {"network": 0xFFFF, "sender": 0xBEEF, "sequence": 0xAB}
STATUS = v1.STATUS.pack(7, 40, 3) + bytes((0, 4, 5))
FRAMES = {
    "v1": v1.Frame(9, STATUS, b"", b"", **HEADER),
    "v1 data": v1.Frame(9, STATUS, b"\1", b"\2", 2, 1, b"\1x", flags=v1.FLAG_DATA, **HEADER),
    "v2": v2.Frame(b"payload", **HEADER),
    "v2 empty": v2.Frame(b"", **HEADER),
}


def on_the_air(frame):
    raw = frame.encode()
    return Authenticator(b"key", 0, {}).seal(raw) if frame.flags & FLAG_AUTHENTICATED else raw


@pytest.fixture(params=[0, FLAG_CLOCK, FLAG_AUTHENTICATED, FLAG_CLOCK | FLAG_AUTHENTICATED])
def flags(request):
    return request.param


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_is_read_as_it_was_written(name, flags):
    frame = replace(FRAMES[name], flags=FRAMES[name].flags | flags)
    if flags & FLAG_CLOCK:
        frame.clock = b"time"
    if flags & FLAG_AUTHENTICATED:
        frame.sequence = 0xCDAB
    assert decode(on_the_air(frame)) == frame


def test_version_2_refuses_a_frame_too_short_for_its_flags(flags):
    raw = on_the_air(v2.Frame(b"", flags=flags, clock=b"time" if flags & FLAG_CLOCK else b""))
    for length in range(len(raw)):
        with pytest.raises(BadFrame, match="malformed"):
            decode(raw[:length])


def test_version_2_tells_damage_from_another_network():
    raw = FRAMES["v2"].encode()
    with pytest.raises(BadFrame, match="corrupt"):
        decode(raw.replace(b"payload", b"paylode"))
    with pytest.raises(BadFrame, match="corrupt"):
        decode(replace(FRAMES["v2"], network=0x10000).encode())


def test_version_1_refuses_coefficients_without_a_symbol():
    with pytest.raises(BadFrame, match="malformed"):
        decode(replace(FRAMES["v1 data"], packet=b"\1").encode())


def test_a_sender_is_named_once_its_address_is_whole():
    raw = FRAMES["v2"].encode()
    assert [sender_of(raw[:length]) for length in (0, 3, 4)] == [None, None, 0xBEEF]
    assert sender_of(b"not one of ours") is None


def test_tools_see_version_1_count_generations_from_the_first():
    info = describe(FRAMES["v1 data"].encode())
    assert (info.session, info.oldest, info.idle, info.packet.generation) == (7, 40, False, 42)
    assert info.acks == (Ack(0, 40), Ack(1, 42))
    wrapped = wrap(b"block", Part.WHOLE, fit_settings(1, (2,))).decode()
    assert (info.packet.unwrap(wrapped), info.packet.unwrap(wrapped[::-1])) == (b"block", None)
