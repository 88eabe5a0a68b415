"""What a scenario may override in local tuning. A step is the share of an error removed at once."""

from typing import Annotated

from msgspec import Meta

from firmware.parameters import (
    Amount,
    Count,
    Factor,
    Fraction,
    Parameters,
    PositiveAmount,
    PositiveFraction,
    Probability,
    Slots,
)  # fmt: skip

Gain = Annotated[float, Meta(ge=0.01, le=5)]
Memory = Annotated[int, Meta(ge=1000, le=10**9)]
"""No shorter than the longest step, or its filter would overshoot."""


class LocalParameters(Parameters, frozen=True):
    part = "local"

    # Limits on p
    start_probability: Probability = 0.1
    cap: Probability = 0.95
    start_cap: Probability = 0.7  # No interference has been priced yet.
    max_move: Factor = 1.15  # By which p may change in one step.
    sink_floor: Probability = 0.012  # For ACKs and requests.
    carrier_floor: Probability = 0.015  # A relay's floor is at most this,
    floor_per_share: Fraction = 0.1  # and at most this times its share of the flow.
    idle_floor: Probability = 0.003
    idle_ceiling: Probability = 0.012
    idle_weight: Fraction = 0.0007  # The share of the rate that staying known may cost.
    unrouted_cap: Probability = 0.2
    unrouted_load: PositiveAmount = 0.6  # Frames a slot, shared by neighbours without routes,
    unrouted_fade: PositiveFraction = 0.25  # of which this much is left after the warm-up.
    crowd_slots: Slots = 40  # Hearing nothing for longer may mean that everything collides,
    crowd_backoff: PositiveFraction = 0.15  # so p falls, by this factor at most.
    carrier_share: Fraction = 0.01  # Of a sink's flow: less is noise.
    busy_share: Fraction = 0.05  # With more, a node could be the bottleneck.

    # Weights and prices. At the optimum the weights of all nodes sum to 1.
    start_weight: PositiveFraction = 0.02
    weight_step: Fraction = 0.04
    min_weight_share: PositiveFraction = 0.02  # Of the node's total, so that a weight can recover.
    overload_step: Fraction = 0.3
    damping: Fraction = 0.5  # The price leads the weight by this much of the overload: a PI's P.
    spare_overload: Fraction = 0.2  # With so much to spare, p may not rise.
    short_overload: Fraction = 0.08  # With so much overload, p may not fall.
    margin_weight: Fraction = 0.0007  # What a node may spend on spare slots, against noise,
    max_margin: Fraction = 0.4  # up to this share of them.
    flow_per_frame_heard: PositiveAmount = 1.2
    """A relay cannot pass on more than it hears. Without this bound, a crowd that has drowned
    itself out would believe its old shares, and answer every loss by sending more."""
    small_probability: Probability = 0.25  # Below this, the prices for the sinks draw together.
    base_price: PositiveAmount = 0.01  # Of any frame, lest flow wander where slots are free.
    base_interference: PositiveAmount = 0.003
    prior_slots: Slots = 400  # Until prices arrive, assume the one that keeps p where it starts.
    interference_step: PositiveFraction = 0.15
    direct_pdr: Fraction = 0.5  # Over a link this good, a price needs no relay.

    # Routes
    max_forwarders: Annotated[int, Meta(ge=1, le=8)] = 4  # Equations (5) and (6) take 2^n terms.
    route_step: Annotated[float, Meta(ge=1e-6, le=0.2)] = 0.05
    frames_step: Fraction = 0.1  # The least step for the frames that a symbol takes.
    surcharge: Amount = 2.0  # Flow added since a cost was advertised is assumed to raise it.
    low_cost_step: Fraction = 0.05  # How fast our lowest recent cost rises.
    uphill_margin: Fraction = 0.003  # To undercut that by, as a share of the cost to all sinks.
    crowd_candidates: Count = 6  # Among more, some noisy costs are always too low, so
    quiet_silence: Fraction = 0.95  # a neighbour with q above this
    crowd_margin: Amount = 0.3  # must win by this share of the hop's cost.

    # Link state
    flow_life_slots: Slots = 3000
    link_life_slots: Slots = 20_000
    links_per_step: Count = 12  # Advertised, the busiest most often.
    receipt_pdr: Fraction = 0.7  # Receipts go where jamming is possible,
    receipt_share: Fraction = 0.05  # and would matter.

    # Reports that are relayed to a sender which cannot hear its receiver
    unheard_pdr: Fraction = 0.15  # A sender hears us worse than this,
    unheard_slots: Slots = 600  # though we have heard it for so long,
    report_worth: Amount = 0.02  # and a report could gain it this share of the rate.
    max_relays: Annotated[int, Meta(ge=1, le=255)] = 8  # Where no one neighbour will do.
    report_life_slots: Slots = 2000
    report_turn: Count = 3  # Reports, or at an idle node its own pages, lead one frame in so many.
    feedback_weight: Fraction = 0.05  # Of a flow's rate: what relaying its requests may cost,
    flooded_part: Fraction = 0.15  # or this part of that, where everyone relays them;
    feedback_floor: Probability = 0.04  # with a floor of at most this.
    relayed_cap: Probability = 0.85  # Relayed reports are rare, so their target must listen more.

    # Gain schedule: "fast" while new or persistently overloaded, "slow" once settled.
    fast_gain: Gain = 2.0
    slow_gain: Gain = 0.55
    fast_step_slots: Slots = 16
    slow_step_slots: Slots = 50
    idle_step_slots: Slots = 150
    warmup_slots: Slots = 5000
    bias_memory_slots: Memory = 1500  # Of the mean overload, in which oscillation cancels.
    slow_bias: Annotated[float, Meta(ge=0, le=0.3)] = 0.15
    fast_bias: Annotated[float, Meta(ge=0.35, le=10)] = 0.55
    recent_rate_slots: Memory = 1000
    usual_rate_slots: Memory = 5000
    rate_shift: Amount = 0.12  # All hear the rate, so a lasting shift warms all up again.
