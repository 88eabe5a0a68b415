"""One object at one node: what a frame about it changes, and what goes into the next."""

from bisect import bisect
from math import log2, sqrt
from typing import Final

from firmware.events import Gap
from firmware.protocols.base import NEVER
from firmware.protocols.spread.access import Demand
from firmware.protocols.spread.acks import Acks
from firmware.protocols.spread.download import Download
from firmware.protocols.spread.generations import Generations
from firmware.protocols.spread.layout import least_acks_bytes
from firmware.protocols.spread.neighbours import MAX_NEIGHBOURS, Neighbour
from firmware.protocols.spread.node_state import NodeState
from firmware.protocols.spread.parent import ParentChoice
from firmware.protocols.spread.peers import SATISFIED, SERVABLE, Peer
from firmware.protocols.spread.polls import Polls
from firmware.protocols.spread.relaying import Relaying
from firmware.protocols.spread.reports import Reports
from firmware.protocols.spread.source import Source
from firmware.wire.audience import BATCH, EVERYONE, LISTED, NAMED, Audience
from firmware.wire.frame import CLOCK_BYTES
from firmware.wire.manifest import Manifest
from firmware.wire.v2_spread import (
    DIGEST_BYTES,
    NO_PHASE,
    PDRS,
    Message,
    RelayedRequest,
    Request,
    rotate_phases,
    shift_phase,
)

_REQUEST_LIFE_SLOTS: Final = 250
_CHILD_LIFE_SLOTS: Final = 1000
"""Other frames do not renew a request: a short one has no room to withdraw it."""
_URGENCY: Final = 16.0
_ACK_NEWS_PROBABILITY: Final = 0.01
_ACKING_NEIGHBOURS: Final = 4
"""With more neighbours than this, each sends its ACKs more slowly."""
_MESSAGE_ACK_SHARE: Final = 0.4
"""The ACKs of a message cost more than it does, and slower ones merge into fewer frames."""
_UNANSWERED_TO_RELAY: Final = 3
_LONG_LAG: Final = 128
"""It takes more than the one byte that the layout keeps for it."""
_FIRST_FRAMES: Final = 8
"""What the source sends before anyone has asked."""
_PDR_BOUNDS: Final = [sqrt(PDRS[code] * PDRS[code + 1]) for code in range(len(PDRS) - 1)]


