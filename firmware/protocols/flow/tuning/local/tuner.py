"""The local optimizer step.

The network maximises ln(rate). A node's *weight* is what its slots are worth to that, its
*interference price* H is what its silence is worth, and weight * ln(p) + H * ln(1 - p) is greatest
at p = weight / (weight + H).
"""

from math import exp, log
from random import Random
from typing import Final

from firmware.config import NodeConfig
from firmware.protocols.flow.budget import tuning_page_bytes
from firmware.protocols.flow.neighbours import Neighbours
from firmware.protocols.flow.parameters import LinkParameters
from firmware.protocols.flow.tuning.base import Route, Tuner
from firmware.protocols.flow.tuning.local.advert import Advert
from firmware.protocols.flow.tuning.local.commodity import Commodity
from firmware.protocols.flow.tuning.local.gain_schedule import GainSchedule
from firmware.protocols.flow.tuning.local.interference import InterferencePrices
from firmware.protocols.flow.tuning.local.jamming import JAMMER
from firmware.protocols.flow.tuning.local.link_state import NO_ROUTE, LinkState
from firmware.protocols.flow.tuning.local.parameters import LocalParameters
from firmware.protocols.flow.tuning.local.reporting import Reporting

_LEAST_PROBABILITY: Final = 1e-9
_MAX_SHARE: Final = 1.05
"""Just above 1, so that cutting off the noise of dithering loses no flow."""
_MAX_WEIGHT: Final = 10.0
_LOAD_PAD: Final = 0.05


