"""Joins the transport, which fills frames, to the tuner, which chooses how often to send them."""

from collections.abc import Iterable
from random import Random
from typing import ClassVar, Final

from firmware.config import Settings
from firmware.events import Part, SideMessage
from firmware.parameters import Parameters
from firmware.protocols.base import BEACON_PROBABILITY, NEVER, NodeContext, Protocol
from firmware.protocols.flow.budget import fit_settings, fixed_bytes, tuning_page_bytes
from firmware.protocols.flow.neighbours import Neighbours
from firmware.protocols.flow.parameters import LinkParameters, TransportParameters
from firmware.protocols.flow.transport.transport import Transport
from firmware.protocols.flow.tuning.registry import TUNERS
from firmware.snapshot import NeighbourState, TransferState
from firmware.wire.addresses import network_tag
from firmware.wire.block import block_capacity_bytes
from firmware.wire.frame import BadFrame
from firmware.wire.quantise import encode_probability
from firmware.wire.v1 import FLAG_UNUSUAL, MAX_SECTION_BYTES, VERSION, Frame

_WITHOUT_LINK_ESTIMATES: Final = ("planned", "fixed")


class Flow(Protocol):
    parameters = (TransportParameters,)
    files_only: ClassVar[bool] = False
    confirms: ClassVar[bool] = True

    def __init__(self, context: NodeContext) -> None:
        super().__init__(context)
        config, settings = self.config, self.config.settings
        self._params = TransportParameters.of(config)
        self.networks = {VERSION: network_tag(settings)}
        self.block_bytes = block_capacity_bytes(settings)
        self.neighbours = Neighbours(LinkParameters.of(config))
        tuner_random = Random(self.random.getrandbits(64))
        self.tuner = TUNERS.find(config.tuning)(config, self.neighbours, tuner_random)
        self.transport = Transport(config, self.random, self.counters, self.events)
        self.window = self.transport.window
        self._room_bytes = settings.frame_bytes - fixed_bytes(
            len(settings.sinks), settings.authenticated, timed=config.timing is not None
        )
        self._page_bytes = tuning_page_bytes(settings)
        self._unusual = False
        """Whether `probability` briefly departs from the tuner's."""
        self._given_up = False
        self._flags = self._probability_code = 0
        self._frames_owed = 0.0
        self._last_frame: Frame | None = None
        """Kept for its sequence number, which the node fills in."""
        self._update_probability(0)
        self._adopt_tuning()
        self.next_slot = 0 if self.probability else NEVER  # At once, to announce the node.

    @classmethod
    def parameters_with(cls, tuning: str) -> tuple[type[Parameters], ...]:
        return cls.parameters + TUNERS.find(tuning).parameters

    @classmethod
    def fit(cls, asked: Settings) -> Settings:
        return fit_settings(asked)

    @property
    def has_room(self) -> bool:
        source = self.transport.source
        return source is not None and source.has_room

    @property
    def awaits_sinks(self) -> bool:
        return self.tuner.stalled and bool(self.window.generations)

    @property
    def tuned_probability(self) -> float:
        return min(self.tuner.probability, self.config.max_probability)

    def send(self, block: bytes, slot: int, part: Part) -> None:
        self.transport.send(block, part, slot)
        self._reconsider(slot)

    def reject(self) -> None:
        if self.transport.sink is not None:
            self.transport.sink.reject()

    def announce(self, slot: int) -> None:
        self.transport.update_frames = self._params.update_frames
        self._reconsider(slot)

    def transmit(self, slot: int) -> list[Frame]:
        """One frame, unless the tuner has `modes` with other rates."""
        tuner, transport = self.tuner, self.transport
        if self.window.generations:
            if transport.source is not None:
                transport.check_patience(transport.source, slot)
            tuner.stalled = transport.pacer.is_stalled(slot)
            if slot >= tuner.next_step_slot:
                tuner.step(slot)
                self._post_outbox()
                self._take_relayed_requests()
        if transport.update_frames:
            transport.update_frames -= 1
        if self._update_probability(slot) or tuner.route is not transport.pacer.route:
            self._adopt_tuning()
        self.draw_next_slot(slot)
        if not tuner.modes:
            return [self._build_frame(slot)]
        return [self._build_frame(slot) for _ in range(self._draw_mode())]

    def receive(self, frame: Frame, slot: int) -> None:
        if self.transport.hear(frame, slot):
            self._reconsider(slot)
        self.neighbours.hear(frame, slot)

    def receive_side(self, message: bytes, slot: int) -> None:
        try:
            self.tuner.receive_side(message, slot)
        except ValueError:
            raise BadFrame("bad_side_message") from None
        finally:
            self._post_outbox()
            self._reconsider(slot)

    def receive_status(self, status: bytes, slot: int) -> None:
        if status != self.window.status:
            self.transport.merge_status(status, slot)
            self._reconsider(slot)

    def transfer_state(self) -> TransferState:
        return self.window.state(self.tuner.route.rate)

    def neighbour_states(self) -> Iterable[NeighbourState]:
        estimated = self.config.tuning not in _WITHOUT_LINK_ESTIMATES
        return [
            NeighbourState(n.address, n.probability, n.delivery if estimated else None, n.last_slot)
            for n in self.neighbours.values()
        ]

    def _build_frame(self, slot: int) -> Frame:
        frame = Frame(self._probability_code, self.window.status, b"", b"", flags=self._flags)
        if self.window.generations:
            room_bytes = self.transport.fill(frame, slot, self._room_bytes, self._page_bytes)
            if frame.requests:
                self.tuner.relay_requests(self.window.base, frame.requests)
            frame.tuning = bytes(self.tuner.advertise(min(room_bytes, MAX_SECTION_BYTES)))
            self.counters.tuning_bytes_sent += len(frame.tuning)
        else:
            self.counters.control_frames += 1
        self._last_frame = frame
        return frame

    def _take_relayed_requests(self) -> None:
        if self.tuner.relayed_requests and (last := self._last_frame) is not None:
            for forwarder, sequence, requests in self.tuner.relayed_requests:
                frames_since = (last.sequence - sequence) & 0xFFFF
                self.transport.pacer.hear_relayed(forwarder, requests, frames_since)
        self.tuner.relayed_requests.clear()

    def _draw_mode(self) -> int:
        """Choose a hyperarc in proportion to p_iJ. Returns how many frames it carries."""
        modes = self.tuner.modes
        weights = [mode.probability for mode in modes]
        self.mode = self.random.choices(range(len(modes)), weights if any(weights) else None)[0]
        frames, self._frames_owed = divmod(self._frames_owed + modes[self.mode].frames_per_slot, 1)
        return int(frames)

    def _update_probability(self, slot: int) -> bool:
        """Settle on the probability for the slots to come. Returns whether it has changed."""
        params = self._params
        tuner, transport = self.tuner, self.transport
        probability = tuner.probability
        if not 0.0 <= probability <= 1.0:
            raise self.bad_probability(f"tuning method {self.config.tuning}", probability, slot)
        self._unusual = False
        if not transport.is_busy(slot):
            probability = min(probability, BEACON_PROBABILITY)
        elif tuner.flexible:
            # The optimum leaves acknowledgements so little air that the window can stall. Slots
            # are then worth nothing, so the sink may insist and the source may stop to listen.
            if transport.unheard:
                probability = max(probability, params.ack_probability)
            elif (
                probability > params.deaf_probability
                and slot > transport.pacer.needed_slot + params.stall_slots
            ):
                probability = params.listening_probability
            self._unusual = probability != tuner.probability
        probability = min(probability, self.config.max_probability)
        given_up = transport.has_given_up(slot)
        changed = probability != self.probability or given_up != self._given_up
        self.probability, self._given_up = probability, given_up
        return changed

    def _adopt_tuning(self) -> None:
        tuner, probability, unusual = self.tuner, self.probability, self._unusual
        # Neighbours tune to the stated probability, so a passing departure is only flagged.
        stated = tuner.probability if unusual else probability
        if self._given_up and probability > BEACON_PROBABILITY:
            stated, unusual = BEACON_PROBABILITY, True  # An answer must not call for answers.
        self._flags = FLAG_UNUSUAL if unusual else 0
        self.neighbours.disturbed |= unusual
        self._probability_code = encode_probability(stated)
        frames_per_slot = sum(
            [mode.probability * mode.frames_per_slot for mode in tuner.modes], 0.0
        )
        self.transport.pacer.follow(tuner.route, frames_per_slot or probability)

    def _reconsider(self, slot: int) -> None:
        """Between transmissions: take up a new probability at once."""
        if self._update_probability(slot):
            self._adopt_tuning()
            if self.next_slot > slot:
                self.draw_next_slot(slot)

    def _post_outbox(self) -> None:
        if outbox := self.tuner.outbox:
            self.events.extend(SideMessage(*letter) for letter in outbox)
            outbox.clear()
