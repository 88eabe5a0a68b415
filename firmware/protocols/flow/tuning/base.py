"""The interface between a node and its way of tuning."""

from collections.abc import Sequence, Set
from random import Random
from typing import Annotated, ClassVar

from msgspec import Meta, Struct

from firmware.config import NodeConfig
from firmware.parameters import Parameters
from firmware.protocols.flow.neighbours import Neighbours

MAX_FRAMES_PER_SLOT = 64


class Route(Struct, frozen=True):
    """Where a node stands in the flow. The transport paces its generations by this."""

    rate: float = 0.0
    """Source symbols a slot that the network is tuned to carry; zero if unknown."""
    splits: Sequence[dict[int, float]] = ()
    """For each sink in order: the forwarders, with weights that sum to 1; or none."""
    share: float = 0.0
    """The largest part of any sink's flow that passes through this node."""
    feeders: Set[int] = frozenset()
    """The neighbours upstream, which pass flow to this node."""


class Mode(Struct, frozen=True):
    """One of the hyperarcs that a node may send on."""

    probability: float
    frames_per_slot: Annotated[float, Meta(ge=0, le=MAX_FRAMES_PER_SLOT)]


class Tuner:
    """Chooses a node's transmit probability. Like the node, it does no I/O.

    A subclass sets `probability`, and `route` if it knows one, and overrides the calls it needs.
    The node reads both after every call but `advertise`.
    """

    parameters: ClassVar[tuple[type[Parameters], ...]] = ()
    """The records that it reads, which a scenario may override."""
    probability: float = 0.0
    route: Route = Route()
    modes: Sequence[Mode] = ()
    """Empty for plain broadcast. Otherwise their probabilities sum to `probability`."""
    next_step_slot: float = 0
    """`step` is not called before this slot."""
    flexible = False
    """Whether the node may briefly depart from `probability`, to get a stalled window moving."""
    stalled = False
    """Set by the node before each `step`: neither the window nor an ACK has moved for long."""

    def __init__(self, config: NodeConfig, neighbours: Neighbours, random: Random) -> None:
        self.config = config
        self.neighbours = neighbours
        self.random = random
        self.outbox: list[tuple[int, bytes]] = []
        """Side-channel messages, each after its recipient's address. The node empties it."""
        self.relayed_requests: list[tuple[int, int, bytes]] = []
        """From forwarders that the node cannot hear: the address, the sequence number of the last
        frame that it heard, and its requests, which begin with a generation's low byte. The node
        empties it."""

    def step(self, slot: int) -> None:
        """Called before a transmission, while a transfer is under way."""

    def advertise(self, room_bytes: int) -> bytes | bytearray:
        """Return what the next frame should carry to the neighbours' tuners."""
        return b""

    def relay_requests(self, base: int, requests: bytes) -> None:
        """Called before `advertise` with the frame's requests, which some feeders may not hear."""

    def receive_side(self, message: bytes, slot: int) -> None:
        """Take a side-channel message. Raise `ValueError` if it is malformed."""
