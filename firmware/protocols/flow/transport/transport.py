"""One node's transport: what it does with a frame's status, requests and coded packet."""

from random import Random
from typing import Final

from firmware.config import NodeConfig
from firmware.counters import Counters
from firmware.events import Event, Part
from firmware.protocols.base import BEACON_PROBABILITY
from firmware.protocols.flow.parameters import TransportParameters
from firmware.protocols.flow.transport.pacer import Pacer
from firmware.protocols.flow.transport.sink import Sink
from firmware.protocols.flow.transport.source import Source
from firmware.protocols.flow.transport.window import Window, is_newer
from firmware.wire.quantise import encode_probability
from firmware.wire.v1 import FLAG_DATA, FLAG_SPARE, Frame

_BEACON_CODE: Final = encode_probability(BEACON_PROBABILITY)


class Transport:
    def __init__(
        self, config: NodeConfig, random: Random, counters: Counters, events: list[Event]
    ) -> None:
        settings = config.settings
        self._params = params = TransportParameters.of(config)
        self._random = random
        self._counters = counters
        self._events = events
        self.window = window = Window(settings)
        self.source = self.sink = None
        self._sink_index = 0
        if config.address == settings.source:
            self.source = Source(config, window, random, events)
        elif config.address in settings.sinks:
            self._sink_index = settings.sinks.index(config.address)
            self.sink = Sink(self._sink_index, window, events)
        self.pacer = Pacer(settings, params, window, self.sink is not None, random)
        self.unheard = False
        """At a sink: nothing new arrives, and the neighbours do not know what it has."""
        self.update_frames = 0
        self._frames_behind = 0
        self._abandon_slot = self._answer_until_slot = 0

    def has_given_up(self, slot: int) -> bool:
        """Whether a transfer is under way, and has long brought no packet or acknowledgement."""
        return slot >= self._abandon_slot and bool(self.window.generations)

    def is_busy(self, slot: int) -> bool:
        if self.update_frames:
            return True
        awake = slot < self._abandon_slot or slot < self._answer_until_slot
        return awake and bool(self.window.generations)

    def send(self, block: bytes, part: Part, slot: int) -> None:
        session = self.window.session
        assert self.source is not None
        self.source.send(block, part)
        self._window_moved(slot, restarted=self.window.session != session)

    def check_patience(self, source: Source, slot: int) -> None:
        status = self.window.status
        source.check_patience(slot)
        if self.window.status is not status:
            self._window_moved(slot, restarted=False)

    def fill(self, frame: Frame, slot: int, room_bytes: int, reserved_bytes: int) -> int:
        """Put a packet and our requests in a frame. Returns the room left, at least the reserve."""
        counters = self._counters
        choice = self.pacer.choose(slot)
        if choice is None:
            counters.control_frames += 1
        else:
            frame.generation_offset, spare = choice
            coder = self.window.generations[frame.generation_offset].coder
            assert coder is not None
            frame.generation_size = coder.size
            frame.packet = coder.recode(self._random.getrandbits(64))
            room_bytes -= len(frame.packet)
            counters.packet_bytes_sent += coder.symbol_bytes
            if spare:
                frame.flags |= FLAG_DATA | FLAG_SPARE
                counters.spare_frames += 1
            else:
                frame.flags |= FLAG_DATA
                counters.paced_frames += 1
        if self.source is None:
            frame.requests = self.pacer.requests.encode(room_bytes - reserved_bytes)
        return room_bytes - len(frame.requests)

    def hear(self, frame: Frame, slot: int) -> bool:
        """Returns whether the node may now have more to say, or less."""
        window, pacer, sender = self.window, self.pacer, frame.sender
        if frame.status == window.status:
            base, changed = window.base, False
            self._frames_behind, self.unheard = 0, False
            if frame.probability_code > _BEACON_CODE:
                changed = self._answer(slot)
        elif (theirs := self.merge_status(frame.status, slot)) is not None:
            base, changed = theirs, True
        else:
            return True
        if sender in pacer.demand.forwarders and frame.requests:
            pacer.demand.hear(sender, base, frame.requests)
        from_upstream = sender in pacer.upstream
        if from_upstream:
            pacer.upstream_frames += 1
        if not frame.packet or self.source is not None:
            return changed
        offset = base + frame.generation_offset - window.base
        if not 0 <= offset < len(window.generations):
            return changed

        state = window.generations[offset]
        credit = pacer.reception_credit if from_upstream else 0.0
        begun = state.coder is not None
        if state.missing and state.absorb(frame, slot):
            self._counters.innovative_packets += 1
            changed = changed or slot >= self._abandon_slot
            self._abandon_slot = slot + self._params.abandon_slots
            self._frames_behind, self.unheard = 0, False
            if from_upstream:
                state.receive_credit(credit if credit > 1.0 else 1.0)
            pacer.gained(offset, first=not begun)
            if not state.missing and self.sink is not None:
                if state.decode():
                    self.sink.take(window.base + offset, state.size)
                elif notice := self._counters.drop("polluted"):
                    self._events.append(notice)
                self._window_moved(slot, restarted=False)
                return True
        elif not frame.flags & FLAG_SPARE:
            state.receive_credit(credit)
        return changed

    def merge_status(self, status: bytes, slot: int) -> int | None:
        """Returns the sender's base, or None if the sender is in another session."""
        window = self.window
        session, base, head, acks = window.read(status)
        old_session, old_status = window.session, window.status
        if self.source is not None:
            self.source.merge(session, base, head, acks, slot)
        elif session == old_session or is_newer(session, old_session):
            window.merge(session, base, head, acks)
            if self.sink is not None:
                self.sink.follow_window()
                behind = acks[self._sink_index] < window.acks[self._sink_index]
                self._frames_behind = self._frames_behind + 1 if behind else 0
                self.unheard = self._frames_behind >= self._params.stale_ack_frames
            window.publish()
        self.update_frames = self._params.update_frames
        if window.status != old_status:
            self._window_moved(slot, restarted=window.session != old_session)
        return base if session == window.session else None

    def _answer(self, slot: int) -> bool:
        """A neighbour has had news, and may need what we hold. Returns whether that wakes us.

        It is not news itself, or two relays would keep each other awake. There is only one source.
        """
        wakes = self.has_given_up(slot)
        self._answer_until_slot = slot + self._params.answer_slots
        if self.source is not None:
            self._abandon_slot = slot + self._params.abandon_slots
        return wakes

    def _window_moved(self, slot: int, restarted: bool) -> None:
        self._abandon_slot = slot + self._params.abandon_slots
        self.pacer.window_moved(slot, restarted)
        self.update_frames = self._params.update_frames
