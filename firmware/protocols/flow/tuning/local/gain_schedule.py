"""How fast a node tunes: boldly while it is new or persistently wrong, gently once it has settled.

Overload that swings both ways is oscillation or noise. It averages out, and raises no gain.
"""

from math import exp
from typing import Final

from firmware.protocols.flow.tuning.local.parameters import LocalParameters

_WARMED_UP: Final = 0.3
_MAX_ELAPSED_SLOTS: Final = 1000
"""A longer gap between steps was an idle network."""


class GainSchedule:
    def __init__(self, params: LocalParameters) -> None:
        self._params = params
        self.elapsed_slots = 0
        self.warmup = 1.0
        """Falls from 1 to 0 over the first several thousand busy slots."""
        self.gain = params.fast_gain
        self._stepped_slot = 0
        self._bias = self._recent_rate = self._usual_rate = 0.0

    def advance(self, slot: int, carrying: bool, overload: float, rate: float) -> int:
        """Returns the slot of the next step."""
        params = self._params
        self.elapsed_slots = elapsed = min(max(slot - self._stepped_slot, 0), _MAX_ELAPSED_SLOTS)
        self._stepped_slot = slot
        self.warmup *= exp(-elapsed / params.warmup_slots)
        if rate:
            self._watch_rate(rate, elapsed)
        self._bias += (overload - self._bias) * elapsed / params.bias_memory_slots
        error = (abs(self._bias) - params.slow_bias) / (params.fast_bias - params.slow_bias)
        boost = min(max(error, self.warmup), 1.0)
        self.gain = params.slow_gain + boost * (params.fast_gain - params.slow_gain)
        slow_slots = params.slow_step_slots if carrying else params.idle_step_slots
        return slot + int(slow_slots + boost * (params.fast_step_slots - slow_slots))

    def _watch_rate(self, rate: float, elapsed_slots: int) -> None:
        params = self._params
        self._recent_rate += (rate - self._recent_rate) * elapsed_slots / params.recent_rate_slots
        change = self._recent_rate - self._usual_rate
        if self.warmup > _WARMED_UP:
            self._usual_rate = self._recent_rate
        elif abs(change) > params.rate_shift * self._usual_rate:
            self.warmup = 1.0
        else:
            self._usual_rate += change * elapsed_slots / params.usual_rate_slots
