import pytest

from firmware.wire.quantise import PROBABILITIES, LogCode, encode_probability


def test_every_probability_code_stands_for_itself():
    assert [encode_probability(value) for value in PROBABILITIES] == list(range(256))


def test_a_logarithmic_code_has_zero_and_stays_within_its_range():
    code = LogCode(0.01, 100, codes=6)
    assert code.table() == pytest.approx((0, 0.01, 0.1, 1, 10, 100))
    assert [code.encode(value) for value in (0, 0.009, 0.01, 1, 100, 1e9)] == [0, 0, 1, 3, 5, 5]
