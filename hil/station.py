"""A node with its applications attached: the part that every driver shares."""

from collections.abc import Callable, Mapping

from firmware.commands import Offer, Refetch, Restore
from firmware.config import NodeConfig
from firmware.events import (
    AllAcknowledged,
    BatchDelivered,
    BlockDelivered,
    Event,
    FellQuiet,
    Gap,
    LoadGeneration,
    Notice,
    ObjectBegun,
    ObjectForgotten,
    Rewound,
    SendAgain,
    StoreGeneration,
)
from firmware.node import Node
from firmware.wire.manifest import decode_manifest
from hil.apps.base import BadPiece, Consumer, Feed
from hil.generation_store import GenerationStore

NodeFactory = Callable[[NodeConfig, int, bytes | None, Mapping[int, int] | None], Node]


class Station:
    def __init__(
        self,
        node: Node,
        on_event: Callable[[Event], None],
        feed: Feed | None = None,
        consumer: Consumer | None = None,
    ) -> None:
        self.node = node
        self.feed = feed
        self.feeds: list[Feed] = []
        """Beside `feed`: those with a `delivery`, each in a topic of its own, and all at once."""
        self.consumer = consumer
        self._on_event = on_event
        self._store = GenerationStore(node.config.settings.frame_bytes)
        self._store_failed = False
        self._slot = 0
        self._rewinding: set[int] = set()

    @property
    def is_busy(self) -> bool:
        """While it is, a real-time driver keeps what it hears from the node."""
        return False

    def attend(self, slot: int) -> None:
        """A real-time driver calls this often, for whatever goes on in the background."""

    def dispatch_events(self, slot: int) -> None:
        """Call after every call into the node.

        Any later, and a sink could acknowledge what was not kept, or a feed could take an
        acknowledgement to cover blocks that it has given since.
        """
        events, self._slot = self.node.events, slot
        while events:
            batch = events.copy()
            events.clear()
            for event in batch:
                self._dispatch(event)

    def fill_window(self, slot: int) -> None:
        node, feed = self.node, self.feed
        while feed and node.has_room and (piece := feed.next_block(node.block_bytes)):
            node.send(piece[0], slot, piece[1])
            self.dispatch_events(slot)
        for feed in self.feeds.copy():
            while (delivery := feed.delivery) and node.has_room_for(delivery.topic):
                if (piece := feed.next_block(node.block_bytes)) is None:
                    break
                node.execute(Offer(piece[0], piece[1], delivery), slot)
                self.dispatch_events(slot)

    def switch_off(self) -> None:
        """For an emulation, whose applications outlive their node."""
        for feed in filter(None, (self.feed, *self.feeds)):
            feed.restart()
        if self.consumer:
            self.consumer.gap("the sink was switched off")

    def _dispatch(self, event: Event) -> None:
        match event:
            case BlockDelivered(block, topic) if self.consumer and topic not in self._rewinding:
                self._deliver(self.consumer.for_topic(topic), block, topic)
            case BatchDelivered(block, session) if self.consumer:
                self.consumer.deliver_batch(block, session)
            case ObjectBegun(topic, manifest, delivers):
                self._use_store(event)
                if self.consumer and delivers:
                    self.consumer.for_topic(topic).expect(decode_manifest(manifest).length_bytes)
            case Rewound(topic, offset) if self.consumer:
                self._rewinding.discard(topic)
                self.consumer.for_topic(topic).rewind(offset)
            case Gap(reason, topic) if self.consumer:
                self.consumer.for_topic(topic).gap(reason)
            case AllAcknowledged(lacking, topic) if feed := self._feed_of(topic):
                feed.acknowledged(lacking)
            case FellQuiet() if self.feed:
                self.feed.fell_quiet()
            case SendAgain(topic) if feed := self._feed_of(topic):
                feed.restart()
            case ObjectForgotten() | StoreGeneration() | LoadGeneration():
                self._use_store(event)
        self._on_event(event)

    def _deliver(self, consumer: Consumer, block: bytes, topic: int) -> None:
        try:
            if not consumer.deliver(block):
                self.node.reject()
        except BadPiece as piece:
            if not topic:  # Only a protocol with topics can fetch again.
                consumer.gap("part of it was false")
                self.node.reject()
                return
            self._rewinding.add(topic)
            self.node.execute(Refetch(topic, piece.offset), self._slot)

    def _feed_of(self, topic: int) -> Feed | None:
        for feed in self.feeds:
            if feed.delivery and feed.delivery.topic == topic:
                return feed
        return self.feed

    def _use_store(self, event: Event) -> None:
        store, node = self._store, self.node
        try:
            match event:
                case ObjectBegun(topic, manifest):
                    store.begin(topic, manifest)
                case ObjectForgotten(topic):
                    store.forget(topic)
                case StoreGeneration(generation, data, topic):
                    store.store(topic, generation, data)
                case LoadGeneration(generation, 0):
                    node.restore(generation, store.load(0, generation))
                case LoadGeneration(generation, topic):
                    node.execute(
                        Restore(topic, generation, store.load(topic, generation)), self._slot
                    )
        except OSError as error:
            if not self._store_failed:
                self._store_failed = True
                cause = f"{error.filename}: {error.strerror}"
                self._on_event(Notice(f"cannot pass on what it has no memory for: {cause}"))
