"""How the source cuts an object into generations and symbols, to suit the frame."""

from collections.abc import Callable
from functools import partial

from firmware.coding.subfield import SUBFIELDS
from firmware.config import Settings
from firmware.errors import InputError
from firmware.wire import v2
from firmware.wire.audience import LISTED, Audience
from firmware.wire.frame import BadFrame
from firmware.wire.manifest import CHECK_BYTES, MAX_GENERATION_SIZE, TAG_BYTES, Manifest
from firmware.wire.v2_spread import REQUEST_BYTES, STATUS_BYTES
from firmware.wire.varint import encode_varint

_LEAST_PAYLOAD_BYTES = 28
"""For the manifest of a megabyte, a status and one byte of ACKs."""
_LEAST_ACKS_BYTES = 2
"""A poll's number and one byte of the bitmap, after the page's offset."""
_PAYLOAD_PER_COEFFICIENT_BYTE = 16
_SMALLEST_FIELD_BITS = 2
"""With one bit, half of the packets of a relay that is just ahead of its child are useless."""


def payload_bytes(settings: Settings) -> int:
    return settings.frame_bytes - v2.overhead_bytes(settings.authenticated)


def header_bytes(generations: int) -> int:
    """What precedes the coefficients, with a tag in place of the manifest."""
    return TAG_BYTES + STATUS_BYTES + REQUEST_BYTES + len(encode_varint(generations)) + 1


def least_acks_bytes(manifest: Manifest) -> int:
    return len(encode_varint(max(2 * manifest.audience.count - 1, 0))) + _LEAST_ACKS_BYTES


def check_sizes(settings: Settings) -> None:
    if (short_bytes := _LEAST_PAYLOAD_BYTES - payload_bytes(settings)) > 0:
        least = settings.frame_bytes + short_bytes
        raise InputError(f"spread needs frames of {least} bytes, not {settings.frame_bytes}")
    if settings.generation_size > MAX_GENERATION_SIZE:
        raise InputError(f"a generation of spread has at most {MAX_GENERATION_SIZE} symbols")
    if settings.window_generations:
        raise InputError("spread has no window; leave that out, or choose the protocol flow")
    lay_out(settings, 0, 0, Audience(LISTED, len(settings.sinks)), 1 << 16)


def fits(manifest: Manifest, settings: Settings) -> bool:
    header = header_bytes(manifest.generations)
    data_bytes = header + manifest.field.packed_bytes(manifest.size) + manifest.symbol_bytes
    status_bytes = len(encode_varint(manifest.generations)) + STATUS_BYTES
    control_bytes = len(manifest.encoded) + status_bytes + least_acks_bytes(manifest)
    return max(data_bytes, control_bytes) <= payload_bytes(settings)


def lay_out(
    settings: Settings, topic: int, version: int, audience: Audience, length_bytes: int
) -> Manifest:
    """The fewest generations, of about equal size, in the largest field that fits."""
    cut = partial(Manifest, topic, version, audience, length_bytes)
    most = min(_budget_bytes(settings) * 8 // _SMALLEST_FIELD_BITS, MAX_GENERATION_SIZE)
    most = settings.generation_size or most
    best = _fill_frame(settings, cut, most)
    if best is None:
        raise InputError(
            f"a frame of {settings.frame_bytes} bytes cannot hold spread's header for "
            f"{length_bytes:,} bytes to {audience.count} recipients, with {most} coefficients and "
            f"a symbol of {settings.symbol_bytes or 'enough'} bytes"
        )
    least = length_bytes // (max(best.generations, 1) * payload_bytes(settings)) + 1
    for size in range(least, 0 if settings.generation_size else most):
        smaller = _fill_frame(settings, cut, size)
        if smaller is not None and smaller.generations <= best.generations:
            best = smaller
            break
    if best.generations != 1 or settings.symbol_bytes:
        return best
    # Shorter symbols save airtime, where they would only hold padding.
    size = best.size_of(0)
    needed_bytes = max(-(-(length_bytes + CHECK_BYTES) // size), len(best.encoded))
    padding_bytes = max(best.first_symbol_bytes - needed_bytes, 0)
    trimmed = cut(best.symbol_bytes - padding_bytes, best.size, best.field.bits)
    return trimmed if trimmed.generations == 1 and trimmed.size_of(0) <= size else best


def _budget_bytes(settings: Settings) -> int:
    return payload_bytes(settings) // _PAYLOAD_PER_COEFFICIENT_BYTE


def _fill_frame(
    settings: Settings, cut: Callable[[int, int, int], Manifest], size: int
) -> Manifest | None:
    budget_bytes = _budget_bytes(settings)
    fitting = [bits for bits in SUBFIELDS if size * bits <= 8 * budget_bytes]
    bits = max(fitting, default=_SMALLEST_FIELD_BITS)
    room_bytes = payload_bytes(settings) - SUBFIELDS[bits].packed_bytes(size) - header_bytes(0)
    # The numbers of many generations take more bytes.
    choices = [settings.symbol_bytes] if settings.symbol_bytes else range(room_bytes, 0, -1)[:5]
    for symbol_bytes in choices:
        try:
            manifest = cut(symbol_bytes, size, bits)
        except BadFrame:  # Generation 0 would hold nothing.
            break
        if fits(manifest, settings):
            return manifest
    return None
