"""Frames of every shape, from the firmware's own encoder."""

from random import Random

from firmware.wire import v1 as wire
from firmware.wire import v2, v2_spread
from firmware.wire.audience import BATCH, EVERYONE, LISTED, NAMED, Audience
from firmware.wire.frame import CLOCK_BYTES, FLAG_AUTHENTICATED, FLAG_CLOCK
from firmware.wire.manifest import MAX_BATCH_BYTES, Manifest
from firmware.wire.seal import Authenticator
from firmware.wire.varint import read_varint


def varied_frames(count=120):
    """Pairs of a `Frame` and its bytes. They cover all flags, and the extremes of each length."""
    random = Random(5)

    def some_bytes(*lengths):
        return random.randbytes(random.choice(lengths))

    for index in range(count):
        flags = index % 16
        frame = wire.Frame(
            flags=flags,
            network=random.getrandbits(16),
            sender=random.getrandbits(16),
            sequence=random.getrandbits(16),
            probability_code=random.choice((0, 255, random.getrandbits(8))),
            status=random.randbytes(wire.STATUS.size) + some_bytes(1, 2, 64),
            requests=some_bytes(0, 1, 5, 255),
            tuning=some_bytes(0, 9, 255),
            clock=random.randbytes(CLOCK_BYTES) if flags & FLAG_CLOCK else b"",
        )
        if flags & wire.FLAG_DATA:
            frame.generation_offset = random.randrange(127)
            frame.generation_size = random.choice((1, 2, 100, 256))
            frame.packet = random.randbytes(frame.generation_size) + some_bytes(1, 30, 1200)
        raw, keyed = frame.encode(), flags & FLAG_AUTHENTICATED
        yield frame, Authenticator(b"key", index, {}).seal(raw) if keyed else raw


def fields_of(frame, raw):
    """What the scapy layer and the dissector should show. None stands for an absent field."""
    session, base, in_flight = wire.STATUS.unpack_from(frame.status)
    size, keyed = frame.generation_size, frame.flags & FLAG_AUTHENTICATED
    return {
        "version": wire.VERSION,
        "flags": frame.flags,
        "network": frame.network,
        "sender": frame.sender,
        "sequence": frame.sequence,
        "probability_code": frame.probability_code,
        "session": session,
        "base": base,
        "in_flight": in_flight,
        "marks": frame.status[wire.STATUS.size :],
        "wants": frame.requests,
        "tuning": frame.tuning,
        "clock": frame.clock or None,
        "generation_offset": frame.generation_offset if size else None,
        "generation_size": size or None,
        "coefficients": frame.packet[:size] or None,
        "symbol": frame.packet[size:] or None,
        "checksum": None if keyed else int.from_bytes(raw[-4:], "little"),
        "epoch": int.from_bytes(raw[-14:-8]) if keyed else None,
        "tag": raw[-8:] if keyed else None,
    }


def varied_v2_frames(count=160):
    """Pairs of the fields that a dissector should show, and the bytes. Absent ones are left out."""
    random = Random(6)
    for index in range(count):
        ending = ("data", "relayed", "acks", "control", "other protocol")[index % 5]
        frame, fields = _spread_frame(random, ending)
        if ending == "other protocol":
            frame = v2.Frame(random.randbytes(random.choice((1, 300))), flags=0x21)
            fields = {"body": frame.payload}
        frame.network, frame.sender, frame.sequence = (random.getrandbits(16) for _ in range(3))
        if index & 1:
            frame.flags |= FLAG_CLOCK
            frame.clock = fields["clock"] = random.randbytes(CLOCK_BYTES)
        if index & 2:
            frame.flags |= FLAG_AUTHENTICATED
            raw = Authenticator(b"key", index, {}).seal(frame.encode())
            epoch = int.from_bytes(raw[-14:-8])
            fields |= {"sequence_high": frame.sequence >> 8, "epoch": epoch, "tag": raw[-8:]}
        else:
            raw = frame.encode()
            fields["checksum"] = int.from_bytes(raw[-4:], "little")
        fields |= {"version": v2.VERSION, "flags": frame.flags, "network": frame.network}
        yield fields | {"sender": frame.sender, "sequence": frame.sequence & 0xFF}, raw


def _spread_frame(random, ending):
    fields, message = {}, v2_spread.Message()

    def draw(name, *bits):
        fields[name] = random.getrandbits(random.choice(bits))
        return fields[name]

    def progress(prefix):
        fields[f"{prefix}ranks"] = ranks = tuple(random.getrandbits(6) for _ in range(4))
        return draw(f"{prefix}held", 3, 12, 30), list(ranks)

    def request(prefix):
        widths = {
            "parent": 16,
            "weight_code": 8,
            "pdr_code": 3,
            "listen_phase": 2,
            "busy_phases": 3,
        }
        return v2_spread.Request(*(draw(prefix + name, bits) for name, bits in widths.items()))

    code, size, symbol = random.randint(1, 3), random.randint(1, 63), random.choice((60, 1300))
    names = tuple(random.getrandbits(32) for _ in range(random.randint(1, 3)))
    audience = random.choice(
        (
            Audience(EVERYONE, 0),
            Audience(LISTED, 300, 77),
            Audience(NAMED, len(names), 0, names, True),
        )
    )
    topic, version, length = (random.getrandbits(bits) for bits in (32, 40, 34))
    if not audience.count and length % 2:
        audience, length = Audience(BATCH, 0), length % MAX_BATCH_BYTES
    manifest = Manifest(topic, version, audience, length, symbol, size, 1 << code)
    if ending == "acks" or random.getrandbits(1):
        message.manifest = manifest.encoded
        fields |= {"object_version": manifest.version, "object_length": manifest.length_bytes}
        fields["topic"], (fields["audience_code"], end) = topic, read_varint(audience.encoded, 0)
        fields["audience"] = audience.encoded[end:]
        fields |= {"symbol_size": symbol, "field_code": code, "generation_size": size}
    else:
        message.tag = draw("object_tag", 16)
    message.first, message.ranks = progress("")
    message.depth, message.phase = draw("depth", 8), draw("phase", 2)
    message.probability_code = draw("probability_code", 6)
    message.request = request("") if random.getrandbits(1) else None
    if ending == "data":
        fields["generation_lag"] = lag = min(random.choice((0, 5, 1000)), message.first + 15)
        message.generation = generation = message.first + 15 - lag
        length = manifest.field.packed_bytes(size) + manifest.symbol_bytes_of(generation)
        message.packet = fields["coded_packet"] = random.randbytes(length)
    elif ending == "relayed":
        head = draw("child", 16), draw("child_request_number", 8), draw("child_hops", 4)
        message.relayed = v2_spread.RelayedRequest(*head, *progress("child_"), request("child_"))
    elif ending == "acks":
        message.acks_offset, message.acks_state = (
            draw("acks_code", 3, 10) >> 3,
            fields["acks_code"] & 3,
        )
        message.poll = draw("poll", 8)
        message.acks = fields["acks"] = random.randbytes(random.choice((1, 40)))
    if (
        ending in ("control", "other protocol")
        or fields.get("acks_code", 0) & v2_spread.ACKS_DIGEST
    ):
        message.digest = draw("digest", 16)
    return message.to_frame(), fields
