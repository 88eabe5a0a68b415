"""One sink's flow through one node: its route, its price and the slots that it needs."""

from typing import Final

from firmware.protocols.flow.tuning.local.anypath import (
    Candidate,
    add_interference_prices,
    cheapest_anypath,
    joint_silence,
)
from firmware.protocols.flow.tuning.local.link_state import NO_ROUTE, LinkState
from firmware.protocols.flow.tuning.local.parameters import LocalParameters

HALF_HOPS: Final = 2
"""Hop counts are means over the split, carried in units of half a hop."""
_NEGLIGIBLE_SPLIT: Final = 0.002


class Commodity:
    def __init__(self, sink: int, weight: float, params: LocalParameters) -> None:
        self._params = params
        self.sink = sink
        self.weight = weight
        """The multiplier of the constraint that this flow fits in the node's slots."""
        self.overload = 0.0
        """The slots that it needs over the slots that the node has, less 1."""
        self.share = 0.0
        """The part of the sink's flow that comes through here."""
        self.cost = self._low_cost = 0.0
        self.hops = NO_ROUTE
        self.split: dict[int, float] = {}
        self._quoted_split: dict[int, float] = {}
        """Each neighbour's part of the split, if it had any, when it last quoted its cost."""
        self.frames_per_symbol = 0.0

    def reroute(
        self,
        price: float,
        link_state: LinkState,
        step: float,
        interference: dict[int, float] | None,
        probability: float,
    ) -> None:
        """Move by `step` towards the cheapest anypath. Add that path's prices to `interference`."""
        candidates = self._candidates(link_state, price)
        if not candidates:
            self.hops, self.split = NO_ROUTE, {}
            return
        if link_state.jamming.silence < 1:
            candidates = list(map(link_state.jamming.allow_for, candidates))
        path = cheapest_anypath(price, candidates, link_state.silence)
        if interference is not None:
            add_interference_prices(interference, path, candidates, probability)
        self.cost = path.cost
        if not self.split:
            step, self._low_cost = 1.0, path.cost
        low_cost = self._low_cost + self._params.low_cost_step * (path.cost - self._low_cost)
        self._low_cost = min(low_cost, path.cost)

        peers, sink, keep = link_state.peers, self.sink, 1 - step
        reached = sum(path.takes, 0.0) + 1e-12
        split = {}
        for address, part in self.split.items():
            alive = address in peers and peers[address].hops[sink] < NO_ROUTE
            if alive and part * keep > _NEGLIGIBLE_SPLIT * step:
                split[address] = part * keep
        for (_, address, _, _), take in zip(candidates, path.takes, strict=False):
            split[address] = split.get(address, 0.0) + step * take / reached
        total, hops = sum(split.values(), 0.0) + 1e-12, HALF_HOPS + 0.5
        for address, part in split.items():
            split[address] = part = part / total
            hops += part * peers[address].hops[sink]
        self.split, self.hops = split, min(int(hops), NO_ROUTE)
        self.frames_per_symbol += max(step, self._params.frames_step) * (
            1 / reached - self.frames_per_symbol
        )

    def _candidates(self, link_state: LinkState, price: float) -> list[Candidate]:
        """Neighbours fit to forward, cheapest first.

        A neighbour in a dead end quotes an old cost of ours, and looks cheap whenever costs rise.
        So one that is no nearer in hops must undercut even our lowest recent cost.
        """
        params = self._params
        sink, hops, split, quoted_split = self.sink, self.hops, self.split, self._quoted_split
        surcharge = params.surcharge * self.share
        bar = self._low_cost - params.uphill_margin / (link_state.rate or 1.0)
        safe, unsafe = [], []
        for address, peer in link_state.peers.items():
            their_hops = peer.hops[sink]
            if their_hops < NO_ROUTE - HALF_HOPS and peer.delivery:
                cost = peer.costs[sink]
                if address in split:
                    if peer.quoted:
                        quoted_split[address] = split[address]
                    else:
                        added = split[address] - quoted_split.get(address, 0.0)
                        cost *= 1 + surcharge * max(added, 0.0)
                elif peer.quoted and address in quoted_split:
                    del quoted_split[address]
                if their_hops < hops or cost < bar:
                    safe.append((cost, address, peer.delivery, peer.interferers))
                elif not safe:
                    unsafe.append((cost, address, peer.delivery, peer.interferers))
        if not safe:
            return [min(unsafe)] if unsafe else []
        if len(safe) > params.crowd_candidates and self.split:
            # Among many noisy quotes some are always too low, so a quiet node must beat a margin.
            margin, silence = (
                params.crowd_margin * price * self.frames_per_symbol,
                link_state.silence,
            )
            safe = [
                (c[0] + margin, c[1], c[2], c[3])
                if c[0] and silence[c[1]] > params.quiet_silence
                else c
                for c in safe
            ]
        safe.sort()
        if len(safe) <= params.max_forwarders:
            return safe
        # The cheapest are often the faintest. Keep those that would gain us the most.
        ceiling = max(self.cost, safe[1][0] * 1.001) if self.split else 2 * safe[-1][0]
        safe.sort(key=lambda c: (c[0] - ceiling) * c[2] * joint_silence(c[3], link_state.silence))
        return sorted(safe[: params.max_forwarders])
