import pytest

from firmware.wire.audience import BATCH, EVERYONE, LISTED, MAX_COUNT, MAX_NAMED, NAMED, Audience
from firmware.wire.frame import BadFrame
from firmware.wire.manifest import MAX_BATCH_BYTES, Manifest, decode_manifest, tag_of, topic_of
from tests.support.spread import manifest_of


def encoded_for(audience, length=100):
    return Manifest(1, 1, audience, length, 40, 8, 8).encoded


def audience_of(kind, count, urgent=False):
    if kind == NAMED:
        return Audience(kind, count, 0, tuple(range(1 << 31, (1 << 31) + count)), urgent)
    return Audience(kind, count, 0xABCD if count else 0, (), urgent)


@pytest.mark.parametrize("urgent", [False, True])
@pytest.mark.parametrize(
    ("kind", "most"), [(LISTED, MAX_COUNT), (EVERYONE, MAX_COUNT), (NAMED, MAX_NAMED), (BATCH, 0)]
)
def test_each_kind_of_audience_is_read_up_to_its_bound(kind, most, urgent):
    sent = audience_of(kind, most, urgent)
    heard = decode_manifest(encoded_for(sent)).audience
    assert (heard.kind, heard.count, heard.urgent) == (kind, most, urgent)
    assert (heard.roster, heard.names) == (sent.roster, sent.names)
    with pytest.raises(BadFrame):
        decode_manifest(encoded_for(audience_of(kind, most + 1, urgent)))


def test_a_batch_is_bounded_as_it_stays_in_memory():
    assert decode_manifest(encoded_for(Audience(BATCH, 0), MAX_BATCH_BYTES)).is_batch
    with pytest.raises(BadFrame):
        encoded_for(Audience(BATCH, 0), MAX_BATCH_BYTES + 1)


def test_a_generation_must_hold_more_than_its_checksum():
    assert manifest_of(10, 5, 1, 8).generations == 10
    with pytest.raises(BadFrame):
        manifest_of(10, 4, 1, 8)


@pytest.mark.parametrize(
    "ending",
    [b"\x28\x08", b"\x28\xc0", b"\xa8\x00\xc8", b"\x28\xc8\x00"],
    ids=["no field", "no size", "padded varint", "stray byte"],
)
def test_a_manifest_has_one_encoding(ending):
    encoded = encoded_for(Audience(EVERYONE, 0))
    assert encoded[-2:] == b"\x28\xc8"
    with pytest.raises(BadFrame):
        decode_manifest(encoded[:-2] + ending)


def test_tags_and_sessions_are_as_documented():
    assert [tag_of(3, version) for version in (4, 65_531, 65_532)] == [8, 65_535, 1]
    session = Manifest(0xA1B2C3D4, 0xF102030405, Audience(EVERYONE, 0), 1, 40, 8, 8).session
    assert (session, topic_of(session)) == (0xA1B2C3D4_F102030405, 0xA1B2C3D4)


def test_generations_have_their_sizes_and_none_lies_past_the_end():
    manifest = manifest_of(4000, 60, 24, 4)
    sizes = [manifest.size_of(generation) for generation in range(6)]
    assert (manifest.generations, sizes) == (4, [16, 24, 24, 6, 0, 0])
    assert [manifest.symbols_before(generation) for generation in range(4)] == [0, 16, 40, 64]
    assert manifest_of(0, 60, 24, 4).generations == 0


@pytest.mark.parametrize(
    ("symbol_bytes", "size", "first_symbol_bytes"),
    [(60, 24, 53), (18, 8, 7), (9, 24, 9), (15, 20, 6), (12, 22, 4), (16, 8, 16)],
)
def test_the_first_symbols_make_room_for_the_manifest_unless_under_a_third_is_left(
    symbol_bytes, size, first_symbol_bytes
):
    """Both ends work this out, so another rule would be another format."""
    manifest = manifest_of(100, symbol_bytes, size, 4)
    assert (len(manifest.encoded), manifest.symbol_bytes_of(0)) == (13, first_symbol_bytes)


@pytest.mark.parametrize(
    ("size", "generation", "sound"), [(8, 1, {2, 4}), (2, 1, {1}), (8, 99, set())]
)
def test_a_packet_holds_a_symbol_after_its_coefficients_or_their_seed(size, generation, sound):
    manifest = manifest_of(2000, 40, size, 4)
    for extra_bytes in range(-1, 7):
        packet = bytes(40 + extra_bytes)
        if extra_bytes in sound:
            assert len(manifest.unpack(generation, packet)) == size + 40
        else:
            with pytest.raises(BadFrame):
                manifest.unpack(generation, packet)
