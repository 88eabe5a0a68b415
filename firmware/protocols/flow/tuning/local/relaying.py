"""Carries a receiver's reports back to a sender that cannot hear it, by way of other nodes.

A report is stamped with the last of the target's frames that its origin heard. That orders reports
without a clock, and tells the target which of its frames were still in flight.
"""

from typing import Final

from firmware.protocols.flow.tuning.local.parameters import LocalParameters
from firmware.wire.v1_tuning import RELAYED_REQUESTS, SHARES, Envelope, Item, relayed_section

MAX_REPORTS: Final = 32
_IDLE_SHARE: Final = 0.1
"""So that a link which carries nothing yet can be found."""


class Report:
    def __init__(self, kind: int, envelope: Envelope, items: list[Item], slot: int) -> None:
        self.kind = kind
        self.envelope = envelope
        self.items = items
        self.slot = slot
        """When its stamp was new here."""
        self.repeats = self.credit = 0.0


class Relaying:
    def __init__(self, address: int, params: LocalParameters) -> None:
        self._params = params
        self._address = address
        self.reports: dict[tuple[int, int, int], Report] = {}
        """By kind, origin and target."""

    @property
    def is_awaited(self) -> bool:
        """Whether requests come to this node by way of others."""
        return any(k == RELAYED_REQUESTS and to == self._address for k, _, to in self.reports)

    def weight(self) -> float:
        """What its frames are worth to the flows whose requests it carries."""
        weight = 0.0
        for (kind, origin, target), report in self.reports.items():
            if kind == RELAYED_REQUESTS and target != self._address:
                is_one_of_many = report.envelope.via == origin != self._address
                part = self._params.flooded_part if is_one_of_many else 1.0
                weight = max(weight, part * SHARES[report.envelope.share])
        return weight * self._params.feedback_weight

    def hear(self, kind: int, envelope: Envelope, items: list[Item], slot: int) -> bool:
        """Returns whether it is for this node, and up to date."""
        origin, target, via, stamp, relays_left, share = envelope
        if target == self._address != origin:
            return self.hold(kind, envelope, items, slot)
        if relays_left and origin != self._address and via in (origin, self._address):
            onward = Envelope(origin, target, via, stamp, relays_left - 1, share)
            self.hold(kind, onward, items, slot)
        return False

    def hold(self, kind: int, envelope: Envelope, items: list[Item], slot: int) -> bool:
        """Keep a report to repeat, unless a later one is known."""
        key = kind, envelope.origin, envelope.target
        if (held := self.reports.get(key)) is None:
            if len(self.reports) >= MAX_REPORTS:
                del self.reports[min(self.reports, key=lambda other: self.reports[other].slot)]
            self.reports[key] = Report(kind, envelope, items, slot)
            return True
        lead = (envelope.stamp - held.envelope.stamp) & 0xFFFF
        if lead >= 0x8000:
            return False
        is_own = envelope.origin == self._address
        if lead:
            held.repeats = 0.0
        if lead or is_own:
            held.envelope, held.slot = envelope, slot
        elif kind == RELAYED_REQUESTS:
            return False
        if kind == RELAYED_REQUESTS:
            held.items = items
        else:  # A small frame holds only some of the subjects, so they take turns.
            new = {item[0]: item for item in items}
            if is_own:
                held.items = [new.pop(i[0]) for i in held.items if i[0] in new] + list(new.values())
            else:
                held.items = list(new.values()) + [i for i in held.items if i[0] not in new]
        return True

    def expire(self, slot: int) -> None:
        oldest = slot - self._params.report_life_slots
        self.reports = {key: held for key, held in self.reports.items() if held.slot > oldest}

    def take(self, room_bytes: int) -> bytes:
        """The reports whose turn it is: most often those that are new, and steer much flow."""
        due = [held for held in self.reports.values() if held.envelope.target != self._address]
        for held in due:
            held.credit += (_IDLE_SHARE + SHARES[held.envelope.share]) / (1 + held.repeats)
        taken = b""
        for held in sorted(due, key=lambda held: -held.credit):
            items = held.items
            section, count = relayed_section(
                held.kind, held.envelope, items, room_bytes - len(taken)
            )
            if not count or (taken and count < len(items)):
                break
            taken += section
            held.credit = 0.0
            if held.kind == RELAYED_REQUESTS:
                held.repeats += 1
            else:
                held.repeats += count / len(items)
                held.items = items[count:] + items[:count]
        return taken
