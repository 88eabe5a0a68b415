"""The payload of `spread`, in a frame of version 2. docs/frame.md draws it."""

from functools import partial
from typing import Final

from firmware.wire import v2
from firmware.wire.frame import Ack, BadFrame, CodedPacket, FrameInfo
from firmware.wire.manifest import NO_TAG, TAG_BYTES, Manifest, decode_manifest, manifest_end
from firmware.wire.varint import encode_varint, read_varint

FLAG_SPREAD: Final = 0x80
FLAG_PACKET: Final = 0x01
FLAG_REQUEST: Final = 0x02
FLAG_MANIFEST: Final = 0x10
FLAG_ACKS: Final = 0x20
FLAG_RELAYED: Final = 0x40
ENDING_FLAGS: Final = FLAG_PACKET | FLAG_RELAYED | FLAG_ACKS

WINDOW: Final = 4
"""How many generations a status gives the rank of."""
KEPT_AHEAD: Final = 16
"""A node keeps packets of this many generations, from its first unfinished one on."""
PHASES: Final = 3
NO_PHASE: Final = 3
MAX_DEPTH: Final = 255
REQUEST_BYTES: Final = 4
DIGEST_BYTES: Final = 2
STATUS_BYTES: Final = 5
"""Beside the tag or the manifest, and the number of the first unfinished generation."""
PDRS: Final = (0.1, 0.15, 0.22, 0.32, 0.45, 0.6, 0.77, 0.95)
WEIGHTS: Final = (0.0, *(2 ** (code / 16) for code in range(255)))
PROBABILITIES: Final = tuple((code / 63) ** 2 for code in range(64))
ACKS_SETTLED: Final = 0
ACKS_PENDING: Final = 1
"""The sender has not heard a node nearer the source repeat them."""
ACKS_OVERDUE: Final = 2
ACKS_DIGEST: Final = 4
"""Beside their state: the digest of the catalogue precedes them."""
NUMBER_MASK: Final = 0x7F
"""Polls and relayed requests are numbered in seven bits, which wrap."""
POLL_STARVED: Final = 0x80
"""Beside a poll's number: some node has waited in vain for packets, so every relay should fetch."""
_RANK_BYTES: Final = 3
_REMEMBERED_MANIFESTS: Final = 512


class Request:
    """A node's choice of parent. Phases count from that of the slot in which the frame is sent."""

    def __init__(
        self, parent: int, weight_code: int, pdr_code: int, listen_phase: int, busy_phases: int
    ) -> None:
        self.parent, self.weight_code, self.pdr_code = parent, weight_code, pdr_code
        self.listen_phase = listen_phase
        self.busy_phases = busy_phases
        """A bit for each phase in which the node sends, or hears another than its parent."""

    def encode(self) -> bytes:
        link = self.pdr_code << 5 | self.listen_phase << 3 | self.busy_phases
        return (self.parent << 16 | self.weight_code << 8 | link).to_bytes(REQUEST_BYTES)


class RelayedRequest:
    """Flooded for a few hops, on behalf of a child that its parent does not hear."""

    def __init__(
        self, child: int, number: int, hops: int, first: int, ranks: list[int], request: Request
    ) -> None:
        self.child, self.number, self.hops = child, number, hops
        self.first, self.ranks, self.request = first, ranks, request


class Message:
    def __init__(self) -> None:
        self.manifest = b""
        self.tag = NO_TAG
        self.first = 0
        """The sender's first unfinished generation."""
        self.ranks = [0] * WINDOW
        self.depth = MAX_DEPTH
        self.phase = NO_PHASE
        self.probability_code = 0
        self.request: Request | None = None
        # A message ends in at most one of the next three things.
        self.generation = 0
        self.packet = b""
        self.relayed: RelayedRequest | None = None
        self.acks: bytes | None = None
        """Part of a bitmap: a bit for each sink that has the object, then for each that failed."""
        self.acks_offset = 0
        self.acks_state = ACKS_SETTLED
        self.poll = 0
        """Beside ACKs: the number of the latest poll for the object, and `POLL_STARVED`."""
        self.digest = -1
        """Of the sender's catalogue; -1 if it is left out, as it is beside a packet."""

    @property
    def generation_lag(self) -> int:
        """How far the packet's generation is behind the last that the sender could keep."""
        return self.first + KEPT_AHEAD - 1 - self.generation

    def to_frame(self) -> v2.Frame:
        flags = FLAG_SPREAD | (FLAG_MANIFEST if self.manifest else 0)
        parts = [
            self.manifest or self.tag.to_bytes(TAG_BYTES),
            _encode_progress(self.first, self.ranks),
            bytes((self.depth, self.phase << 6 | self.probability_code)),
        ]
        if self.request is not None:
            flags |= FLAG_REQUEST
            parts.append(self.request.encode())
        digest = self.digest.to_bytes(DIGEST_BYTES) if self.digest >= 0 else b""
        if self.packet:
            flags |= FLAG_PACKET
            parts += [encode_varint(self.generation_lag), self.packet]
        elif (relayed := self.relayed) is not None:
            flags |= FLAG_RELAYED
            parts += [relayed.child.to_bytes(2), bytes((relayed.number, relayed.hops))]
            parts += [_encode_progress(relayed.first, relayed.ranks), relayed.request.encode()]
        elif self.acks is not None:
            flags |= FLAG_ACKS
            code = self.acks_offset << 3 | (ACKS_DIGEST if digest else 0) | self.acks_state
            parts += [encode_varint(code), bytes((self.poll,)), digest, self.acks]
        else:
            parts.append(digest)
        return v2.Frame(b"".join(parts), flags=flags)


