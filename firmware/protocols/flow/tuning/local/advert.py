"""What a local tuner tells its neighbours, spread over as many frames as it takes."""

from random import Random
from typing import Final

from firmware.config import NodeConfig
from firmware.protocols.flow.budget import tuning_page_bytes
from firmware.protocols.flow.neighbours import Neighbours
from firmware.protocols.flow.tuning.local.commodity import Commodity
from firmware.protocols.flow.tuning.local.interference import InterferencePrices
from firmware.protocols.flow.tuning.local.link_state import LinkState
from firmware.protocols.flow.tuning.local.parameters import LocalParameters
from firmware.wire import v1_tuning as messages
from firmware.wire.v1_tuning import COST_CODE, PRICE_CODE, RATE_CODE, SHARE_CODE, PageWriter

_IDLE_CREDIT: Final = 0.02
"""So that even a silent neighbour's turn comes."""
_ROUND_UP: Final = 1.0
_WITHDRAWALS, _WITHDRAWALS_PER_PROBABILITY = 30, 1000
"""For how many steps a forgotten neighbour is announced as gone. Whoever misses that goes on
allowing for its collisions, and those beside the source miss nearly everything."""


class Advert:
    def __init__(
        self, config: NodeConfig, params: LocalParameters, neighbours: Neighbours, random: Random
    ) -> None:
        self._params = params
        self._neighbours = neighbours
        self._random = random
        self._page_bytes = tuning_page_bytes(config.settings)
        self._pages = 0
        self._rota: list[bytes] = []
        self._turn = 0
        self._link_credit: dict[int, float] = {}
        self._withdrawals: dict[int, int] = {}

    def take(self, room_bytes: int) -> bytes:
        """The next pages in turn."""
        rota, taken = self._rota, b""
        for _ in range(self._pages):
            page = rota[self._turn % len(rota)]
            if len(taken) + len(page) > room_bytes:
                break
            taken += page
            self._turn += 1
        return taken

    def compose(
        self,
        link_state: LinkState,
        commodities: list[Commodity],
        prices: InterferencePrices,
        relayed_prices: dict[int, float],
    ) -> None:
        dither = self._random.random()
        writer = PageWriter(self._page_bytes)
        if link_state.rate:
            writer.write(
                messages.RATE, [(link_state.rate_number, RATE_CODE.encode(link_state.rate))]
            )
        costs = [(c.sink, COST_CODE.encode(c.cost, _ROUND_UP), c.hops) for c in commodities]
        writer.write(messages.COSTS, costs)
        receipts = [
            (address, sender.sequence, sender.receipt)
            for address, peer in link_state.peers.items()
            if peer.shares
            and address in self._neighbours
            and (sender := self._neighbours[address]).delivery < self._params.receipt_pdr
            and max(peer.shares.values())[0] > self._params.receipt_share
        ]
        writer.write(messages.RECEIPTS, receipts)
        flows = [
            (forwarder, c.sink, SHARE_CODE.encode(c.share * part, dither))
            for c in commodities
            if c.share
            for forwarder, part in c.split.items()
        ]
        writer.write(messages.FLOWS, flows)
        encode_price = PRICE_CODE.encode
        for relay, owed in prices.by_relay.items():
            items = [
                (interferer, encode_price(interference, dither))
                for interferer, interference in owed.items()
            ]
            writer.write(messages.INTERFERENCE, items, relay)
        if self._link_credit.keys() != self._neighbours.keys():
            self._follow_neighbours(link_state.silence)
        writer.write(messages.LINKS, self._links(relayed_prices, dither))
        self._rota = rota = writer.pages
        self._pages = len(rota)
        for position in range(len(rota) - 2, 1, -2):
            rota.insert(position, rota[0])  # Costs go stale soonest.

    def _follow_neighbours(self, silence: dict[int, float]) -> None:
        credit = self._link_credit
        for address in sorted(credit.keys() - self._neighbours.keys()):
            del credit[address]
            probability = 1 - silence.get(address, 1.0)
            self._withdrawals[address] = _WITHDRAWALS + int(
                _WITHDRAWALS_PER_PROBABILITY * probability
            )
        for address in self._neighbours:
            credit.setdefault(address, 1.0)
            self._withdrawals.pop(address, None)

    def _links(self, relayed_prices: dict[int, float], dither: float) -> list[messages.Item]:
        params = self._params
        neighbours, credit = self._neighbours, self._link_credit
        chosen = list(neighbours)
        if len(chosen) > params.links_per_step:
            # The busier a neighbour, the more often its item is due.
            for address, neighbour in neighbours.items():
                credit[address] += _IDLE_CREDIT + neighbour.probability
            chosen = sorted(chosen, key=credit.__getitem__)[-params.links_per_step :]
            credit.update(dict.fromkeys(chosen, 0.0))
        items: list[messages.Item] = []
        for address in chosen:
            neighbour = neighbours[address]
            delivery = int(neighbour.delivery * (messages.FULL_DELIVERY - 1) + 1.5)
            interference = (
                PRICE_CODE.encode(relayed_prices[address], dither)
                if address in relayed_prices
                else 0
            )
            items.append((address, delivery, neighbour.probability_code, interference))
        if self._withdrawals:
            gone = list(self._withdrawals.items())[-params.links_per_step :]
            items += [(address, 0, 0, 0) for address, _ in gone]
            self._withdrawals = {address: left - 1 for address, left in gone if left > 1}
        return items
