"""A frame's requests, from both ends: what a node asks for, and what is asked of it.

Its first byte is the offset of the first generation requested. One byte follows for that generation
and each later one; those past the end are requested whole.
"""

from typing import Final

from firmware.config import Settings
from firmware.protocols.flow.parameters import TransportParameters
from firmware.protocols.flow.transport.window import GenerationState, Window
from firmware.protocols.flow.tuning.base import Route

AMOUNT_MASK: Final = 0x7F
OVERDUE: Final = 0x80
"""Flags a request that no one else is about to meet, so that a sender may pass its quota."""
UNREQUESTED: Final = -1e9
"""The demand for a generation that no forwarder requests."""

_ROUND_UP: Final = 0.999

_Report = tuple[int, bytes, list[float]]
"""The first generation that a forwarder requests, its codes, and each one's `sent` just then."""


def _symbols_per_code(settings: Settings) -> int:
    return -(-settings.generation_size // AMOUNT_MASK)


class Requests:
    """What this node asks of the nodes upstream."""

    def __init__(
        self, settings: Settings, params: TransportParameters, window: Window, is_sink: bool
    ) -> None:
        self._params = params
        self._window = window
        self._is_sink = is_sink
        self._symbols_per_code = _symbols_per_code(settings)
        self._whole = is_sink
        self._packet_credit = 1.0
        self._urgent = 0
        self._first = 0
        self._codes = [0]
        self.changed_offset = -1
        """Of the generation that last took a packet. Others are caught at the next review."""

    def encode(self, room_bytes: int) -> bytes:
        if 0 <= (position := self.changed_offset - self._first) < len(self._codes) - 1:
            self._codes[position + 1] = self._code(self._window.generations[self.changed_offset])
        self.changed_offset = -1
        return bytes(self._codes[:room_bytes])

    def review(self, slot: int, route: Route, reception_credit: float, stuck: bool) -> None:
        params = self._params
        self.changed_offset = -1
        if not (self._is_sink or any(route.splits)):
            self._first, self._codes = 0, [0]
            return
        self._whole = self._is_sink or route.share > params.whole_share
        self._packet_credit = reception_credit if reception_credit > 1.0 else 1.0
        self._urgent = OVERDUE if len(route.feeders) == 1 else 0
        overdue_slot = slot - params.overdue_gaps * self._packet_credit / (
            route.rate or params.assumed_rate
        )

        generations = self._window.generations
        touched = len(generations)
        while touched and generations[touched - 1].coder is None:
            touched -= 1
        codes: list[int] = []
        for offset, state in enumerate(generations[: touched + 1]):
            if not state.missing:
                codes.append(0)
                continue
            if (offset < touched and state.gained_slot < overdue_slot) or (
                stuck and not any(codes)
            ):
                state.overdue = True
            codes.append(self._code(state))
        self._first = next((offset for offset, code in enumerate(codes) if code), len(codes))
        self._codes = [self._first, *codes[self._first :]]

    def _code(self, state: GenerationState) -> int:
        request = float(state.missing)
        if not self._whole:
            request *= self._packet_credit
            short = state.demand - state.backlog
            if state.sent >= state.size:
                short *= self._params.top_up_share
            if short < request:
                request = short
        elif state.demand <= UNREQUESTED and not self._is_sink:
            return 0
        if request <= 0.0:
            return 0
        code = int(request / self._symbols_per_code + _ROUND_UP)
        if code > AMOUNT_MASK:
            code = AMOUNT_MASK
        return code | OVERDUE if state.overdue else code | self._urgent


class Demand:
    """What this node's forwarders ask of it."""

    def __init__(self, settings: Settings, window: Window) -> None:
        self._window = window
        self._symbols_per_code = _symbols_per_code(settings)
        self.forwarders: frozenset[int] = frozenset()
        self.has_news = False
        """Whether a report has come since the pacer last cleared this."""
        self._splits: list[tuple[int, dict[int, float]]] = []
        self._reports: dict[int, _Report] = {}

    def follow(self, route: Route) -> bool:
        """Returns whether the set of forwarders has changed."""
        self._splits = [(sink, split) for sink, split in enumerate(route.splits) if split]
        forwarders = frozenset[int]().union(*route.splits)
        if forwarders == self.forwarders:
            return False
        self.forwarders = forwarders
        self._reports = {a: report for a, report in self._reports.items() if a in forwarders}
        return True

    def forget_reports(self) -> None:
        self._reports.clear()

    def hear(
        self, forwarder: int, base: int, requests: bytes, in_flight: list[float] | None = None
    ) -> None:
        """`in_flight` is each generation's credit that was sent after the requests were made."""
        first = base + requests[0]
        start = first - self._window.base
        count = len(requests) - 1
        if start >= 0:
            sent = [state.sent for state in self._window.generations[start : start + count]]
        else:
            known = self._window.generations[: max(start + count, 0)]
            sent = [0.0] * min(-start, count) + [state.sent for state in known]
        if in_flight:
            sent = [now - since for now, since in zip(sent, in_flight, strict=False)]
        self._reports[forwarder] = first, requests, sent
        self.has_news = True

    def assess(self, generation: int, state: GenerationState) -> float:
        """The credit still owed, for the neediest sink; below zero if more than enough is sent."""
        sent, size = state.sent, state.size
        acks, reports = self._window.acks, self._reports
        quota, demand, assessed = size - sent, UNREQUESTED, None
        for sink, split in self._splits:
            if acks[sink] >> 1 > generation or split == assessed:
                continue
            assessed = split
            short = surplus = 0.0
            for forwarder, weight in split.items():
                request = quota
                if report := reports.get(forwarder):
                    first, codes, sent_then = report
                    position = generation - first
                    if position < 0:
                        continue
                    if position + 1 < len(codes):
                        if not (code := codes[position + 1]):
                            continue
                        asked = float(min((code & AMOUNT_MASK) * self._symbols_per_code, size))
                        asked -= sent - sent_then[position] if position < len(sent_then) else sent
                        if code & OVERDUE or asked < request:
                            request = asked
                if request > 0.0:
                    short += weight * request
                else:
                    surplus += weight * request - 1e-9  # Not zero, which means unrequested.
            if (owed := short or surplus) and owed > demand:
                demand = owed
        return demand
