from bisect import bisect_left
from itertools import accumulate, pairwise
from random import Random

import pytest

from radio.wrappers.duty_cycle import DutyCycleRadio
from tests.support.radios import ScriptedRadio

BYTE_S = 0.004


def saturate(hours):
    inner, random = ScriptedRadio(byte_s=BYTE_S), Random(0)
    radio = DutyCycleRadio(inner, 0.01, clock_ns=inner.clock_ns)
    while inner.now_ns < hours * 3600e9:
        radio.send(bytes(random.choice((15, 100))))
        radio.receive(0.5)
    assert radio.counters()["over_duty_cycle"] > 0
    return inner.sent


def test_no_hour_holds_more_than_its_share_and_little_is_wasted():
    sent = saturate(4)
    starts_s = [at_s for at_s, _ in sent]
    totals_s = [0, *accumulate(len(frame) * BYTE_S for _, frame in sent)]
    for first, (start_s, frame) in enumerate(sent):
        last = bisect_left(starts_s, start_s + len(frame) * BYTE_S + 3600)
        assert totals_s[last] - totals_s[first] <= 36 + 1e-9
    assert totals_s[-1] > 0.95 * 4 * 36


def test_the_allowance_is_spread_out_and_long_frames_get_their_turn():
    sent = saturate(2)
    assert max(later[0] - earlier[0] for earlier, later in pairwise(sent)) < 120
    assert sum(len(frame) == 100 for _, frame in sent) / len(sent) == pytest.approx(0.5, abs=0.1)
