from random import Random

import pytest

from firmware.coding.subfield import SUBFIELDS


@pytest.fixture(scope="module")
def field():
    return pytest.importorskip("galois").GF(
        2**8, irreducible_poly=0x11D, compile="python-calculate"
    )


@pytest.mark.parametrize("bits", [2, 4])
def test_the_elements_are_those_that_frobenius_fixes(field, bits):
    fixed = field.elements[field.elements ** (1 << bits) == field.elements]
    assert list(SUBFIELDS[bits].elements) == fixed.tolist()


@pytest.mark.parametrize("bits", SUBFIELDS)
def test_coefficients_survive_packing_at_every_length(bits):
    subfield, random = SUBFIELDS[bits], Random(bits)
    for count in range(1, 64):
        coefficients = subfield.draw_weights(count, random)
        packed = subfield.pack(coefficients)
        assert len(packed) == -(-count * bits // 8)
        assert subfield.unpack(packed, count) == coefficients
        assert coefficients[-1]


def test_the_first_coefficient_is_in_the_low_bits():
    zero, one, low, high = SUBFIELDS[2].elements
    assert SUBFIELDS[2].pack(bytes((one, zero, low, high, high))) == bytes((0b11_10_00_01, 0b11))


@pytest.mark.parametrize("bits", SUBFIELDS)
@pytest.mark.parametrize(("size", "symbol_bytes"), [(1, 1), (20, 69), (63, 219)])
def test_a_relays_packets_stay_in_the_subfield_and_agree_with_galois(
    codec, field, bits, size, symbol_bytes
):
    subfield, random = SUBFIELDS[bits], Random(size)
    block = random.randbytes(size * symbol_bytes)
    source, relay = codec.from_block(block, size, symbol_bytes), codec(size, symbol_bytes)
    sink = codec(size, symbol_bytes)
    for _ in range(2 * size + 20):
        relay.add(source.combine(subfield.draw_weights(size, random)))
        packet = relay.combine(subfield.draw_weights(relay.rank, random))
        sink.add(subfield.unpack(subfield.pack(packet[:size]), size) + packet[size:])
    assert sink.decode() == block
    symbols = field(list(block)).reshape(size, symbol_bytes)[:, -3:]
    assert (field(list(packet[:size])) @ symbols).tolist() == list(packet[size:][-3:])


def test_combining_takes_one_weight_for_each_packet(codec):
    for coder, weights in (codec(2, 1), b""), (codec.from_block(b"ab", 2, 1), b"\1"):
        with pytest.raises(ValueError, match="one weight"):
            coder.combine(weights)


@pytest.mark.parametrize("bits", [2, 4])
def test_the_newest_packet_gets_any_weight_but_zero(bits):
    field, random = SUBFIELDS[bits], Random(0)
    assert {field.draw_weights(3, random)[-1] for _ in range(300)} == set(field.elements[1:])