class Transfer:
    def __init__(self, node: NodeState, manifest: Manifest, own: bool) -> None:
        self._node, self.manifest, audience = node, manifest, manifest.audience
        self.held = Generations(manifest, node.events, node.config.persistent)
        self.peers: dict[int, Peer] = {}
        self.choice = ParentChoice(node.parameters, node.neighbours, self.peers, node.slowness)
        self.acks = Acks(audience.count)
        self.reports = Reports(node.parameters.report_probability)
        self.polls = Polls(node.slowness)
        self.relaying = Relaying(node.slowness)
        self.place = node.roster.place_in(audience)
        delivers = not own and (self.place >= 0 or audience.kind in (EVERYONE, BATCH))
        self.download = Download(node, self.held, delivers)
        self.source: Source | None = None
        """Until the verdict, at the node that sends the object."""
        self.interrupted = b""
        """The `FileHeader`, if this node was sending the object when it last stopped."""
        self._dropped = False
        self.weight = 0.0
        self.needy = 0
        self.generation = -1
        """What a packet should be of; -1 if no neighbour could use one."""
        self.serving = False
        self.probability = 0.0
        """Of a frame that no child has called for."""
        self.turn = 0
        self._refused = False
        self._known_keepers = 0
        self._relayed_last = self._busy = False
        self._urgency = _URGENCY if audience.urgent else 1.0
        self._is_message = manifest.generations == 1 and manifest.size_of(0) == 1
        """It fits one packet, so the frame that announces it also delivers it."""

    @property
    def wake_slot(self) -> int:
        verdict_slot = NEVER if self.source is None else self.source.verdict_slot
        return min(self.choice.stall_slot, self.polls.due_slot, verdict_slot)

    @property
    def is_idle(self) -> bool:
        waiting = self.needy or self.source is not None or self.wake_slot != NEVER
        return not (waiting or self.probability)

    @property
    def _on_demand(self) -> bool:
        """Whether nodes that are no recipients fetch only what a child asks for."""
        return self.manifest.audience.kind in (LISTED, NAMED) and not self.polls.starved

    def originate(self, slot: int) -> Source:
        node = self._node
        recipients = node.roster.recipients(self.manifest.audience)
        patience_slots = node.config.settings.patience_slots
        self.source = Source(self.held, self.acks, recipients, self.place, patience_slots, slot)
        self.choice.depth, self.download.delivers = 0, False
        self.reports.announce()
        self.reports.owe(1 if self._is_message else _FIRST_FRAMES)
        return self.source

    def originate_batch(self, data: bytes, slot: int) -> None:
        """Nobody waits for a verdict on datagrams."""
        self.originate(slot).take(data, slot)
        self.source = None

    def take_up(self, header: bytes, audience: Audience) -> bool:
        """Whether a file that is offered is this very object, which a restart interrupted."""
        interrupted, self.interrupted = self.interrupted, b""
        return header == interrupted and audience.encoded == self.manifest.audience.encoded

    def announce(self) -> None:
        if self._is_message:
            self.reports.owe()
        else:
            self.reports.announce()

    def answer(self, kept: bool) -> None:
        self._refused = not kept
        if self.place >= 0 and self.download.delivers:
            self.acks.answer(self.place, kept)

    def drop(self) -> None:
        if self.download.delivers and not self.held.complete:
            self._node.events.append(Gap("its room was needed", self.manifest.topic))
            self.answer(kept=False)
        self.held.rewind(0)
        self._dropped, self.download.delivers, self.interrupted = True, False, b""

    def refetch(self, offset: int, slot: int) -> None:
        if not self.acks.at_source:
            self.download.refetch(offset)
            if self.place >= 0:
                self.acks.retract(self.place)
            self.choice.choose(self.held, slot)
            self.reports.owe()

    def hear(self, link: Neighbour, message: Message, slot: int, sent_slot: int) -> None:
        held, choice, peer = self.held, self.choice, self._peer(link)
        peer.depth = message.depth
        self._take_report(peer, message.first, message.ranks, message.request, slot)
        if (request := message.request) is not None:
            peer.listen_phase = shift_phase(request.listen_phase, sent_slot)
            peer.busy_phases = rotate_phases(request.busy_phases, sent_slot)
        upstream = message.depth < choice.depth
        if message.packet:
            if self.source is not None:  # Some node is still being served.
                self.source.note_progress(slot)
            elif not (held.complete or self.acks.at_source or self._dropped):
                self._absorb(peer, message, slot)
        elif message.relayed is not None:
            self._relay(message.relayed, slot)
        elif message.acks is not None:
            self._take_acks(message, upstream, peer.is_child, slot)
        elif upstream and message.manifest:
            self.acks.repeat()
        if self._refused and held.wary and self.download.delivers:
            self._reconsider(slot)
        if self.source is not None:
            self.wake(slot)
        elif choice.depth and (not held.complete or choice.parent is None):
            changed = choice.consider(peer, held, slot)
            if changed and self.weight:
                self.reports.owe()

    def wake(self, slot: int) -> None:
        """Do what has fallen due."""
        if self.source is not None and self.source.judge(slot, self._node.events):
            self.source = None
        if slot >= self.choice.stall_slot:
            self._on_stall(slot)
        if slot >= self.polls.due_slot:
            self.polls.begin(lacks_packets=self.weight > 0)
            self._on_poll(slot)

    def weigh(self, demand: Demand, idle_air: bool, slot: int) -> None:
        """Add this object's part to the optimiser's input."""
        node, held, choice = self._node, self.held, self.choice
        overhearing, urgency = node.parameters.overhearing, self._urgency
        worths: dict[int, float] = {}
        children_weight, needy, serving = 0.0, 0, False
        for peer in self.peers.values():
            life_slots = _CHILD_LIFE_SLOTS if peer.is_child else _REQUEST_LIFE_SLOTS
            if not peer.weight or slot - peer.requested_slot > life_slots * node.slowness:
                continue
            need = peer.assess(held, overhearing, worths)
            if need == SATISFIED:
                continue
            needy += 1
            if peer.is_child and peer.depth > choice.depth:  # Otherwise a loop would count itself.
                children_weight += peer.weight
            if need == SERVABLE and (peer.is_child or idle_air):
                demand.serve(urgency * peer.weight, 0 if idle_air else peer.busy_phases)
                serving = True
            elif not peer.is_child:
                demand.charge(peer.listen_phase, urgency * peer.weight)
        self.needy, self.serving = needy, serving
        demand.needy = max(demand.needy, needy)
        self.generation, most = -1, 0.0
        for generation, worth in worths.items():
            if worth > most:
                self.generation, most = generation, worth
        weight = 0.0
        if not (held.complete or self._dropped) and choice.depth:
            wanted = self.download.delivers or not self._on_demand
            weight = children_weight + (1.0 if wanted else 0.0)
            parent = choice.parent
            demand.charge(NO_PHASE if parent is None else parent.link.phase, urgency * weight)
        if weight and not self.weight:
            self.reports.owe()
            choice.wait(slot)
        self.weight = weight
        left_behind = self.acks.at_source and not self.acks.all_answered
        waiting = (
            self.source is not None or weight > 0 or (left_behind and self.polls.worth_another)
        )
        self.polls.watch(waiting and not serving, slot)
        self.probability = self.reports.probability(needy)
        if idle_air or not needy:  # ACKs wait while neighbours still need the air.
            share = _ACKING_NEIGHBOURS / max(len(node.neighbours.by_address), _ACKING_NEIGHBOURS)
            share *= _MESSAGE_ACK_SHARE if self._is_message else 1.0
            self.probability = max(self.probability, self.acks.probability * share)
        self._busy = serving or self.probability > 0
        if self.relaying.queue:
            self.probability = max(self.probability, self.reports.prompt_probability(needy))

    def fill(self, message: Message, digest: int, slot: int) -> None:
        held = self.held
        message.tag, message.depth = self.manifest.tag, self.choice.depth
        message.first, message.ranks = held.first, held.ranks()
        # Relayed requests take turns with whatever else is due.
        self._relayed_last = bool(self.relaying.queue) and not (self._relayed_last and self._busy)
        if self._relayed_last:
            message.relayed = self.relaying.take()
            return
        message.request = self._request(slot)
        if self.polls.take_turn() or not self._add_packet(message):
            self._add_control(message, digest)
        elif self.serving and self.source is not None:
            self.source.note_progress(slot)
        self.reports.note_frame()

    def _add_packet(self, message: Message) -> bool:
        node, held, manifest, reports = self._node, self.held, self.manifest, self.reports
        generation = self.generation
        announcing = reports.owed and (self._is_message or not self.acks.known)
        if reports.manifest_owed or (generation < 0 and announcing):
            # Its frames carry the manifest, and a newcomer needs it first.
            generation = 0 if manifest.rides_packets and not reports.digest_owed else -1
        if generation < 0 or not (rank := held.rank(generation)):
            return False
        message.packet = (
            held.recode(generation, node.random) if node.coded else held.repeat(generation)
        )
        if not message.packet:
            return False
        message.generation = generation
        if not generation and manifest.rides_packets:
            message.manifest = manifest.encoded
        if message.generation_lag >= _LONG_LAG and self._room_bytes(message) < 0:
            message.request = None
        for peer in self.peers.values():
            if peer.weight:
                peer.count_packet(generation, rank, node.coded)
        node.counters.packet_bytes_sent += manifest.symbol_bytes_of(generation)
        node.counters.paced_frames += self.serving
        node.counters.spare_frames += not self.serving
        return True

    def _add_control(self, message: Message, digest: int) -> None:
        """The manifest, the catalogue's digest and the ACKs, as far as a short frame allows."""
        message.manifest, message.digest = self.manifest.encoded, digest
        if (room_bytes := self._room_bytes(message)) < 2 * DIGEST_BYTES:
            if self.weight and self.reports.owed and not self.reports.manifest_owed:
                message.manifest = b""
                return
            message.request = None
            room_bytes = self._room_bytes(message)
        if not (self.acks.known or self.polls.code):
            return
        least_bytes = least_acks_bytes(self.manifest)
        if room_bytes < least_bytes:
            if self.reports.digest_owed:
                return
            message.digest, room_bytes = -1, room_bytes + DIGEST_BYTES
        message.poll = self.polls.code
        self.acks.fill(message, 1 + max(room_bytes - least_bytes - CLOCK_BYTES, 0))

    def _room_bytes(self, message: Message) -> int:
        return self._node.payload_bytes - len(message.to_frame().payload)

    def _peer(self, link: Neighbour) -> Peer:
        peers = self.peers
        peer = peers.get(link.address)
        if peer is None:
            if len(peers) >= MAX_NEIGHBOURS:
                del peers[min(peers, key=lambda other: peers[other].reported_slot)]
            peer = peers[link.address] = Peer(link)
        peer.link = link
        return peer

    def _take_report(
        self, peer: Peer, first: int, ranks: list[int], request: Request | None, slot: int
    ) -> None:
        if request is not None:
            peer.take_request(request, self._node.address, slot)
        peer.take_status(first, ranks, self.held, slot)
        if self.source is not None:
            self.source.furthest = max(self.source.furthest, min(first, self.held.first))

    def _take_acks(self, message: Message, upstream: bool, from_child: bool, slot: int) -> None:
        news = self.acks.merge(message, upstream, from_child)
        if self.polls.hear(message.poll, lacks_packets=self.weight > 0):
            self._on_poll(slot)
        if news:
            self.polls.note_progress()
            if not self._is_message:
                self.reports.stir(_ACK_NEWS_PROBABILITY)
            if self.source is not None:
                self.source.note_progress(slot)

    def _on_poll(self, slot: int) -> None:
        self.reports.stir()
        self.relaying.note_poll(slot)
        self._node.note_waiting(slot)

    def _absorb(self, peer: Peer, message: Message, slot: int) -> None:
        choice = self.choice
        if not self.download.absorb(
            peer, peer is choice.parent, message.generation, message.packet
        ):
            return
        choice.note_progress(peer, slot)
        self.polls.note_progress()
        self.relaying.note_answer(self._node.address)
        if self.held.complete:
            self.announce()
            choice.stall_slot = NEVER
            if not (self._refused or self._node.config.persistent):
                self.answer(kept=True)

    def _reconsider(self, slot: int) -> None:
        """If others have kept what we refused as false, our neighbours were false, and not it."""
        if (keepers := self.acks.done.bit_count()) > self._known_keepers:
            self._refused, self._known_keepers = False, keepers
            self.download.deliver_from(0)
            self.choice.choose(self.held, slot)
            self.reports.owe()

    def _relay(self, relayed: RelayedRequest, slot: int) -> None:
        node = self._node
        if relayed.child == node.address:
            return
        child = self._peer(node.neighbours.find(relayed.child))
        if not child.is_new_request(relayed.number):
            return
        if relayed.request.parent == node.address:
            self._take_report(child, relayed.first, relayed.ranks, relayed.request, slot)
            child.add_margin(self.held)
        elif relayed.hops:
            relayed.hops -= 1
            self.relaying.pass_on(relayed)

    def _on_stall(self, slot: int) -> None:
        node, held, choice = self._node, self.held, self.choice
        if not self.weight:
            choice.stall_slot = NEVER
        elif choice.note_stall(held, slot, self._on_demand):
            unheard = choice.unanswered >= _UNANSWERED_TO_RELAY and node.parameters.relay_requests
            if unheard and (request := self._request(slot)) is not None:
                self.relaying.ask(node.address, request, held, slot)
            else:
                self.reports.owe()

    def _request(self, slot: int) -> Request | None:
        if self.choice.parent is None:
            return None
        node, link = self._node, self.choice.parent.link
        weight = 0.0 if self.choice.has_lost(self.choice.parent, slot) else self.weight
        return Request(
            link.address,
            min(1 + round(16 * log2(weight)), 255) if weight else 0,
            bisect(_PDR_BOUNDS, link.pdr),
            shift_phase(link.phase, -slot),
            rotate_phases(node.access.busy_phases(node.neighbours, link, slot), -slot),
        )
