"""Which generation a frame should serve.

The model's rate is reached if every node spends the same *time* on each generation, whatever its
share of the flow. So accounts are kept in source symbols' worth of time, called credit: a frame is
worth rate / p of it, and a generation takes `size`.

Data is pulled. A sink *requests*, for each generation, what it still lacks. A relay's *demand* is
what its forwarders request, less what it has sent since; its *backlog* is what it has received and
not yet passed on; and it requests the difference. Bad luck anywhere thus turns into a small request
to the nearest node that can make it good, while the others move on.
"""

from random import Random
from typing import Final

from firmware.config import Settings
from firmware.protocols.flow.parameters import TransportParameters
from firmware.protocols.flow.transport.requests import UNREQUESTED, Demand, Requests
from firmware.protocols.flow.transport.window import GenerationState, Window
from firmware.protocols.flow.tuning.base import Route

_FRAMES_REMEMBERED: Final = 1024
"""A relayed request that is older is ignored."""
_GENERATION_MASK: Final = 0x7F
"""Enough to tell those of one window apart."""
_UNCHARGED: Final = 0xFF


class Pacer:
    def __init__(
        self,
        settings: Settings,
        params: TransportParameters,
        window: Window,
        is_sink: bool,
        random: Random,
    ) -> None:
        self._settings = settings
        self._params = params
        self._window = window
        self._random = random
        self.route = Route()
        self.upstream: frozenset[int] = frozenset()
        self.demand = Demand(settings, window)
        self.requests = Requests(settings, params, window, is_sink)
        self.progress_slot = 0
        """When the window or an acknowledgement last moved."""
        self.needed_slot = 0
        """When a frame last met a demand."""
        self.upstream_frames = 0
        """Heard since the last review."""
        self.reception_credit = 1.0
        self._frame_credit = 1.0
        self._inflow_frames = self._inflow_slots = 0.0
        self._outlook = params.optimism
        self._reviewed_slot = self._reported_slot = 0
        self._frames_to_review = 0
        self._stuck = True
        self._queue: list[tuple[int, GenerationState]] = []
        """The generations that forwarders request and that we hold some of, oldest first."""
        self._served = bytearray([_UNCHARGED]) * _FRAMES_REMEMBERED
        """The generation that each of the last frames was charged to, oldest first."""

    def follow(self, route: Route, frames_per_slot: float) -> None:
        if route is not self.route:
            self.route, self.upstream = route, frozenset(route.feeders)
            if self.demand.follow(route):
                self._frames_to_review = 0
        if route.rate and frames_per_slot:
            self._frame_credit = route.rate / frames_per_slot

    def window_moved(self, slot: int, restarted: bool) -> None:
        self.progress_slot = slot
        self._frames_to_review = 0
        if restarted:
            self.demand.forget_reports()

    def is_stalled(self, slot: int) -> bool:
        return slot - self.progress_slot > self._params.stuck_min_slots

    def choose(self, slot: int) -> tuple[int, bool] | None:
        """Return the offset of the generation to send, and whether the slot is a spare one."""
        self._frames_to_review -= 1
        del self._served[0]
        self._served.append(_UNCHARGED)
        if self._frames_to_review < 0 or slot - self._reviewed_slot > self._params.review_slots:
            self._review(slot)
        for offset, state in self._queue:
            if state.demand > 0.0 and state.sendable:
                self._charge(offset, state)
                self.needed_slot = slot
                return offset, False
        self._hasten_review()
        if self._stuck:
            return self._flood()
        if not self._queue:  # A routing loop drives the rate to nothing, so `_stuck` never comes.
            return self._flood() if self.is_stalled(slot) else None
        # Insure the generation that is most likely to fall short.
        offset, state = max(self._queue, key=lambda entry: entry[1].demand)
        if state.sendable:
            self._charge(offset, state)
        return offset, True

    def gained(self, offset: int, first: bool) -> None:
        """A generation has taken an innovative packet."""
        self.requests.changed_offset = offset
        if first:
            self._frames_to_review = 0

    def hear_relayed(self, forwarder: int, requests: bytes, frames_since: int) -> None:
        """Take requests that were made `frames_since` of our frames ago."""
        if forwarder not in self.demand.forwarders or frames_since > _FRAMES_REMEMBERED:
            return
        base = self._window.base
        first = base + (requests[0] - base + 0x80) % 0x100 - 0x80
        served = self._served[_FRAMES_REMEMBERED - frames_since :]
        credit = self._frame_credit * self._outlook
        in_flight = [
            credit * served.count((first + n) & _GENERATION_MASK) for n in range(len(requests) - 1)
        ]
        self.demand.hear(forwarder, first - requests[0], requests, in_flight)

    def _charge(self, offset: int, state: GenerationState) -> None:
        self._served[-1] = (self._window.base + offset) & _GENERATION_MASK
        state.charge(self._frame_credit, self._outlook)
        if state.demand < self._params.nearly_done_credit:
            self._hasten_review()

    def _hasten_review(self) -> None:
        if self._frames_to_review > self._params.nearly_done_frames:
            self._frames_to_review = self._params.nearly_done_frames

    def _review(self, slot: int) -> None:
        params = self._params
        self._measure_inflow(slot - self._reviewed_slot)
        self._reviewed_slot, self._frames_to_review = slot, params.review_frames
        rate = self.route.rate
        usual_slots = self._settings.generation_size / rate if rate else 0.0
        patience_slots = params.stuck_min_slots + params.stuck_generations * usual_slots
        self._stuck = not rate or slot - self.progress_slot > patience_slots

        if self.demand.has_news:
            self.demand.has_news, self._reported_slot = False, slot
        self._outlook = (
            params.pessimism if slot - self._reported_slot > usual_slots else params.optimism
        )

        self._queue = queue = []
        if self.demand.forwarders:
            base, assess, in_hand = self._window.base, self.demand.assess, 0
            for offset, state in enumerate(self._window.generations):
                settled = state.coder is None or not state.missing
                if settled and in_hand >= params.generations_in_hand:
                    continue  # There is work enough until the next review.
                state.demand = demand = assess(base + offset, state)
                if demand > UNREQUESTED and state.coder is not None:
                    queue.append((offset, state))
                if settled and demand > params.nearly_done_credit:
                    in_hand += 1
        self.requests.review(slot, self.route, self.reception_credit, self._stuck)

    def _measure_inflow(self, elapsed_slots: int) -> None:
        """Upstream nodes keep a steady p, so how often we hear them values a reception."""
        params = self._params
        if 0 < elapsed_slots < params.inflow_memory_slots:
            keep = 1 - elapsed_slots / params.inflow_memory_slots
            self._inflow_slots = self._inflow_slots * keep + elapsed_slots
            self._inflow_frames = self._inflow_frames * keep + self.upstream_frames
            credit = self.route.rate * self._inflow_slots
            frames = self._inflow_frames + params.inflow_prior_frames
            self.reception_credit = (credit + params.inflow_prior_frames) / frames
        self.upstream_frames = 0

    def _flood(self) -> tuple[int, bool] | None:
        """With no route, or one that has stopped working, send what some sink needs next."""
        window = self._window
        offset = (self._random.choice(window.acks) >> 1) - window.base
        if offset >= len(window.generations) or window.generations[offset].coder is None:
            offset = 0
        return (offset, True) if window.generations[offset].coder else None
