"""A limit on the share of time spent sending, kept on the host whatever the modem does."""

import time
from collections import deque
from collections.abc import Callable

from radio.base import Radio, Wrapper
from radio.wrappers.airtime_log import AirtimeLog, Sent

LEDGER_ENTRIES = 1000
RESERVED_S = 60
"""The log reserves the allowance of so long, or one frame if that is more."""


class AirtimeLedger:
    """Allows no frame that would put over `share` of some `window_s` on the air.

    It also paces: at most a sixtieth of a window's allowance can be saved up, or two frames.
    A node that spent its hour in one minute would be given up by its neighbours.
    It reads no clock, so real and emulated nodes keep the same one.
    """

    def __init__(self, share: float, window_s: float, longest_s: float) -> None:
        self._share, self._window_s, self._longest_s = share, window_s, longest_s
        self._burst_s = max(2 * longest_s, share * window_s / 60)
        self._paid_until_s = float("-inf")
        # When an entry stops counting, and its airtime. Close frames share one, to bound memory.
        self._entries: deque[tuple[float, float]] = deque()
        self._spent_s = 0.0

    def allows(self, now_s: float, airtime_s: float = 0.0) -> bool:
        """Every length needs room for the longest, or short frames would starve long ones."""
        while self._entries and self._entries[0][0] <= now_s:
            self._spent_s -= self._entries.popleft()[1]
        saved_s = self._burst_s - max(0, self._paid_until_s - now_s) * self._share
        left_s = self._share * self._window_s - self._spent_s
        return max(airtime_s, self._longest_s) <= min(saved_s, left_s)

    def record(self, now_s: float, airtime_s: float, over_in_s: float) -> None:
        """`over_in_s` is how soon the frame is sure to have left the air."""
        self._paid_until_s = max(now_s, self._paid_until_s) + airtime_s / self._share
        self._spent_s += airtime_s
        expiry_s = now_s + over_in_s + self._window_s
        if self._entries and expiry_s <= self._entries[-1][0]:
            self._entries[-1] = (self._entries[-1][0], self._entries[-1][1] + airtime_s)
        else:
            self._entries.append((expiry_s + self._window_s / LEDGER_ENTRIES, airtime_s))


class DutyCycleRadio(Wrapper):
    """Drops any frame that its `AirtimeLedger` does not allow. A `log` outlasts restarts."""

    def __init__(
        self,
        inner: Radio,
        share: float,
        window_s: float = 3600.0,
        clock_ns: Callable[[], int] = time.monotonic_ns,
        log: AirtimeLog | None = None,
    ) -> None:
        super().__init__(inner)
        longest_s = inner.airtime_s(inner.capabilities.frame_bytes)
        self._ledger, self._clock_ns = AirtimeLedger(share, window_s, longest_s), clock_ns
        self._log, self._longest_s = log, longest_s
        self._reserve_s = max(longest_s, share * RESERVED_S)

    def open(self) -> None:
        recalled = self._log.recall(self._clock_ns() / 1e9) if self._log else []
        for frame in recalled:
            self._ledger.record(*frame)
        self.inner.open()
        if self._log:
            self._log.open(recalled, self._reserve_s)

    def close(self) -> None:
        if self._log:
            self._log.close(self._clock_ns() / 1e9)
        self.inner.close()

    def may_send(self) -> bool:
        if self._log and not self._log.covers(self._longest_s):
            return False
        return self._ledger.allows(self._clock_ns() / 1e9) and self.inner.may_send()

    def send(self, frame: bytes) -> bool:
        now_s, airtime_s = self._clock_ns() / 1e9, self.airtime_s(len(frame))
        if not self._ledger.allows(now_s, airtime_s):
            self._counts["over_duty_cycle"] += 1
            return False
        if self._log and not self._log.covers(airtime_s):  # The caller did not ask `may_send`.
            self._log.sync()
        if not self.inner.send(frame):
            return False
        over_in_s = self.delivery_time_s(len(frame)) + self.capabilities.jitter_s
        self._ledger.record(now_s, airtime_s, over_in_s)
        if self._log:
            self._log.append(Sent(now_s, airtime_s, over_in_s))
        return True
