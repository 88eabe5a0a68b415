"""Gives each frame heard to its object's transfer, and shares the node's slots among them."""

from collections.abc import Callable, Iterable
from math import sqrt
from typing import ClassVar, Final

from firmware.coding import crc32
from firmware.commands import (
    DATAGRAMS,
    Answer,
    Cancel,
    Command,
    Delivery,
    Drop,
    Offer,
    Refetch,
    Restore,
    Resume,
)
from firmware.config import NodeConfig, Settings
from firmware.errors import InputError
from firmware.events import Part
from firmware.parameters import Parameters
from firmware.protocols.base import NEVER, NodeContext, Protocol
from firmware.protocols.spread import layout
from firmware.protocols.spread.access import Demand
from firmware.protocols.spread.catalogue import Catalogue
from firmware.protocols.spread.neighbours import Neighbour
from firmware.protocols.spread.node_state import NodeState
from firmware.protocols.spread.parameters import SpreadParameters
from firmware.protocols.spread.reports import BEACON_PROBABILITY
from firmware.protocols.spread.roster import Roster
from firmware.protocols.spread.state import object_state, transfer_state
from firmware.protocols.spread.transfer import Transfer
from firmware.snapshot import NeighbourState, ObjectState, TransferState
from firmware.wire import v2
from firmware.wire.addresses import network_tag
from firmware.wire.audience import BATCH, EVERYONE, Audience
from firmware.wire.content import KIND_BYTES, Kind, split_file_header
from firmware.wire.frame import CLOCK_BYTES, BadFrame
from firmware.wire.manifest import MAX_BATCH_BYTES, NO_TAG, decode_manifest
from firmware.wire.v2_spread import NO_PHASE, PROBABILITIES, Message, read_message, shift_phase

_BLOCK_BYTES: Final = KIND_BYTES + MAX_BATCH_BYTES
_FRAMES_PER_STAMP: Final = 4
_FRAMES_PER_SHARED_TURN: Final = 6
"""Relays that favour one object can keep to its phases, and then all finish sooner."""
_LOADED_OBJECTS: Final = 4
"""Of those that are idle, the latest few stay in memory."""


