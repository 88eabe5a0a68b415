"""What the neighbours' tuners have said, kept for as long as it can be believed."""

from collections.abc import Iterable
from typing import Any, Final

from firmware.config import NodeConfig
from firmware.protocols.flow.budget import tuning_page_bytes
from firmware.protocols.flow.neighbours import MAX_NEIGHBOURS, Neighbours
from firmware.protocols.flow.tuning.local.jamming import JAMMER, Jamming
from firmware.protocols.flow.tuning.local.parameters import LocalParameters
from firmware.protocols.flow.tuning.local.relaying import Relaying
from firmware.wire import v1_tuning as messages
from firmware.wire.quantise import PROBABILITIES
from firmware.wire.v1_tuning import (
    COST_CODE,
    PRICES,
    RATE_CODE,
    SHARES,
    Envelope,
    Item,
    read_sections,
)

NO_ROUTE: Final = 255
"""The hop count at which a route counts as gone, which also ends any count to infinity."""
_EXPIRY_PERIOD_SLOTS: Final = 400
_BYTES_TO_READ: Final = 300
"""Of each neighbour's pages in a step. Older ones have been said again since."""
_MIN_PAGES_TO_READ: Final = 4
_MAX_PRICES: Final = 4 * MAX_NEIGHBOURS
_SILENCES_BEFORE_PRUNING: Final = 4 * MAX_NEIGHBOURS
_LEAST_SILENCE: Final = 1e-3
_SILENCES: Final = tuple(max(1 - probability, _LEAST_SILENCE) for probability in PROBABILITIES)


class Peer:
    def __init__(self, address: int, sinks: int, slot: int = 0) -> None:
        self.first_slot = slot
        self.costs = [0.0] * sinks
        self.costs_slot = 0
        self.quoted = False
        """Whether its costs are new in this step."""
        self.hops = [NO_ROUTE] * sinks
        self.delivery = 0.0
        """From us to it, by its own estimate."""
        self.links: dict[int, tuple[int, int]] = {}
        """Its other neighbours: the code of their delivery to it, and when we heard that."""
        self.interferers = frozenset((address,))
        self.named: dict[int, int] = {}
        """While `delivery` is from a relayed report: the interferers that it names, by rank."""
        self.shares: dict[int, tuple[float, int]] = {}
        """By sink, the part of the flow that it passes to us, and when we heard that."""
        self.prices: dict[int, tuple[float, int]] = {}
        """Its prices for our interference, and for that of neighbours that we are to tell."""
        self.charge = 0.0
        """What it has collected from others, to tell us."""
        self.relayed_until_slot = 0
        """Its relayed reports keep it known until then, though we may never hear it."""


