"""The node. It reads no clock, socket or file: a driver calls it, and carries what it returns.

A driver does four things:

- in slot `next_slot`, or the first one after it that it can make, it calls `transmit`;
- it hands every frame that it hears to `receive`;
- at the source, it calls `send` while `has_room`;
- after any call, it empties `events` and looks at `next_slot` again.
"""

from collections.abc import Mapping
from dataclasses import fields
from random import Random
from types import MappingProxyType

from firmware.clock import SlotClock
from firmware.commands import Command
from firmware.compiled import mypyc_attr
from firmware.config import NodeConfig
from firmware.counters import Counters
from firmware.errors import InputError
from firmware.events import EpochsChanged, Event, Notice, Part
from firmware.protocols.base import NodeContext
from firmware.protocols.registry import PROTOCOLS, check_added
from firmware.snapshot import Snapshot
from firmware.wire import v2
from firmware.wire.addresses import spare_address
from firmware.wire.dispute import Dispute, dispute_frame, read_dispute
from firmware.wire.frame import FLAG_AUTHENTICATED, FLAG_CLOCK, BadFrame, Frame
from firmware.wire.seal import Authenticator, StoredEpoch
from firmware.wire.versions import decode

_COUNTS = [field.name for field in fields(Counters) if field.default == 0]
_EPOCH_SLOTS = 4096
"""A restarted neighbour refuses our epoch, and behind a one-way link it cannot tell us so."""
_RESTING_EPOCH_SLOTS = 4 * _EPOCH_SLOTS
"""Longer while no sink is awaited, as each neighbour writes each epoch to its disk."""
_EAGER_REFUSALS = 64
"""A neighbour that sends in most slots hears few of our frames."""
_DISPUTE_GAP_SLOTS = 100
_ECHO_FRAMES = 4
_QUOTED_FRAMES = 1024
"""A sequence number this close behind ours is taken for ours: in a frame, and in a dispute."""