class Spread(Protocol):
    parameters: ClassVar[tuple[type[Parameters], ...]] = (SpreadParameters,)
    confirms: ClassVar[bool] = True

    def __init__(self, context: NodeContext, coded: bool = True) -> None:
        super().__init__(context)
        # Manifests tell the sizes and the recipients, so a newcomer needs only the name.
        named = Settings(source=0, sinks=(), network_name=self.config.settings.network_name)
        self.networks = {v2.VERSION: network_tag(named, "spread")}
        self.block_bytes = _BLOCK_BYTES
        self.node = NodeState(context, coded)
        self.catalogue = Catalogue(self.node)
        self._active: list[Transfer] = []
        self._loaded: list[Transfer] = []
        self._latest: Transfer | None = None
        """The one last heard of or begun."""
        self._starts: dict[int, bytes] = {}
        """By topic, the first blocks of a file whose header is not yet whole."""
        self._batch: Transfer | None = None
        """The last that this node has sent."""
        self._query_owed = self.config.settings.is_open
        self._dispute: v2.Frame | None = None
        self._frames = 0
        self._slot = 0
        self._send_slot = NEVER
        self._schedule(-1, redraw=True)

    @classmethod
    def fit(cls, asked: Settings) -> Settings:
        settings = Protocol.fit(asked)
        layout.check_sizes(settings)
        return settings

    @classmethod
    def recipients(
        cls, config: NodeConfig, delivery: Delivery, object_bytes: int
    ) -> tuple[int, ...]:
        roster = Roster(config)
        audience = roster.audience(delivery)
        layout.lay_out(config.settings, delivery.topic, 0, audience, object_bytes)
        return roster.recipients(audience)

    @property
    def has_room(self) -> bool:
        is_source = self.config.address == self.config.settings.source
        return is_source and self.has_room_for(self.node.roster.source_topic)

    @property
    def awaits_sinks(self) -> bool:
        transfers = self.catalogue.by_topic.values()
        unanswered = any(not transfer.acks.all_answered for transfer in transfers)
        return unanswered or self._slot < self.node.awaited_slot

    def has_room_for(self, topic: int) -> bool:
        if topic == DATAGRAMS.topic:  # While one batch goes out, the next grows.
            batch = self._batch
            return (
                batch is None
                or batch not in self._active
                or not (batch.reports.owed or batch.needy)
            )
        transfer = self.catalogue.by_topic.get(topic)
        return transfer is None or transfer.source is None or transfer.source.has_room

    def send(self, block: bytes, slot: int, part: Part) -> None:
        self.execute(Offer(block, part, Delivery(self.node.roster.source_topic)), slot)

    def reject(self) -> None:
        if self._latest is not None:
            self._latest.answer(kept=False)
            self._activate(self._latest)

    def execute(self, command: Command, slot: int) -> None:
        self._slot = slot
        if isinstance(command, Offer) and command.delivery == DATAGRAMS:
            self._offer_batch(command.block[KIND_BYTES:], slot)
        elif isinstance(command, Offer):
            self._offer(command, slot)
        elif isinstance(command, Resume):
            self._resume(command)
        elif isinstance(command, Cancel):
            topic = command.topic
            self._publish(lambda _: topic, Audience(EVERYONE, 0), b"", 0).announce()
        elif (transfer := self.catalogue.by_topic.get(command.topic)) is not None:
            if isinstance(command, Refetch):
                transfer.refetch(command.offset, slot)
            elif isinstance(command, Restore):
                transfer.held.restore(command.generation, command.data)
            elif isinstance(command, Answer):
                transfer.answer(command.kept)
            elif isinstance(command, Drop):
                transfer.drop()
            self._activate(transfer)
        self._schedule(slot)

    def transmit(self, slot: int) -> list[v2.Frame]:
        self._slot = slot
        for transfer in self._active:
            transfer.wake(slot)
        if slot < self._send_slot:
            self._schedule(slot)
            return []
        frame, self._dispute = self._dispute or self._compose(slot), None
        self._schedule(slot, redraw=True)
        return [frame]

    def receive(self, frame: v2.Frame, slot: int) -> None:
        message, node, self._slot = read_message(frame), self.node, slot
        transfer = self.catalogue.find(message.manifest, message.tag)
        if transfer is None and message.manifest:
            transfer = self._adopt(message.manifest)
        link, sent_slot = node.neighbours.find(frame.sender), slot - frame.age_slots
        link.count_frame(frame.sequence)
        link.heard_slot, link.phase = slot, shift_phase(message.phase, sent_slot)
        link.probability = PROBABILITIES[message.probability_code]
        if message.phase == NO_PHASE:  # Its slots do not line up, or it hears a slot late.
            node.access.phase = NO_PHASE
        try:
            if transfer is not None:
                self._latest = transfer
                self._activate(transfer)
                transfer.hear(link, message, slot, sent_slot)
                self._compare_by_detour(link, message, transfer, slot)
            if transfer is None or message.digest >= 0:
                self._compare(link, message, transfer is None, slot)
        finally:
            self._schedule(slot)

    def announce(self, slot: int) -> None:
        self._query_owed = True
        self._schedule(slot)

    def dispute(self, frame: v2.Frame, slot: int) -> None:
        self._dispute = frame
        self._schedule(slot)

    def move_to(self, address: int, slot: int) -> None:
        self.node.address, self._query_owed = address, True
        self._schedule(slot)

    def transfer_state(self) -> TransferState:
        own = [t for t in self._active if t.source is not None]
        transfer = own[0] if own else self._latest
        return TransferState() if transfer is None else transfer_state(self.node, transfer)

    def object_states(self) -> Iterable[ObjectState]:
        return [
            object_state(t) for t in self.catalogue.by_topic.values() if not t.manifest.is_batch
        ]

    def neighbour_states(self) -> Iterable[NeighbourState]:
        heard = [n for n in self.node.neighbours.by_address.values() if n.direct]
        return [NeighbourState(n.address, n.probability, n.pdr, n.heard_slot) for n in heard]

    # Objects

    def _offer(self, offer: Offer, slot: int) -> None:
        block, delivery, topic = offer.block, offer.delivery, offer.delivery.topic
        if not block or block[0] not in (Kind.FILE_FIRST, Kind.FILE_NEXT):
            raise InputError("spread carries files and datagrams; streams need the protocol flow")
        data, transfer = block[KIND_BYTES:], self.catalogue.by_topic.get(topic)
        if offer.part is Part.FIRST or topic in self._starts:
            data = (b"" if offer.part is Part.FIRST else self._starts[topic]) + data
            self._starts[topic] = data
            if (parts := split_file_header(data)) is None:
                return
            del self._starts[topic]
            start = parts[0].encode()
            length_bytes = len(start) + parts[0].length
            audience = self.node.roster.audience(delivery)
            if transfer is not None and transfer.take_up(start, audience):
                self._activate(transfer)
            else:
                transfer = self._publish(lambda _: topic, audience, start, length_bytes)
            transfer.originate(slot)
            if self.config.max_probability == 1:
                self._send_slot = min(self._send_slot, slot)
        if transfer is not None and transfer.source is not None:
            transfer.source.take(data, slot)
            transfer.wake(slot)

    def _offer_batch(self, data: bytes, slot: int) -> None:
        topic_of = self.node.roster.batch_topic
        self._batch = self._publish(topic_of, Audience(BATCH, 0), data, len(data))
        self._batch.originate_batch(data, slot)

    def _publish(
        self, topic_of: Callable[[int], int], audience: Audience, start: bytes, length_bytes: int
    ) -> Transfer:
        """`topic_of` is given the version."""
        version, settings = (
            self.catalogue.next_version(topic_of, crc32(start)),
            self.config.settings,
        )
        manifest = layout.lay_out(settings, topic_of(version), version, audience, length_bytes)
        return self._begin(self.catalogue.add(manifest, own=True))

    def _adopt(self, encoded: bytes, own: bool = False) -> Transfer | None:
        manifest = decode_manifest(encoded)
        if not layout.fits(manifest, self.config.settings):
            raise BadFrame("other_network")
        if not self.catalogue.is_news(manifest):
            return None
        transfer = self._begin(self.catalogue.add(manifest, own))
        transfer.announce()
        return transfer

    def _resume(self, command: Resume) -> None:
        try:
            transfer = self._adopt(command.manifest, own=not command.delivers)
        except BadFrame:
            return
        if transfer is not None:
            transfer.held.rewind(min(command.generations, transfer.manifest.generations))
            transfer.interrupted = command.sending
            if command.kept:
                transfer.answer(kept=True)
                transfer.download.delivers = False

    def _begin(self, transfer: Transfer) -> Transfer:
        current = self.catalogue.by_topic
        self._active = [t for t in self._active if current.get(t.manifest.topic) is t]
        self._loaded = [t for t in self._loaded if current.get(t.manifest.topic) is t]
        self._latest = transfer
        if not transfer.manifest.audience.count:
            self.node.note_waiting(self._slot)
        self._activate(transfer)
        return transfer

    def _activate(self, transfer: Transfer) -> None:
        if transfer not in self._active:
            self._active.append(transfer)

    def _compare(self, link: Neighbour, message: Message, unknown: bool, slot: int) -> None:
        """Answer a neighbour whose catalogue is not ours, with a manifest and our digest."""
        catalogue, digest = self.catalogue, message.digest
        if digest < 0:
            digest = link.digest
        differs = (unknown and message.tag != NO_TAG) or digest != catalogue.digest
        if differs and catalogue.should_answer(link, digest, slot):
            named = catalogue.missing_from(digest) if digest != catalogue.digest else []
            blind = not named
            if blind and (transfer := catalogue.next_to_name()) is not None:
                named = [transfer]
            self._query_owed = self._query_owed or not named
            with_digest = len(catalogue.by_topic) > 1 or message.digest != 0
            for transfer in named:
                transfer.reports.owe_answer(blind or not transfer.manifest.is_batch, with_digest)
                self._activate(transfer)
        link.digest = digest

    def _compare_by_detour(
        self, link: Neighbour, message: Message, transfer: Transfer, slot: int
    ) -> None:
        """Over a one-way link our answers go unheard, and beacons take long to name each object."""
        address, relayed = self.node.address, message.relayed
        if message.digest >= 0 and self.catalogue.is_unheeded(link, message.digest, slot):
            transfer.relaying.ask_for_names(address, link.address, transfer.held)
        elif relayed and relayed.request.parent == address and not relayed.request.weight_code:
            for each in self.catalogue.newest():
                each.reports.stir()
                self._activate(each)

    # Slots

    def _schedule(self, slot: int, redraw: bool = False) -> None:
        """Run the optimiser, and draw a slot after this one if the probabilities have changed."""
        node, access = self.node, self.node.access
        demand = Demand(access.phase != NO_PHASE)
        idle_air = access.air_is_idle(len(node.neighbours.by_address))
        most = node.parameters.report_probability
        probability = most if self._query_owed or self._dispute is not None else 0.0
        wake_slot, any_idle = NEVER, False
        for transfer in self._active:
            transfer.weigh(demand, idle_air, slot)
            probability += transfer.probability
            wake_slot = min(wake_slot, transfer.wake_slot)
            any_idle = any_idle or transfer.is_idle
        if any_idle:
            self._retire()
        access.optimise(demand)
        probability = min(probability, most / max(demand.needy, 1))
        changed = access.settle(max(probability / node.thrift, BEACON_PROBABILITY / node.thrift))
        if redraw or (changed and self._send_slot > slot):
            self._send_slot = access.draw_slot(slot, self.random)
        self.probability = access.mean
        self.next_slot = min(self._send_slot, max(wake_slot, slot + 1))

    def _retire(self) -> None:
        idle = [transfer for transfer in self._active if transfer.is_idle]
        self._active = [transfer for transfer in self._active if transfer not in idle]
        self._loaded = [transfer for transfer in self._loaded if transfer not in idle] + idle
        while len(self._loaded) > _LOADED_OBJECTS:
            self._loaded.pop(0).held.unload()

    def _whose_turn(self) -> Transfer | None:
        """Urgent objects go first. Most other frames go to the shortest, and the rest go round."""
        active = self._active
        # One with only ACKs or a beacon to send is due as often as it would be alone.
        least = self.node.access.mean * self.random.random() if len(active) > 1 else 1.0
        due = [
            t
            for t in active
            if t.serving or t.reports.owed or t.relaying.queue or t.probability > least
        ]
        due = due or [t for t in active if t.probability]
        # A beacon is best spent on something that the node still lacks.
        due = due or [t for t in self.catalogue.by_topic.values() if t.weight]
        if not due:
            return self.catalogue.next_to_name()
        urgent = [t for t in due if t.manifest.audience.urgent]
        serving = [t for t in due if t.serving]
        if serving and not urgent and self._frames % _FRAMES_PER_SHARED_TURN:
            return min(serving, key=lambda t: (t.manifest.length_bytes, t.manifest.topic))
        return min(urgent or due, key=lambda t: t.turn)

    def _compose(self, slot: int) -> v2.Frame:
        message, access = Message(), self.node.access
        message.phase = shift_phase(access.phase, -slot)
        message.probability_code = round(sqrt(access.serving) * (len(PROBABILITIES) - 1))
        self._frames += 1
        self._query_owed = False
        if (transfer := self._whose_turn()) is None:
            message.digest = self.catalogue.digest
        else:
            transfer.turn = self._frames
            transfer.fill(message, self.catalogue.digest, slot)
        if not message.packet:
            self.counters.control_frames += 1
        elif self.config.timing is not None and self._frames % _FRAMES_PER_STAMP == 0:
            message.request = None
        frame = message.to_frame()
        frame.stamped = len(frame.payload) + CLOCK_BYTES <= self.node.payload_bytes
        return frame


class Uncoded(Spread):
    """For comparison: the same frames and rules, but each packet is one of the source's symbols."""

    def __init__(self, context: NodeContext) -> None:
        super().__init__(context, coded=False)