class LinkState:
    def __init__(self, config: NodeConfig, params: LocalParameters) -> None:
        self._params = params
        self._address = config.address
        self._sinks = len(config.settings.sinks)
        page_bytes = tuning_page_bytes(config.settings)
        self._pages_to_read = max(_MIN_PAGES_TO_READ, _BYTES_TO_READ // page_bytes)
        self.peers: dict[int, Peer] = {}
        self.silence: dict[int, float] = {}
        """q for every node within two hops."""
        self.jamming = Jamming()
        self.relaying = Relaying(config.address, params)
        self.relayed_requests: list[tuple[int, int, bytes]] = []
        self.rate = 0.0
        self.rate_number = 0
        """Which of the source's steps `rate` is from."""
        self._next_expiry_slot = self._now_slot = 0

    def set_rate(self, rate: float) -> None:
        """At the source."""
        self.rate, self.rate_number = rate, (self.rate_number + 1) & 0xFFFF

    def listen(self, neighbours: Neighbours, now_slot: int) -> None:
        self._now_slot = now_slot
        peers, slot = self.peers, neighbours.listened_slots
        for address, neighbour in neighbours.items():
            if neighbour.pages:
                peer = self._peer(address, slot)
                for page in dict.fromkeys(neighbour.pages[-self._pages_to_read :]):
                    self._read(address, peer, page, neighbours)
                neighbour.pages.clear()
        # What we hear ourselves is fresher than what we are told.
        for address, neighbour in neighbours.items():
            self.silence[address] = _SILENCES[neighbour.probability_code]
        for address in peers.keys() - neighbours.keys():
            if peers[address].relayed_until_slot <= slot:
                del peers[address]
                self._next_expiry_slot = slot  # What it named goes with it, however deaf we are.
        if self.relaying.reports:
            self.relaying.expire(now_slot)
        for peer in peers.values():
            peer.quoted = peer.costs_slot == slot
        if slot >= self._next_expiry_slot:
            self._next_expiry_slot = slot + _EXPIRY_PERIOD_SLOTS
            self._expire(slot)
        self.silence[JAMMER] = self.jamming.silence

    def _peer(self, address: int, slot: int) -> Peer:
        if address not in self.peers:
            self.peers[address] = Peer(address, self._sinks, slot)
            self.silence.setdefault(address, 1.0)
        return self.peers[address]

    def _read(self, address: int, peer: Peer, page: bytes, neighbours: Neighbours) -> None:
        me, slot = self._address, neighbours.listened_slots
        for kind, prefix, items in read_sections(page):
            if kind == messages.LINKS:
                self._read_links(address, peer, items, slot)
            elif kind == messages.COSTS:
                peer.costs_slot = slot
                for sink, cost, hops in items:
                    if sink < self._sinks:
                        peer.costs[sink], peer.hops[sink] = COST_CODE.decode(cost), hops
            elif kind == messages.FLOWS:
                for forwarder, sink, share in items:
                    if forwarder == me and sink < self._sinks:
                        peer.shares[sink] = SHARES[share], slot
            elif kind == messages.RECEIPTS:
                for sender, sequence, heard in items:
                    if sender == me:
                        self.jamming.take_receipt(
                            address, sequence, heard, peer.interferers, self.silence
                        )
            elif kind == messages.RATE:
                for number, rate in items:
                    if not self.rate or 0 < (number - self.rate_number) & 0xFFFF < 0x8000:
                        self.rate_number, self.rate = number, RATE_CODE.decode(rate)
            elif kind != messages.INTERFERENCE:
                self._read_relayed(kind, messages.read_envelope(prefix), list(items), neighbours)
            elif (via := int.from_bytes(prefix)) == me and len(peer.prices) < _MAX_PRICES:
                for interferer, interference in items:
                    if interferer != me:
                        peer.prices[interferer] = PRICES[interference], slot
            elif via == address:
                for interferer, interference in items:
                    if interferer == me:
                        peer.prices[me] = PRICES[interference], slot

    def _read_relayed(
        self, kind: int, envelope: Envelope, items: list[Item], neighbours: Neighbours
    ) -> None:
        if not (items and self.relaying.hear(kind, envelope, items, self._now_slot)):
            return
        origin, slot = envelope.origin, neighbours.listened_slots
        if kind == messages.RELAYED_REQUESTS:
            self.relayed_requests.append((origin, envelope.stamp, bytes([i[0] for i in items])))
            return
        if origin not in self.peers and len(self.peers) >= MAX_NEIGHBOURS:
            return
        peer = self._peer(origin, slot)
        peer.relayed_until_slot = slot + self._params.flow_life_slots
        # Its own frames, however rare, name every interferer.
        is_direct = origin in neighbours and peer.delivery > 0 and not peer.named
        for subject, first, second, third in items:
            if subject < self._sinks:
                peer.costs[subject] = COST_CODE.decode(first << 8 | second)
                peer.hops[subject], peer.costs_slot = third, slot
            elif subject == messages.LINK_SUBJECT:
                self.silence[origin], peer.charge = _SILENCES[second], PRICES[third]
                if not is_direct:
                    peer.delivery = first / messages.FULL_DELIVERY
                    peer.named[0] = origin
            elif 0 < (rank := subject - messages.LINK_SUBJECT) <= messages.NAMED_INTERFERERS:
                self.silence[first << 8 | second] = _SILENCES[third]
                if not is_direct:
                    peer.named[rank] = first << 8 | second
        if not is_direct:
            named = set(peer.named.values()) - {origin, self._address}
            for interferer in named:
                self.silence.setdefault(interferer, 1.0)
            peer.links = dict.fromkeys(sorted(named), (messages.FULL_DELIVERY // 2, slot))
            peer.interferers = frozenset((origin, *named))

    def _read_links(
        self, address: int, peer: Peer, items: Iterable[tuple[Any, ...]], slot: int
    ) -> None:
        links, silence = peer.links, self.silence
        changed = False
        for other, delivery, probability, interference in items:
            if other == self._address:
                peer.delivery, peer.charge = delivery / messages.FULL_DELIVERY, PRICES[interference]
                peer.named.clear()
            elif not delivery:
                changed |= links.pop(other, None) is not None
            elif other in links or len(links) < MAX_NEIGHBOURS:
                changed |= other not in links
                links[other] = delivery, slot
                silence[other] = _SILENCES[probability]
        if changed:
            peer.interferers = frozenset((address, *links))

    def _expire(self, slot: int) -> None:
        oldest_flow, oldest_link = (
            slot - self._params.flow_life_slots,
            slot - self._params.link_life_slots,
        )
        for address, peer in self.peers.items():
            if peer.shares:
                peer.shares = {k: said for k, said in peer.shares.items() if said[1] > oldest_flow}
            if peer.prices:
                peer.prices = {k: said for k, said in peer.prices.items() if said[1] > oldest_flow}
            if any(heard_slot < oldest_link for _, heard_slot in peer.links.values()):
                peer.links = {k: said for k, said in peer.links.items() if said[1] > oldest_link}
                peer.interferers = frozenset((address, *peer.links))
        if len(self.silence) > _SILENCES_BEFORE_PRUNING:
            near = frozenset().union(*(peer.interferers for peer in self.peers.values()))
            self.silence = {address: self.silence[address] for address in near}