class LocalTuner(Tuner):
    parameters = (LinkParameters, LocalParameters)
    flexible = True

    def __init__(self, config: NodeConfig, neighbours: Neighbours, random: Random) -> None:
        super().__init__(config, neighbours, random)
        self._params = params = LocalParameters.of(config)
        sinks = config.settings.sinks
        self.probability = min(params.start_probability, config.max_probability)
        self._is_source = config.address == config.settings.source
        self._is_sink = config.address in sinks
        weight = params.start_weight / len(sinks)
        self._commodities = [Commodity(i, weight, params) for i in range(len(sinks))]
        self._forwarded = [c for c in self._commodities if sinks[c.sink] != config.address]
        if self._is_sink:
            self._commodities[sinks.index(config.address)].hops = 0
        self._link_state = LinkState(config, params)
        self._prices = InterferencePrices(config.address, params)
        self._advert = Advert(config, params, neighbours, random)
        self._reporting = Reporting(config.address, params, neighbours)
        self.relayed_requests = self._link_state.relayed_requests
        self._frames = self._slot = 0
        self._schedule = GainSchedule(params)
        self._page_bytes = tuning_page_bytes(config.settings)
        self._prior_interference = params.start_weight / params.start_probability

    def advertise(self, room_bytes: int) -> bytes:
        relaying = self._link_state.relaying
        if not relaying.reports:
            return self._advert.take(room_bytes)
        self._frames += 1
        # A busy node favours its own pages and an idle one the reports, but neither may starve.
        is_busy = self.route.share > self._params.busy_share
        if is_busy == bool(self._frames % self._params.report_turn):
            own = self._advert.take(room_bytes)
            return own + relaying.take(room_bytes - len(own))
        kept_bytes = self._page_bytes if room_bytes >= 2 * self._page_bytes else 0
        relayed = relaying.take(room_bytes - kept_bytes)
        return self._advert.take(room_bytes - len(relayed)) + relayed

    def relay_requests(self, base: int, requests: bytes) -> None:
        self._reporting.request(self._link_state, base, requests, self._slot)

    def step(self, slot: int) -> None:
        link_state = self._link_state
        self.neighbours.refresh(slot, self.probability)
        self._slot = slot
        link_state.listen(self.neighbours, slot)
        upstream, relayed_prices, interference = self._tally()
        share = max([c.share for c in self._forwarded], default=0.0)
        carrying = share > self._params.carrier_share
        self._reroute(carrying)

        routed = [c for c in self._forwarded if c.hops < NO_ROUTE]
        if self._is_source:
            link_state.set_rate(min(1 / sum([c.cost for c in routed], 0.0), 1.0) if routed else 0.0)
        overload = 0.0
        if link_state.rate and (routed or self._is_sink):
            overload = self._reweigh(routed)
            self._choose_probability(routed, interference, share, overload)
        else:
            self._wait_for_route(slot)
        # Slots to spare near the floor are the floor's doing, and no sign of bad tuning.
        if not carrying or (overload < 0 and self.probability < 1.1 * self._params.carrier_floor):
            overload = 0.0
        self.next_step_slot = self._schedule.advance(slot, carrying, overload, link_state.rate)

        self.route = self._describe_route(routed, share, upstream)
        self._advert.compose(link_state, self._commodities, self._prices, relayed_prices)
        self._reporting.report(
            link_state, self._commodities, relayed_prices, self.probability, slot
        )

    def _describe_route(
        self, routed: list[Commodity], share: float, upstream: frozenset[int]
    ) -> Route:
        rate = self._link_state.rate if routed or self._is_sink else 0.0
        # Until the weights catch up, the source's rate may be more than this node can carry.
        frames_per_symbol = max([c.share * c.frames_per_symbol for c in routed], default=0.0)
        if rate * frames_per_symbol > self.probability:
            rate = self.probability / frames_per_symbol
        splits = tuple(
            [c.split if c.share > self._params.carrier_share else {} for c in self._commodities]
        )
        return Route(rate, splits, share, upstream)

    def _tally(self) -> tuple[frozenset[int], dict[int, float], float]:
        """Sum the inflows. Returns who is upstream, the interference prices to relay, and ours."""
        shares = [float(self._is_source)] * len(self._commodities)
        upstream = []
        relayed: dict[int, float] = {}
        charged = 0.0
        for address, peer in self._link_state.peers.items():
            charged += peer.charge
            for sink, (share, _) in peer.shares.items():
                shares[sink] += share
                if share > self._params.carrier_share:
                    upstream.append(address)
            for interferer, (interference, _) in peer.prices.items():
                relayed[interferer] = relayed.get(interferer, 0.0) + interference
        for commodity in self._forwarded:
            commodity.share = min(shares[commodity.sink], _MAX_SHARE)
        return frozenset(upstream), relayed, charged + relayed.pop(self.config.address, 0.0)

    def _reroute(self, carrying: bool) -> None:
        params = self._params
        probability = max(self.probability, _LEAST_PROBABILITY)
        interference: dict[int, float] | None = {} if carrying else None
        step = params.route_step * self._schedule.gain if carrying else 1.0
        # A sink rides free on slots that another pays for, but a small node has few of those.
        smallness = max(1 - probability / params.small_probability, 0.0)
        least = smallness * sum([c.weight for c in self._forwarded], 0.0) / len(self._commodities)
        for commodity in self._forwarded:
            lead = exp(params.damping * commodity.overload)
            price = max(commodity.weight, least) * lead / probability + params.base_price
            commodity.reroute(price, self._link_state, step, interference, probability)
        if interference:
            interference.pop(JAMMER, None)
        if interference or self._prices.by_relay:
            forwarders = {address: None for c in self._forwarded for address in c.split}
            self._prices.update(interference or {}, self._link_state, forwarders, probability)

    def _flooding_probability(self) -> float:
        params = self._params
        return min(params.unrouted_cap, params.unrouted_load / (len(self.neighbours) + 1))

    def _wait_for_route(self, slot: int) -> None:
        """Send enough to be found, but not so much that a crowd could hear nothing."""
        params, polite = self._params, self._flooding_probability()
        polite *= params.unrouted_fade + (1 - params.unrouted_fade) * self._schedule.warmup
        heard_slot = max([neighbour.last_slot for neighbour in self.neighbours.values()], default=0)
        deaf_slots = max(slot - heard_slot, params.crowd_slots)
        polite *= max(params.crowd_slots / deaf_slots, params.crowd_backoff)
        cap = min(self.probability * params.max_move, self.config.max_probability)
        self.probability = min(polite, cap)
        for commodity in self._forwarded:
            commodity.weight = params.start_weight / len(self._forwarded)
        self._prior_interference = params.start_weight / polite

    def _reweigh(self, routed: list[Commodity]) -> float:
        """Raise the weight of each flow that does not fit, and lower the others'.

        Returns the greatest overload.
        """
        params = self._params
        if not routed:
            return 0.0
        total = sum([c.weight for c in routed], 0.0)
        margin = 1 + min(params.margin_weight / total, params.max_margin)
        scale = self._link_state.rate * margin / max(self.probability, _LEAST_PROBABILITY)
        step = params.weight_step * self._schedule.gain
        most_share = _MAX_SHARE
        if not self._is_source:
            most_flow = params.flow_per_frame_heard * self.neighbours.heard_per_slot
            most_share = most_flow / self._link_state.rate
        for c in routed:
            load = min(c.share, most_share) * c.frames_per_symbol * scale
            excess = load - 1 if load < 2 else 1 + log(load / 2)
            c.overload += params.overload_step * (excess - c.overload)
            # The logarithm lets an unused node give way fast; the pad keeps it finite.
            drive = min(log(load + _LOAD_PAD * max(1 - 2 * load, 0.0)), 1.0)
            weight = c.weight * exp(step * drive)
            c.weight = min(max(weight, params.min_weight_share * total), _MAX_WEIGHT)
        return max([c.overload for c in routed])

    def _choose_probability(
        self, routed: list[Commodity], interference: float, share: float, overload: float
    ) -> None:
        params = self._params
        config, probability = self.config, self.probability
        elapsed_slots = self._schedule.elapsed_slots
        self._prior_interference *= exp(-elapsed_slots / params.prior_slots)
        interference += params.base_interference + self._prior_interference
        interference += config.energy.elasticity(1 - probability) / self._link_state.rate

        floor = min(max(params.idle_weight / interference, params.idle_floor), params.idle_ceiling)
        carrier_floor = min(params.floor_per_share * share, params.carrier_floor)
        floor = params.sink_floor if self._is_sink else max(floor, carrier_floor)
        if self.stalled and len(routed) < len(self._forwarded):  # No weight speaks for that sink.
            floor = max(floor, self._flooding_probability())
        most, relaying = params.cap, self._link_state.relaying
        if relaying.reports:
            floor = max(floor, min(relaying.weight() / interference, params.feedback_floor))
            if relaying.is_awaited:
                most = min(most, params.relayed_cap)
        floor = min(floor, config.max_probability)
        weight = sum([c.weight for c in routed], 0.0)
        best = held = weight / (weight + interference)
        # The price is second-hand, and jumps. It may not push p from what the load plainly needs.
        if overload < -params.spare_overload:
            held = min(best, probability)
        elif overload > params.short_overload and share > params.busy_share:
            held = max(best, probability)
        held = min(max(held, floor), most)
        if held != min(best, most):
            for c in routed:  # Keep the price true to what more slots here would cost.
                c.weight *= interference * held / (1 - held) / weight
        moved = min(max(held, probability / params.max_move), probability * params.max_move)
        cap = most + self._schedule.warmup * (params.start_cap - most)
        self.probability = min(max(moved, floor), cap, config.max_probability)
