"""Which senders cannot hear this node, what they need to know, and who is to tell them."""

from typing import Final

from firmware.protocols.flow.neighbours import Neighbours
from firmware.protocols.flow.tuning.local.commodity import Commodity
from firmware.protocols.flow.tuning.local.link_state import NO_ROUTE, LinkState, Peer
from firmware.protocols.flow.tuning.local.parameters import LocalParameters
from firmware.wire import v1_tuning as messages
from firmware.wire.quantise import encode_probability
from firmware.wire.v1_tuning import COST_CODE, FULL_DELIVERY, PRICE_CODE, SHARE_CODE, Envelope, Item

_MAX_TARGETS: Final = 3
_ROUND_UP: Final = 1.0


class Reporting:
    def __init__(self, address: int, params: LocalParameters, neighbours: Neighbours) -> None:
        self._params = params
        self._address = address
        self._neighbours = neighbours
        self._feeders: list[Envelope] = []

    def report(
        self,
        link_state: LinkState,
        commodities: list[Commodity],
        charges: dict[int, float],
        probability: float,
        slot: int,
    ) -> None:
        params, neighbours = self._params, self._neighbours
        known_slot = neighbours.listened_slots - params.unheard_slots
        targets = []
        for address, peer in link_state.peers.items():
            if (
                peer.delivery < params.unheard_pdr
                and peer.first_slot < known_slot
                and address in neighbours
            ):
                saving = neighbours[address].delivery * _saving(peer, commodities, link_state.rate)
                saving += _inflow(peer)
                worth = saving + charges.get(address, 0.0) * neighbours[address].probability
                if worth > params.report_worth:
                    targets.append((worth, saving > params.report_worth, address))
        self._feeders = []
        for _, is_forwarder, target in sorted(targets)[-_MAX_TARGETS:]:
            envelope = self._envelope(target, link_state)
            items = self._link(target, charges.get(target, 0.0), probability, is_forwarder)
            if is_forwarder:
                items += [
                    (c.sink, *COST_CODE.encode(c.cost, _ROUND_UP).to_bytes(2), c.hops)
                    for c in commodities
                ]
            link_state.relaying.hold(messages.RELAYED_STATE, envelope, items, slot)
            if _inflow(link_state.peers[target]) > params.busy_share:
                self._feeders.append(envelope)

    def request(self, link_state: LinkState, base: int, requests: bytes, slot: int) -> None:
        for origin, target, via, _, relays_left, share in self._feeders:
            if target not in self._neighbours:
                continue
            stamp = self._neighbours[target].sequence
            envelope = Envelope(origin, target, via, stamp, relays_left, share)
            items: list[Item] = [((base + requests[0]) & 0xFF,)]
            items += [(code,) for code in requests[1:]]
            link_state.relaying.hold(messages.RELAYED_REQUESTS, envelope, items, slot)

    def _envelope(self, target: int, link_state: LinkState) -> Envelope:
        """By the common neighbour that the target hears most often, or else by everyone."""
        params, peers = self._params, link_state.peers
        via, relays_left, best = self._address, params.max_relays, 0.0
        for address, (code, _) in peers[target].links.items():
            delivery = peers[address].delivery * code / FULL_DELIVERY if address in peers else 0.0
            if delivery > params.unheard_pdr:
                heard = delivery * (1 - link_state.silence[address] + params.feedback_floor)
                if heard > best:
                    via, relays_left, best = address, 1, heard
        stamp, share = self._neighbours[target].sequence, SHARE_CODE.encode(_inflow(peers[target]))
        return Envelope(self._address, target, via, stamp, relays_left, share)

    def _link(self, target: int, charge: float, probability: float, in_full: bool) -> list[Item]:
        """The busiest interferers are named. The others' collisions count as erasures."""
        others = [n for n in self._neighbours.values() if n.address != target]
        others.sort(key=lambda neighbour: -neighbour.probability_code)
        named = others[: messages.NAMED_INTERFERERS] if in_full else []
        delivery = self._neighbours[target].delivery
        for neighbour in others[len(named) :]:
            delivery *= 1 - neighbour.probability
        code = int(delivery * (FULL_DELIVERY - 1) + 1.5) if in_full else 0
        items: list[Item] = [
            (
                messages.LINK_SUBJECT,
                code,
                encode_probability(probability),
                PRICE_CODE.encode(charge),
            )
        ]
        for rank, neighbour in enumerate(named, messages.LINK_SUBJECT + 1):
            items.append((rank, *neighbour.address.to_bytes(2), neighbour.probability_code))
        return items


def _inflow(peer: Peer) -> float:
    return max([share for share, _ in peer.shares.values()], default=0.0)


def _saving(peer: Peer, commodities: list[Commodity], rate: float) -> float:
    """What a frame of the peer's gains by reaching us, as a share of the cost to all sinks."""
    saving = 0.0
    for c in commodities:
        if c.hops < NO_ROUTE:
            if peer.hops[c.sink] == NO_ROUTE:
                saving += 1.0
            else:
                saving += max(peer.costs[c.sink] - c.cost, 0.0) * rate
    return saving
