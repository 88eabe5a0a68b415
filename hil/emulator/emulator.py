"""Runs real nodes on the simulated channel, slot by slot. The same seed gives the same run."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from random import Random
from typing import Any

from msgspec.structs import replace

from firmware.config import NodeConfig
from firmware.events import Event, GenerationDecoded, SideMessage
from firmware.node import Node
from firmware.protocols.base import NEVER
from hil.apps.base import Consumer, Feed
from hil.emulator.clocks import Burst, Clocks, PerfectClocks
from hil.emulator.hooks import Delay, Hooks, overriding
from hil.emulator.node_states import NodeStates
from hil.emulator.real_time import RealTime
from hil.station import NodeFactory, Station
from radio.channels.base import Channel, Loss
from radio.channels.registry import CHANNELS, default_channel
from radio.topology import Change, NodeChange, Topology

_MAX_SIDE_MESSAGES_PER_SLOT = 5_000_000


class Emulator:
    """Only serialised frames pass between nodes, and side messages if their tuners send any.

    Its parts are a channel, clocks, pacing and hooks. By default clocks are perfect, time virtual.
    With `backoff_steps`, a node waits a random number of them and listens before it sends.
    """

    def __init__(
        self,
        topology: Topology,
        configs: Mapping[str, NodeConfig],
        seed: int = 0,
        *,
        channel: str | None = None,
        backoff_steps: int = 0,
        clocks: Clocks | None = None,
        pacing: RealTime | None = None,
        changes: Iterable[Change] = (),
        feed: Feed | None = None,
        consumers: Mapping[str, Consumer] | None = None,
        hooks: Sequence[Hooks] = (),
        key: bytes | None = None,
        make_node: NodeFactory = Node,
        may_send: Callable[[str], bool] | None = None,
    ) -> None:
        self.slot = 0
        """The slot that `step` plays next."""
        self.names = topology.nodes
        self.clocks, self.pacing = clocks or PerfectClocks(), pacing
        channel_seed = Random(f"{seed}/channel").getrandbits(64)
        channel = channel or default_channel(topology)
        self.channel: Channel = CHANNELS.find(channel)(topology, channel_seed)
        self._senses_carrier = self.channel.senses_carrier
        if backoff_steps:
            self._senses_carrier = self._senses_carrier or self.channel.hears
            self.clocks.back_off(backoff_steps, Random(f"{seed}/backoff"))
        self._announces = self._senses_carrier is not None or not self.clocks.aligned
        timing = pacing.timing if pacing else self.clocks.timing
        self.configs = {n: replace(c, timing=timing or c.timing) for n, c in configs.items()}
        self.stations: dict[str, Station] = {}
        """The nodes that are switched on."""
        self.feed = feed
        self.side_messages = self.side_bytes = 0

        self._states = NodeStates(seed, key, make_node)
        self._may_send = may_send
        self._consumers = consumers or {}
        self._index = {name: index for index, name in enumerate(self.names)}
        self._name_at = {config.address: name for name, config in configs.items()}
        self._source = self._name_at.get(next(iter(configs.values())).settings.source)
        self._nodes: list[Node | None] = [None] * len(self.names)
        self._delayed: defaultdict[int, list[tuple[int, bytes, float | None]]] = defaultdict(list)
        self._broadcasts: list[tuple[int, bytes]] = []
        self._side_queue: deque[SideMessage] = deque()
        self._playing = False
        self._postponed: list[Change] = []
        self._changes = iter(changes)
        self.next_change = next(self._changes, None)

        self._install([*hooks, pacing] if pacing else hooks)
        for name in configs:
            if name not in topology.absent:
                self._start(name)

    def node(self, name: str) -> Node:
        return self.stations[name].node

    def probabilities(self) -> dict[str, float]:
        """What the tuners of the nodes that are switched on have chosen."""
        own = {name: station.node.tuned_probability for name, station in self.stations.items()}
        return own | self.pacing.probabilities() if self.pacing else own

    def run(self, slots: int, until: Callable[[], bool] | None = None) -> bool:
        """Play at most `slots` slots. Returns whether `until` came true."""
        for _ in range(slots):
            self.step()
            if until and until():
                return True
        return False

    def step(self) -> None:
        slot, clocks, pacing = self.slot, self.clocks, self.pacing
        if pacing is not None:
            pacing.wait()
        if self.next_change and self.next_change.slot <= slot:
            self._apply_due_changes()
        for on_slot in self._on_slot:
            on_slot(slot)
        if self._source in self.stations and self.stations[self._source].node.has_room:
            self.fill_window(self._source)
        self._playing = True
        for index in clocks.begin(slot):
            self._transmit(index)
        if self._broadcasts:
            self._send_broadcasts()
        while (due := clocks.advance()) is not None:
            if isinstance(due, int):
                self._transmit(due)
            else:
                self._carry(due)
        if pacing is not None:
            for sender, name, frame, rssi_dbm in pacing.listen():
                self._deliver_through_hooks(sender, name, frame, rssi_dbm)
        if self._delayed:
            self._deliver_delayed(slot)
        if self._side_queue:
            self._carry_side_messages()
        self._playing = False
        self.slot = slot + 1
        if self._postponed:
            changes, self._postponed = self._postponed, []
            self.apply(changes)

    def fill_window(self, source: str) -> None:
        index, station = self._index[source], self.stations[source]
        station.fill_window(self._slot_of(index))
        self._settle(index, station.node)

    def inject(self, name: str, frame: bytes | bytearray) -> None:
        """Let a node hear these bytes in the present slot, whatever else is on the air."""
        self._delayed[self.slot].append((self._index[name], bytes(frame), None))

    def broadcast(self, name: str, frame: bytes | bytearray) -> None:
        """Put these bytes on the air from a node's place, in the next slot to be played."""
        self._broadcasts.append((self._index[name], bytes(frame)))

    def send_side(self, recipient: int, message: bytes) -> None:
        """Queue a side-channel message for the node at this address."""
        self._side_queue.append(SideMessage(recipient, message))

    def share_status(self, name: str, status: bytes) -> None:
        """Give a node another's view of the window through the side channel."""
        self.node(name).receive_status(status, self._slot_of(self._index[name]))
        self._settle(self._index[name], self.node(name))

    def apply(self, changes: Sequence[Change]) -> None:
        """Change links, jammers or nodes' power: now, or after the slot if one is being played."""
        if self._playing:
            self._postponed += changes
            return
        self.channel.apply(changes)
        for change in changes:
            if isinstance(change, NodeChange) and change.node in self.configs:
                if change.action != "join":
                    self._stop(change.node)
                if change.action != "leave" and change.node not in self.stations:
                    self._start(change.node)
            for on_change in self._on_change:
                on_change(change)

    def reboot(self, name: str) -> None:
        self.apply([NodeChange(self.slot, name, "reboot")])

    def power(self, name: str, on: bool) -> None:
        self.apply([NodeChange(self.slot, name, "join" if on else "leave")])

    def jump_clock(self, name: str, slots: float) -> None:
        """Move a running node's clock forwards, or backwards, without telling it."""
        self.clocks.jump(self._index[name], slots)
        self._settle(self._index[name], self.node(name))

    def misalignment(self) -> float:
        """The largest gap between the slot boundaries of two running neighbours, in slots."""
        return self.clocks.misalignment(self.channel.topology.among(self.stations).links)

    def report(self, name: str, event: Event) -> None:
        """Act on a node's event, and tell the hooks."""
        if isinstance(event, SideMessage):
            self._side_queue.append(event)
        elif isinstance(event, GenerationDecoded):
            for on_decode in self._on_decode:
                on_decode(self.slot, name, event)
        else:
            self._states.note(name, event)
        for on_event in self._on_event:
            on_event(self.slot, name, event)

    def _slot_of(self, index: int) -> int:
        return self.clocks.local_time(index, self.slot)[0]

    def _transmit(self, index: int) -> None:
        node, clocks, senses_carrier = self._nodes[index], self.clocks, self._senses_carrier
        assert node is not None
        allowed = self._may_send is None or self._may_send(self.names[index])
        if allowed and not (
            senses_carrier and senses_carrier(index, clocks.senders_sensed_by(index))
        ):
            probability = node.tuned_probability if self._on_tuning else 0.0
            for frame in node.transmit(self.slot if clocks.aligned else clocks.wake_slots[index]):
                clocks.put_on_air((index, node.mode, frame))
                if self._announces:
                    self.channel.key_up(index)
                for on_transmit in self._on_transmit:
                    on_transmit(self.slot, self.names[index], frame)
            if self._on_tuning:
                self._report_tuning(index, node, probability)
        self._settle(index, node)

    def _send_broadcasts(self) -> None:
        broadcasts, self._broadcasts = self._broadcasts, []
        for index, frame in broadcasts:
            self.clocks.put_on_air((index, 0, frame), forged=True)
            self.channel.key_up(index)
            for on_transmit in self._on_transmit:
                on_transmit(self.slot, self.names[index], frame)

    def _carry(self, burst: Burst) -> None:
        (sent, overlapping), pacing = burst, self.pacing
        arrivals = self.channel.resolve(sent, overlapping)
        if self._on_receive or pacing is not None or not self.clocks.aligned:
            for position, index, rssi_dbm in arrivals:
                sender, name = self.names[sent[position][0]], self.names[index]
                if pacing is None or not pacing.radios_join(sender, name):
                    self._deliver_through_hooks(sender, name, sent[position][2], rssi_dbm)
            return
        # The same as `_deliver`, without its calls: most of a run's time is spent here.
        slot, nodes, wake_slots = self.slot, self._nodes, self.clocks.wake_slots
        for position, index, rssi_dbm in arrivals:
            if (node := nodes[index]) is not None:
                node.receive(sent[position][2], slot, 0, rssi_dbm)
                if node.events or node.next_slot != wake_slots[index]:
                    self._settle(index, node)

    def _deliver_through_hooks(
        self, sender: str, name: str, frame: bytes, rssi_dbm: float | None
    ) -> None:
        index = self._index[name]
        for on_receive in self._on_receive:
            verdict = on_receive(self.slot, sender, name, frame)
            if isinstance(verdict, Delay):
                delayed: Any = verdict  # A user's numbers and bytes may be numpy's, or mutable.
                due_slot = self.slot + max(int(delayed.slots), 0)
                self._delayed[due_slot].append((index, bytes(delayed.frame), rssi_dbm))
                return
            if verdict is None:
                return
            frame = bytes(verdict)
        self._deliver(index, frame, rssi_dbm)

    def _deliver_delayed(self, slot: int) -> None:
        for index, frame, rssi_dbm in self._delayed.pop(slot, ()):
            self._deliver(index, frame, rssi_dbm)
        if slot in self._delayed:  # Injected by a hook just now.
            self._delayed[slot + 1] += self._delayed.pop(slot)

    def _deliver(self, index: int, frame: bytes, rssi_dbm: float | None) -> None:
        if node := self._nodes[index]:
            slot, arrival_ns = self.clocks.local_time(index, self.slot)
            node.receive(frame, slot, arrival_ns, rssi_dbm)
            self._settle(index, node)
        elif self.pacing:
            self.pacing.hand_over(self.names[index], frame)

    def _settle(self, index: int, node: Node) -> None:
        """After any call into a node: handle its events, and book its next slot."""
        if node.events:
            self.stations[self.names[index]].dispatch_events(self._slot_of(index))
        self.clocks.book(index, node.next_slot)

    def _carry_side_messages(self) -> None:
        for _ in range(_MAX_SIDE_MESSAGES_PER_SLOT):
            if not self._side_queue:
                return
            letter = self._side_queue.popleft()
            self.side_messages += 1
            self.side_bytes += len(letter.message)
            name = self._name_at.get(letter.recipient)
            if name in self.stations:
                index, node = self._index[name], self.node(name)
                probability = node.tuned_probability
                node.receive_side(letter.message, self._slot_of(index))
                self._report_tuning(index, node, probability)
                self._settle(index, node)

    def _report_tuning(self, index: int, node: Node, old_probability: float) -> None:
        if node.tuned_probability != old_probability:
            for on_tuning in self._on_tuning:
                on_tuning(self.slot, self.names[index], node.tuned_probability)

    def _apply_due_changes(self) -> None:
        due = []
        while self.next_change and self.next_change.slot <= self.slot:
            due.append(self.next_change)
            self.next_change = next(self._changes, None)
        self.apply(due)

    def _start(self, name: str) -> None:
        if self.pacing and name in self.pacing.sniffer.outside_nodes:
            return
        boot = self.pacing.count_boot(name) if self.pacing else None
        node = self._states.start(name, self.configs[name], boot)
        feed = self.feed if name == self._source else None
        on_event = partial(self.report, name)
        self.stations[name] = Station(node, on_event, feed, self._consumers.get(name))
        index = self._index[name]
        self._nodes[index] = node
        self.clocks.switch_on(index, name, node)
        self._settle(index, node)

    def _stop(self, name: str) -> None:
        if station := self.stations.pop(name, None):
            self._nodes[self._index[name]] = None
            self.clocks.book(self._index[name], NEVER)
            station.switch_off()

    def _install(self, hooks: Sequence[Hooks]) -> None:
        for hook in hooks:
            hook.emulator = self
        self._on_slot = overriding(hooks, "on_slot")
        self._on_transmit = overriding(hooks, "on_transmit")
        self._on_receive = overriding(hooks, "on_receive")
        self._on_loss = overriding(hooks, "on_loss")
        self._on_decode = overriding(hooks, "on_decode")
        self._on_tuning = overriding(hooks, "on_tuning")
        self._on_event = overriding(hooks, "on_event")
        self._on_change = overriding(hooks, "on_change")
        if self._on_loss:
            self.channel.on_loss = self._report_loss

    def _report_loss(self, sender: int, receiver: int, cause: Loss) -> None:
        for on_loss in self._on_loss:
            on_loss(self.slot, self.names[sender], self.names[receiver], cause)