@mypyc_attr(allow_interpreted_subclasses=True)
class Node:
    """The link layer: addresses, authentication and slot timing, around one `Protocol`."""

    def __init__(
        self,
        config: NodeConfig,
        seed: int,
        key: bytes | None = None,
        epochs_heard: Mapping[int, int] | None = None,
    ) -> None:
        if config.settings.authenticated != (key is not None):
            raise ValueError("a node takes a key exactly when its settings say `authenticated`")
        self.config = config
        self._address = config.address
        self.events: list[Event] = []
        self.clock = SlotClock(config, config.timing) if config.timing else None
        self.counters = Counters()
        context = NodeContext(config, Random(seed), self.events, self.counters)
        self.protocol = PROTOCOLS.find(config.protocol)(context)
        """For people and tests to look at. Drivers use the calls below."""
        self.networks = self.protocol.networks
        self._is_added = config.protocol not in PROTOCOLS.built_in
        if self._is_added:
            check_added(type(self.protocol))
        self._sequence = context.random.getrandbits(16)
        self._authenticator = None
        self._sealed_slot = self._moves = self._next_dispute_slot = 0
        if key is not None:
            self._authenticator = Authenticator(key, config.boot, epochs_heard or {})

    @property
    def address(self) -> int:
        """That of its configuration, until a clash moves it."""
        return self._address

    @property
    def next_slot(self) -> int:
        return self.protocol.next_slot

    @property
    def mode(self) -> int:
        """Which of the node's hyperarcs the frames last returned by `transmit` are for."""
        return self.protocol.mode

    @property
    def probability(self) -> float:
        """The chance of sending in a slot, as things stand."""
        return self.protocol.probability

    @property
    def tuned_probability(self) -> float:
        """What it sends with during a transfer."""
        return self.protocol.tuned_probability

    @property
    def has_room(self) -> bool:
        return bool(self.protocol.has_room)

    @property
    def block_bytes(self) -> int:
        return self.protocol.block_bytes

    def snapshot(self) -> Snapshot:
        return Snapshot(
            transfer=self.protocol.transfer_state(),
            objects=tuple(self.protocol.object_states()),
            neighbours=tuple(self.protocol.neighbour_states()),
            dropped=MappingProxyType(dict(self.counters.dropped)),
            counters=MappingProxyType({name: getattr(self.counters, name) for name in _COUNTS}),
            clock=self.clock.status() if self.clock else None,
        )

    def send(self, block: bytes, slot: int, part: Part = Part.WHOLE) -> None:
        """Multicast up to `block_bytes`."""
        if not self.has_room:
            raise ValueError("only the source can send, and only while it has room")
        if len(block) > self.block_bytes:
            raise ValueError(f"a block holds at most {self.block_bytes} bytes")
        self.protocol.send(block, slot, part)

    def reject(self) -> None:
        """At a sink: tell the source that what was delivered could not be kept."""
        self.protocol.reject()

    def restore(self, generation: int, data: bytes) -> None:
        """Give back what a `StoreGeneration` handed over, in answer to a `LoadGeneration`."""
        self.protocol.restore(generation, data)

    def has_room_for(self, topic: int) -> bool:
        return self.protocol.has_room_for(topic)

    def execute(self, command: Command, slot: int) -> None:
        self.protocol.execute(command, slot)

    def transmit(self, slot: int) -> list[bytes]:
        """Return the frames for this slot."""
        if slot < self.protocol.next_slot:
            return []
        frames = [self._encode(frame, slot) for frame in self.protocol.transmit(slot)]
        if self._is_added and frames:
            self._check_fits(frames, slot)
        return frames

    def receive(
        self, raw: bytes, slot: int, arrival_ns: int = 0, rssi_dbm: float | None = None
    ) -> None:
        """Take any bytes that the radio heard. A bad frame is counted and dropped."""
        try:
            frame = self._admit(raw, slot)
            frame.rssi_dbm = rssi_dbm
            if self.clock is not None:
                frame.age_slots = slot - self.clock.sending_slot(len(raw), arrival_ns)
            if self._authenticator is not None and (dispute := self._dispute_in(frame)):
                self._settle(dispute, self._authenticator, slot)
            else:
                self.protocol.receive(frame, slot)
        except StoredEpoch as refusal:
            self.counters.drop_in_silence(refusal.reason)
            # Then ever more rarely, as the link may be one-way, or the frames a recording.
            due = refusal.count < _EAGER_REFUSALS or refusal.count.bit_count() == 1
            if due and self.config.announces_restart:
                self.protocol.announce(slot)
        except BadFrame as error:
            self._drop(error.reason)
        else:
            self.counters.frames_received += 1
            if self.clock is not None and frame.clock:
                self.clock.observe(frame.sender, frame.clock, len(raw), arrival_ns)
        if self._authenticator is not None and self._authenticator.unsaved:
            self._authenticator.unsaved = False
            self.events.append(EpochsChanged(dict(self._authenticator.epochs_heard)))

    def receive_side(self, message: bytes, slot: int) -> None:
        """Take a side-channel message."""
        try:
            self.protocol.receive_side(message, slot)
        except BadFrame as error:
            self._drop(error.reason)

    def receive_status(self, status: bytes, slot: int) -> None:
        """Take another node's `TransferState.status` from a side channel: the free flush."""
        self.protocol.receive_status(status, slot)

    def _check_fits(self, frames: list[bytes], slot: int) -> None:
        """A channel would carry more than a slot holds, and so flatter a user's protocol."""
        limit_bytes = self.config.settings.frame_bytes
        if len(frames) > 1 or len(frames[0]) > limit_bytes:
            sizes = " + ".join(str(len(frame)) for frame in frames[:4])
            raise InputError(
                f"the protocol {self.config.protocol} gave node {self.config.name!r} {sizes} bytes "
                f"to send in slot {slot}; a slot holds one frame of up to {limit_bytes}"
            )

    def _encode(self, frame: Frame, slot: int) -> bytes:
        self._sequence = frame.sequence = (self._sequence + 1) & 0xFFFF
        frame.sender, frame.network = self._address, self.networks[frame.version]
        if self.clock is not None and frame.stamped:
            frame.flags |= FLAG_CLOCK
            frame.clock = self.clock.stamp(slot)
        if self._authenticator is None:
            raw = frame.encode()
        else:
            if slot // _EPOCH_SLOTS != self._sealed_slot // _EPOCH_SLOTS:
                is_due = slot // _RESTING_EPOCH_SLOTS != self._sealed_slot // _RESTING_EPOCH_SLOTS
                if is_due or self.protocol.awaits_sinks:
                    self._authenticator.end_epoch()
            self._sealed_slot = slot
            frame.flags |= FLAG_AUTHENTICATED
            raw = self._authenticator.seal(frame.encode())
        self.counters.frames_sent += 1
        self.counters.bytes_sent += len(raw)
        return raw

    def _admit(self, raw: bytes, slot: int) -> Frame:
        frame, authenticator = decode(raw), self._authenticator
        if authenticator is not None:
            authenticator.verify(raw, frame)
        elif frame.flags & FLAG_AUTHENTICATED:
            raise BadFrame("needs_key")
        if frame.network != self.networks.get(raw[0]):
            raise BadFrame("other_network")
        if frame.sender == self._address and self.config.settings.is_open:
            modulus = v2.SEQUENCE_MODULUS if authenticator is None else 1 << 16
            if not self._sent_lately(frame.sequence, _ECHO_FRAMES, modulus):
                self._move(slot)
        if authenticator is not None:
            self._refuse_replay(raw, frame, authenticator, slot)
        if frame.sender == self._address:
            raise BadFrame("own_address")
        return frame

    # Clashes of addresses. A scenario's nodes have none among themselves, so a newcomer gives way.

    def _refuse_replay(self, raw: bytes, frame: Frame, guard: Authenticator, slot: int) -> None:
        """Of two nodes with one address, that with the lower epoch is refused, and must be told."""
        try:
            guard.refuse_replay(raw, frame)
        except StoredEpoch:
            raise
        except BadFrame as error:
            due = error.reason == "replayed" and slot >= self._next_dispute_slot
            if due and frame.version == v2.VERSION and (dispute := guard.dispute(frame)):
                self._next_dispute_slot = slot + _DISPUTE_GAP_SLOTS
                self.protocol.dispute(dispute_frame(dispute), slot)
            raise

    def _dispute_in(self, frame: Frame) -> Dispute | None:
        return read_dispute(frame) if self.config.protocol in ("auto", "spread") else None

    def _settle(self, dispute: Dispute, guard: Authenticator, slot: int) -> None:
        if dispute.address != self._address:
            return
        sequences = dispute.refused_sequence, dispute.accepted_sequence
        all_ours = all(self._sent_lately(each, _QUOTED_FRAMES, 1 << 16) for each in sequences)
        if (guard.overtake(dispute.epoch) or not all_ours) and self.config.settings.is_open:
            self._move(slot)

    def _sent_lately(self, sequence: int, frames: int, modulus: int) -> bool:
        return (self._sequence - sequence) % modulus < min(frames, self.counters.frames_sent)

    def _move(self, slot: int) -> None:
        old, self._address = self._address, spare_address(self.config.name, self._moves)
        self._moves += 1
        self.protocol.move_to(self._address, slot)
        if self.clock is not None:
            self.clock.move_to(self._address)
        self.events.append(
            Notice(f"another node has the address {old:04x}; this one takes {self._address:04x}")
        )

    def _drop(self, reason: str) -> None:
        if notice := self.counters.drop(reason):
            self.events.append(notice)
