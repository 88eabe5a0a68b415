import pytest

from firmware.errors import InputError
from firmware.protocols.flow.budget import MAX_SINKS
from tests.support.flow import fit_settings


@pytest.mark.parametrize(
    ("frame_bytes", "authenticated", "sizes"),
    [
        (95, False, (16, 25, 64)),
        (254, False, (33, 161, 60)),
        (254, True, (33, 151, 60)),
        (1400, False, (100, 1199, 20)),
        (2000, False, (100, 1799, 20)),
    ],
)
def test_the_default_sizes_are_as_documented(frame_bytes, authenticated, sizes):
    """They are in the network's tag, so nodes that chose others would ignore each other."""
    chosen = fit_settings(1, (2, 3), frame_bytes=frame_bytes, authenticated=authenticated)
    assert (chosen.generation_size, chosen.symbol_bytes, chosen.window_generations) == sizes


def test_a_long_symbol_leaves_fewer_coefficients():
    assert fit_settings(1, (2, 3), frame_bytes=95, symbol_bytes=40).generation_size == 1


def test_the_number_of_sinks_and_the_least_generation_are_bounded():
    fit_settings(0, tuple(range(1, 1 + MAX_SINKS)), generation_size=2, symbol_bytes=8)
    with pytest.raises(InputError, match="at most 64 sinks"):
        fit_settings(0, tuple(range(1, 2 + MAX_SINKS)))
    with pytest.raises(InputError, match="too small"):
        fit_settings(0, (1,), generation_size=1, symbol_bytes=15)
