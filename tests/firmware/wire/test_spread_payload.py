from random import Random

import pytest

from firmware.wire import v2
from firmware.wire.frame import Ack, BadFrame
from firmware.wire.v2_spread import (
    FLAG_ACKS,
    FLAG_PACKET,
    FLAG_RELAYED,
    FLAG_SPREAD,
    KEPT_AHEAD,
    NO_PHASE,
    Message,
    RelayedRequest,
    Request,
    read_message,
    rotate_phases,
    shift_phase,
)
from firmware.wire.versions import describe
from tests.support.spread import manifest_of
from tests.support.spread_node import message_of

MANIFEST = manifest_of(300, 12, 5, 4)


def fields_of(record):
    if not isinstance(record, Message | RelayedRequest | Request):
        return record
    names = [name for name in dir(record) if not name.startswith("_")]
    values = {name: getattr(record, name) for name in names}
    return {name: fields_of(value) for name, value in values.items() if not callable(value)}


def random_message(ending, random):
    bits = random.getrandbits

    def request():
        return Request(bits(16), bits(8), bits(3), bits(2), bits(3))

    def progress():
        return {"first": bits(random.choice((3, 20))), "ranks": [bits(6) for _ in range(4)]}

    message = message_of(depth=bits(8), phase=bits(2), probability_code=bits(6), **progress())
    message.request = random.choice((None, request()))
    if ending == "acks" or bits(1):
        message.manifest = MANIFEST.encoded
    else:
        message.tag = bits(16)
    if ending == "packet":
        message.generation = random.randrange(message.first + KEPT_AHEAD)
        message.packet = random.randbytes(random.randint(1, 9))
    elif ending == "relayed":
        message.relayed = RelayedRequest(
            bits(16), bits(8), bits(8), *progress().values(), request()
        )
    elif ending == "acks":
        message.acks, message.acks_offset, message.poll = (
            random.randbytes(bits(2)),
            bits(10),
            bits(8),
        )
        message.acks_state, message.digest = random.randrange(3), random.choice((-1, 0, bits(16)))
    else:
        message.digest = random.choice((0, bits(16)))
    return message


@pytest.mark.parametrize("ending", ["packet", "relayed", "acks", "digest"])
def test_every_field_is_read_as_it_was_written(ending):
    random = Random(0)
    for _ in range(50):
        message = random_message(ending, random)
        assert fields_of(read_message(message.to_frame())) == fields_of(message)


@pytest.mark.parametrize("ending", ["relayed", "digest"])
def test_an_ending_of_fixed_length_takes_no_other(ending):
    frame = random_message(ending, Random(0)).to_frame()
    shorter = [frame.payload[:length] for length in range(len(frame.payload))]
    for payload in (*shorter, frame.payload + b"\0"):
        with pytest.raises(BadFrame, match="malformed"):
            read_message(v2.Frame(payload, flags=frame.flags))


STATUS = message_of().to_frame().payload


@pytest.mark.parametrize(
    ("flags", "ending"),
    [
        (FLAG_SPREAD | FLAG_PACKET, b"\0"),
        (FLAG_SPREAD | FLAG_PACKET, bytes((KEPT_AHEAD, 1))),
        (FLAG_SPREAD | FLAG_PACKET, b"\x80" * 6 + b"\0\1"),
        (FLAG_SPREAD | FLAG_ACKS, b"\0\1\1"),
        (FLAG_SPREAD | FLAG_PACKET | FLAG_RELAYED, b"\0\1"),
        (0, b"\0\1"),
    ],
    ids=["no packet", "generation -1", "long varint", "ACKs by tag", "two endings", "not spread"],
)
def test_a_payload_that_makes_no_sense_is_malformed(flags, ending):
    with pytest.raises(BadFrame, match="malformed"):
        read_message(v2.Frame(STATUS + ending, flags=flags))


def test_phases_and_sets_of_them_turn_alike():
    assert [shift_phase(0, slots) for slots in range(-1, 4)] == [2, 0, 1, 2, 0]
    for slots in range(-4, 5):
        assert shift_phase(NO_PHASE, slots) == NO_PHASE
        for phases in range(8):
            each = [1 << shift_phase(phase, slots) for phase in range(3) if phases >> phase & 1]
            assert rotate_phases(phases, slots) == sum(each)


def test_tools_see_which_sinks_a_later_page_of_acks_names():
    message = message_of(manifest=MANIFEST.encoded, acks=b"\x05\x80", acks_offset=2)
    info = describe(message.to_frame().encode())
    assert info.acks == tuple(Ack(sink, MANIFEST.generations) for sink in (16, 18, 31))
    assert info.idle


def test_tools_remember_only_the_latest_manifests():
    manifests, memory = [manifest_of(300, 12, 5, 4, version) for version in range(600)], {}
    for manifest in manifests:
        describe(message_of(manifest=manifest.encoded, digest=0).to_frame().encode(), memory)
    assert len(memory) == 512
    by_tag = message_of(tag=manifests[-1].tag, digest=0).to_frame().encode()
    assert describe(by_tag, memory).session == manifests[-1].session
