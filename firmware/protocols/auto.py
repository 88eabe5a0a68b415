"""`auto`: files go by `spread`, streams and datagrams by `flow`, and listeners follow."""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from msgspec.structs import replace

from firmware.commands import Command, Delivery
from firmware.config import NodeConfig, Settings
from firmware.errors import InputError
from firmware.events import BlockDelivered, Gap, Part
from firmware.parameters import Parameters
from firmware.protocols.base import NodeContext, Protocol
from firmware.protocols.flow.protocol import Flow
from firmware.protocols.spread.protocol import Spread
from firmware.snapshot import NeighbourState, ObjectState, TransferState
from firmware.wire import v2
from firmware.wire.content import KIND_BYTES, Kind
from firmware.wire.frame import Frame


class Auto(Protocol):
    """Flow sleeps until it is used, so that a mesh which only carries files never hears of it."""

    files_only: ClassVar[bool] = False
    confirms: ClassVar[bool] = True

    def __init__(self, context: NodeContext) -> None:
        super().__init__(context)
        self._spread = Spread(context)
        self._flow: Flow | None = None
        self.networks = dict(self._spread.networks)
        self.block_bytes = self._spread.block_bytes
        self._flow_refusal = ""
        try:
            if self.config.settings.is_open:
                raise InputError("a node that joins knows of no source and no sinks")
            config = replace(self.config, settings=Flow.fit(self.config.settings))
        except InputError as error:
            self._flow_refusal = str(error)
        else:
            self._flow = Flow(NodeContext(config, self.random, self.events, self.counters))
            self.networks.update(self._flow.networks)
            self.block_bytes = self._flow.block_bytes
        self._awake: list[Protocol] = [self._spread]
        self._current: Protocol = self._spread
        self._delivering: Protocol | None = None
        self._deferred_gap: Gap | None = None
        self._follow()

    @classmethod
    def parameters_with(cls, tuning: str) -> tuple[type[Parameters], ...]:
        return Spread.parameters_with(tuning) + Flow.parameters_with(tuning)

    @classmethod
    def fit(cls, asked: Settings) -> Settings:
        return Spread.fit(asked)

    @classmethod
    def recipients(
        cls, config: NodeConfig, delivery: Delivery, object_bytes: int
    ) -> tuple[int, ...]:
        return Spread.recipients(config, delivery, object_bytes)

    @property
    def has_room(self) -> bool:
        return bool(self._current.has_room)

    @property
    def awaits_sinks(self) -> bool:
        return any(protocol.awaits_sinks for protocol in self._awake)

    @property
    def tuned_probability(self) -> float:
        return self._current.tuned_probability

    def send(self, block: bytes, slot: int, part: Part) -> None:
        if part is not Part.NEXT:
            if block[:KIND_BYTES] == bytes((Kind.FILE_FIRST,)):
                self._current = self._spread
            elif self._flow is None:
                raise InputError(f"streams and datagrams need flow: {self._flow_refusal}")
            else:
                self._current = self._flow
                self._wake(self._flow)
        self._current.send(block, slot, part)
        self._follow()

    def transmit(self, slot: int) -> Sequence[Frame]:
        frames: Sequence[Frame] = ()
        for protocol in self._awake:
            if not frames and slot >= protocol.next_slot:
                frames = protocol.transmit(slot)
        self._follow()
        return frames

    def receive(self, frame: Any, slot: int) -> None:
        protocol = (
            self._flow if self._flow and frame.version in self._flow.networks else self._spread
        )
        packets, earlier_events = self.counters.innovative_packets, len(self.events)
        protocol.receive(frame, slot)
        if len(self.events) > earlier_events:
            self._defer_gaps(protocol, earlier_events)
        only_flow_heard = protocol is self._flow and not self._spread.catalogue.by_topic
        if only_flow_heard or self.counters.innovative_packets > packets:
            self._current = protocol
        self._wake(protocol)
        self._follow()

    def reject(self) -> None:
        (self._delivering or self._current).reject()

    def has_room_for(self, topic: int) -> bool:
        return self._spread.has_room_for(topic)

    def execute(self, command: Command, slot: int) -> None:
        self._spread.execute(command, slot)
        self._follow()

    def announce(self, slot: int) -> None:
        self._spread.announce(slot)
        self._follow()

    def dispute(self, frame: v2.Frame, slot: int) -> None:
        self._spread.dispute(frame, slot)
        self._follow()

    def move_to(self, address: int, slot: int) -> None:
        self._spread.move_to(address, slot)
        self._follow()

    def object_states(self) -> Iterable[ObjectState]:
        return self._spread.object_states()

    def transfer_state(self) -> TransferState:
        state, sizes = self._current.transfer_state(), self._current.config.settings
        if self._current is self._spread:
            return state
        return replace(
            state, generation_size=sizes.generation_size, symbol_bytes=sizes.symbol_bytes
        )

    def neighbour_states(self) -> Iterable[NeighbourState]:
        return self._current.neighbour_states()

    def _defer_gaps(self, protocol: Protocol, start: int) -> None:
        """A gap waits for its own protocol's next block, or it would break the other's file."""
        fresh = self.events[start:]
        del self.events[start:]
        for event in fresh:
            if isinstance(event, Gap) and self._delivering not in (None, protocol):
                self._deferred_gap = event
                continue
            if isinstance(event, BlockDelivered):
                if self._deferred_gap is not None and self._delivering is not protocol:
                    self.events.append(self._deferred_gap)
                    self._deferred_gap = None
                self._delivering = protocol
            self.events.append(event)

    def _wake(self, protocol: Protocol) -> None:
        if protocol not in self._awake:
            self._awake.insert(0, protocol)

    def _follow(self) -> None:
        self.next_slot = min([protocol.next_slot for protocol in self._awake])
        self.probability = max([protocol.probability for protocol in self._awake])