def next_number(number: int) -> int:
    return (number + 1) & NUMBER_MASK


def numbers_since(earlier: int, later: int) -> int:
    return (later - earlier) & NUMBER_MASK


def shift_phase(phase: int, slots: int) -> int:
    """Nodes number their slots differently, so frames count phases from their own slot."""
    return NO_PHASE if phase == NO_PHASE else (phase + slots) % PHASES


def rotate_phases(phases: int, slots: int) -> int:
    shifted = phases << slots % PHASES
    return (shifted | shifted >> PHASES) & (1 << PHASES) - 1


def read_message(frame: v2.Frame) -> Message:
    try:
        return _read(frame.flags, frame.payload)
    except IndexError:
        raise BadFrame("malformed") from None


def _read(flags: int, data: bytes) -> Message:
    message, at = Message(), TAG_BYTES
    if flags & FLAG_MANIFEST:
        at = manifest_end(data, 0)
        message.manifest = data[:at]
    else:
        message.tag = data[0] << 8 | data[1]
    message.first, message.ranks, at = _read_progress(data, at)
    message.depth, access = data[at], data[at + 1]
    message.phase, message.probability_code = access >> 6, access & 0x3F
    at += 2
    if flags & FLAG_REQUEST:
        message.request = _read_request(data, at)
        at += REQUEST_BYTES
    ending = flags & (FLAG_SPREAD | ENDING_FLAGS) ^ FLAG_SPREAD
    if ending == FLAG_PACKET:
        lag, at = read_varint(data, at)
        message.generation, message.packet = message.first + KEPT_AHEAD - 1 - lag, data[at:]
        sound = bool(message.packet) and message.generation >= 0
    elif ending == FLAG_RELAYED:
        first, ranks, end = _read_progress(data, at + 4)
        child, request = data[at] << 8 | data[at + 1], _read_request(data, end)
        message.relayed = RelayedRequest(child, data[at + 2], data[at + 3], first, ranks, request)
        sound = end + REQUEST_BYTES == len(data)
    elif ending == FLAG_ACKS:
        code, at = read_varint(data, at)
        message.poll, at = data[at], at + 1
        if code & ACKS_DIGEST:
            message.digest = data[at] << 8 | data[at + 1]
            at += DIGEST_BYTES
        message.acks, message.acks_offset, message.acks_state = data[at:], code >> 3, code & 3
        sound = bool(message.manifest)
    else:
        message.digest = data[at] << 8 | data[at + 1]
        sound = not ending and at + DIGEST_BYTES == len(data)
    if not sound:
        raise BadFrame("malformed")
    return message


def _encode_progress(first: int, ranks: list[int]) -> bytes:
    packed = ranks[0] << 18 | ranks[1] << 12 | ranks[2] << 6 | ranks[3]
    return encode_varint(first) + packed.to_bytes(_RANK_BYTES)


def _read_progress(data: bytes, at: int) -> tuple[int, list[int], int]:
    first, at = read_varint(data, at)
    packed = data[at] << 16 | data[at + 1] << 8 | data[at + 2]
    ranks = [packed >> 18, packed >> 12 & 0x3F, packed >> 6 & 0x3F, packed & 0x3F]
    return first, ranks, at + _RANK_BYTES


def _read_request(data: bytes, at: int) -> Request:
    link = data[at + 3]
    return Request(data[at] << 8 | data[at + 1], data[at + 2], link >> 5, link >> 3 & 3, link & 7)


def describe(raw: bytes, manifests: dict[tuple[int, int], Manifest]) -> FrameInfo:
    """Any frame of version 2. A packet can be read once `manifests` has had its object's."""
    frame = v2.decode(raw)
    if not frame.flags & FLAG_SPREAD:
        return FrameInfo(frame, v2.SEQUENCE_MODULUS)
    message = read_message(frame)
    probability = PROBABILITIES[message.probability_code]
    manifest = manifests.get((frame.network, message.tag))
    if message.manifest:
        manifest = decode_manifest(message.manifest)
        manifests[frame.network, manifest.tag] = manifest
        if len(manifests) > _REMEMBERED_MANIFESTS:
            del manifests[next(iter(manifests))]
    if manifest is None:
        return FrameInfo(frame, v2.SEQUENCE_MODULUS, probability)
    packet, generation = None, message.generation
    if message.packet:
        data, unwrap = manifest.unpack(generation, message.packet), manifest.unwrap
        size = manifest.size_of(generation)
        packet = CodedPacket(generation, size, data, partial(unwrap, generation))
    bitmap = enumerate(message.acks or b"", message.acks_offset)
    sinks = [8 * at + bit for at, byte in bitmap if byte for bit in range(8) if byte >> bit & 1]
    return FrameInfo(
        frame,
        v2.SEQUENCE_MODULUS,
        probability,
        session=manifest.session,
        idle=not probability,
        packet=packet,
        acks=tuple([Ack(sink, manifest.generations) for sink in sinks]),
        held=message.first,
        generations=manifest.generations,
    )
