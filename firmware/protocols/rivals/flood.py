"""A file over managed flooding: the source floods each packet, and sinks flood what they lack."""

from struct import Struct
from typing import ClassVar, Final

from firmware.parameters import Parameters
from firmware.protocols.base import NEVER, NodeContext
from firmware.protocols.rivals.base import Rival, split
from firmware.protocols.rivals.managed_flooding import HEADER, ManagedFlooding
from firmware.protocols.rivals.packets import (
    Packets,
    below,
    from_bitmap,
    next_in_turn,
    to_bitmap,
)
from firmware.protocols.rivals.parameters import FloodParameters
from firmware.wire import v2

BODY: Final = Struct(">?HH")
"""Whether it is a request; the file's version; and a packet's number. The packet follows, or a
bitmap of those that are missing from there on."""


class Flood(Rival):
    parameters: ClassVar[tuple[type[Parameters], ...]] = (FloodParameters,)
    data_header_bytes: ClassVar[int] = HEADER.size + BODY.size

    def __init__(self, context: NodeContext) -> None:
        self._parameters = FloodParameters.of(context.config)
        super().__init__(context, self._parameters)
        self._flooding = ManagedFlooding(self.config.address, self._parameters, self.random)
        self._owed, self._last_sent = 0, -1
        self._own_slot = NEVER
        """When the source floods its next packet, or a sink its next request."""
        self._busy_slot = self._paced_slot = 0
        self._announce_slot = NEVER

    def announce(self, slot: int) -> None:
        """With an empty frame, as a node that has heard of no file has nothing else to send."""
        self._announce_slot = slot + 1
        self.schedule()

    def begin(self, packets: Packets, slot: int) -> None:
        if self.is_source:
            self._owed, self._last_sent, self._own_slot = packets.held, -1, slot

    def hear(self, frame: v2.Frame, slot: int) -> None:
        if not frame.payload:
            return
        (is_request, version, number), rest = split(BODY, frame.payload[HEADER.size :])
        if not self._flooding.hear(frame, slot):
            return
        if self.is_source:
            if is_request and (packets := self.follow(version, slot)):
                self._owed |= from_bitmap(rest) << number & packets.held
                if self._owed:
                    self._own_slot = max(self._paced_slot, slot + 1)
        elif self.is_sink and not is_request:
            self._hear_data(version, number, rest, slot)
        elif (packets := self.packets) and version == packets.version and not packets.complete:
            unasked = self._missing(packets) << packets.first & ~(from_bitmap(rest) << number)
            if not unasked:
                self._own_slot = self._after_silence(slot)

    def due_slot(self) -> int:
        return min(self._own_slot, self._flooding.due_slot, self._announce_slot)

    def next_frame(self, slot: int) -> v2.Frame | None:
        if slot >= self._announce_slot:
            self._announce_slot = NEVER
            return self.control_frame(b"", 0)
        if (packets := self.packets) and slot >= self._own_slot and self._flooding.has_room:
            compose = self._next_packet if self.is_source else self._request
            self._flooding.originate(compose(packets, slot), slot)
        if (taken := self._flooding.take(slot)) is None:
            return None
        header, body = taken
        is_request, _, index = BODY.unpack_from(body)
        if is_request:
            return self.control_frame(header + body, 0)
        return self.data_frame(index, header + body[: BODY.size], body[BODY.size :])

    def _hear_data(self, version: int, index: int, packet: bytes, slot: int) -> None:
        """An older version draws a request too, which tells a restarted source of ours."""
        if packets := self.follow(version, slot):
            self.keep(packets, index, packet)
            self._busy_slot = slot
            self._own_slot = NEVER if packets.complete else self._after_silence(slot)
        else:
            self._own_slot = min(self._own_slot, self._after_silence(slot))

    def _next_packet(self, packets: Packets, slot: int) -> bytes:
        """With nothing owed it repeats the first, for a sink that has not heard of the file."""
        index = 0
        if self._owed:
            self._last_sent = index = next_in_turn(self._owed, self._last_sent)
            self._owed ^= 1 << index
            self._busy_slot = slot
            self.note_need(slot)
        self._own_slot = self._paced_slot = slot + self._parameters.gap_slots
        if not self._owed:
            self._own_slot = self._after_silence(slot + 2 * self._parameters.request_slots)
        return BODY.pack(False, packets.version, index) + packets.data[index]

    def _request(self, packets: Packets, slot: int) -> bytes:
        self._own_slot = NEVER if packets.complete else self._after_silence(slot)
        bitmap = to_bitmap(self._missing(packets), self.payload_bytes - self.data_header_bytes)
        return BODY.pack(True, packets.version, packets.first) + bitmap

    def _missing(self, packets: Packets) -> int:
        """From the first on. Until the file's length is known, only up to the newest heard."""
        stop = packets.count or packets.held.bit_length() + 1
        return packets.missing(packets.first, stop) & below(8 * self.payload_bytes)

    def _after_silence(self, slot: int) -> int:
        """A node that hears no answer waits for a share of the silence so far."""
        own, silent_slots = self._parameters, slot - self._busy_slot
        slowed_slots = min(silent_slots // own.intervals_per_doubling, own.longest_interval_slots)
        if self.is_sink and silent_slots > own.longest_interval_slots:
            # The source is gone, or would have repeated a packet. Every node relays each request.
            sinks = len(self.config.settings.sinks)
            slowed_slots = min(silent_slots, sinks * own.longest_interval_slots)
        wait_slots = max(own.request_slots, slowed_slots)
        return slot + 1 + self.random.randrange(wait_slots // 2, wait_slots)
