"""What a scenario may set under `[parameters.spread]`. docs/spread.md has the ablation of each."""

from typing import ClassVar

from firmware.parameters import Amount, Factor, Fraction, Parameters, Probability, Slots


class SpreadParameters(Parameters, frozen=True):
    part: ClassVar[str] = "spread"

    phases: bool = True
    """Whether a node has a probability for each slot of three, or one for all."""
    crowding: Amount = 0.06
    """The price of a slot for each needy neighbour, beside the prices that they state. It stands
    for the neighbours that are not heard, and leaves a lone sender time to listen."""
    spare_probability: Fraction = 0.7
    """In a phase that no neighbour is known to listen in."""
    level_parent: Fraction = 0.3
    """What a neighbour is worth as a parent while it is nearer the source, but not ahead."""
    overhearing: Factor = 1.5
    """A child is first assumed to gain this much more than its link from the parent gives."""
    report_probability: Probability = 0.4
    """Of sending news, shared among the needy neighbours."""
    stall_slots: Slots = 8
    """Without an innovative packet for this long, and two slots a neighbour, ask again."""
    relay_requests: bool = True
    """Whether others carry a request to a parent that does not hear it."""
