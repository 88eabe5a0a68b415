"""The latest object of each topic, and how neighbours find that their catalogues differ.

Every node keeps the same topics, the newest, so a digest of two bytes tells whether two agree.
If they do not, each names its objects in turn, the newest first, until they do.
Batches of datagrams have places and turns of their own, so that they never crowd out a file.
"""

from collections.abc import Callable
from hashlib import shake_128
from typing import Final

from firmware.commands import MAX_BATCHES, MAX_TOPICS
from firmware.events import Gap, ObjectBegun, ObjectForgotten, SendAgain
from firmware.protocols.spread.neighbours import Neighbour
from firmware.protocols.spread.node_state import NodeState
from firmware.protocols.spread.transfer import Transfer
from firmware.wire.manifest import TOPIC_BYTES, VERSION_BYTES, Manifest, tag_of
from firmware.wire.v2_spread import DIGEST_BYTES

_LAST_VERSION: Final = (1 << 8 * VERSION_BYTES) - 1
_BOOT_SHIFT: Final = 16
_FIRST_STEPS: Final = 1 << 15
_LONGEST_PAUSE_SLOTS: Final = 2000
_UNHEEDED_SLOTS: Final = 1000
_ANSWERS_PER_BLIND_ONE: Final = 4


class Catalogue:
    def __init__(self, node: NodeState) -> None:
        self._node = node
        self.by_topic: dict[int, Transfer] = {}
        self._by_tag: dict[int, Transfer] = {}
        self.digest = 0
        self._answers = 0
        self._terms: dict[Transfer, int] = {}
        """What each object adds to the digest."""
        self._version = node.config.boot << _BOOT_SHIFT & _LAST_VERSION
        """The highest that this node has made or heard of."""
        self._made = -1
        self._named_files = self._named_batches = 0
        self._batch_is_next = False
        self._pause_slots = self._next_answer_slot = 0

    def find(self, manifest: bytes, tag: int) -> Transfer | None:
        if not manifest:
            return self._by_tag.get(tag)
        transfer = self.by_topic.get(int.from_bytes(manifest[:TOPIC_BYTES]))
        if transfer is None or transfer.manifest.encoded != manifest:
            return None
        self._by_tag[transfer.manifest.tag] = transfer  # Of two with one tag, the one in use.
        return transfer

    def is_news(self, manifest: Manifest) -> bool:
        rival = self.by_topic.get(manifest.topic)
        rival = rival or self._displaced_by(manifest)
        if rival is None:
            return True
        alike = manifest.is_batch == rival.manifest.is_batch
        return alike and _recency(manifest) > _recency(rival.manifest)

    def add(self, manifest: Manifest, own: bool) -> Transfer:
        events, topic = self._node.events, manifest.topic
        if (replaced := self.by_topic.get(topic)) is not None:
            cause = "began another file" if manifest.generations else "withdrew it"
            self._remove(replaced, f"the source {cause}", resend=not own)
        elif (oldest := self._displaced_by(manifest)) is not None:
            self._remove(oldest, f"{MAX_TOPICS} newer files took its place", resend=True)
            if not manifest.is_batch:
                events.append(ObjectForgotten(oldest.manifest.topic))
        transfer = Transfer(self._node, manifest, own or self._is_own(manifest))
        self.by_topic[topic] = self._by_tag[manifest.tag] = transfer
        self._toggle(transfer)
        if manifest.version < _LAST_VERSION:
            self._version = max(self._version, manifest.version)
        self._pause_slots = 0
        if manifest.is_batch:
            self._named_batches = 0
        else:
            self._named_files = 0
            events.append(ObjectBegun(topic, manifest.encoded, transfer.download.delivers, own))
        return transfer

    def next_version(self, topic_of: Callable[[int], int], salt: int) -> int:
        """Two lives with one boot count and one seed must not give two files one version."""
        if self._version != self._made:
            self._version += (self._node.random.getrandbits(32) ^ salt) % _FIRST_STEPS
        self._version += 1
        while tag_of(topic_of(self._version), self._version) in self._by_tag:
            self._version += 1
        self._made = self._version = min(self._version, _LAST_VERSION)
        return self._version

    def should_answer(self, neighbour: Neighbour, digest: int, slot: int) -> bool:
        """A neighbour's catalogue differs. Answers grow rarer while they change nothing."""
        if digest != neighbour.digest:
            self._pause_slots = 0
        if slot < self._next_answer_slot and self._pause_slots:
            return False
        least_slots = self._node.parameters.stall_slots
        self._pause_slots = min(
            self._pause_slots + max(self._pause_slots // 4, least_slots), _LONGEST_PAUSE_SLOTS
        )
        self._next_answer_slot = slot + int(self._pause_slots * self._node.slowness)
        return True

    def is_unheeded(self, neighbour: Neighbour, digest: int, slot: int) -> bool:
        """Whether a difference has so outlasted our answers that they must go round by others."""
        differing = -1 if digest == self.digest else digest
        if differing != neighbour.differing_digest:
            neighbour.differing_digest, neighbour.difference_slot = differing, slot
            neighbour.reminder_slot = slot + int(_UNHEEDED_SLOTS * self._node.slowness)
        if differing < 0 or slot < neighbour.reminder_slot:
            return False
        neighbour.reminder_slot = slot + (slot - neighbour.difference_slot)
        return True

    def newest(self) -> list[Transfer]:
        """Every batch, and as many files."""
        return self._oldest_first(batches=True) + self._oldest_first(batches=False)[-MAX_BATCHES:]

    def missing_from(self, digest: int) -> list[Transfer]:
        """If a neighbour lacks only one or two, the difference of the digests tells which.

        Among many objects a match may be chance, so some of the answers do without it.
        """
        self._answers += 1
        if self._answers % _ANSWERS_PER_BLIND_ONE == 0:
            return []
        by_term = {term: transfer for transfer, term in self._terms.items()}
        difference = digest ^ self.digest
        if difference in by_term:
            return [by_term[difference]]
        return [each for term, each in by_term.items() if difference ^ term in by_term][:2]

    def next_to_name(self) -> Transfer | None:
        files, batches = self._oldest_first(batches=False), self._oldest_first(batches=True)
        if batches and (self._batch_is_next or not files):
            self._named_batches, self._batch_is_next = self._named_batches + 1, False
            return batches[-self._named_batches % len(batches)]
        if not files:
            return None
        self._named_files, self._batch_is_next = self._named_files + 1, True
        return files[-self._named_files % len(files)]

    def _toggle(self, transfer: Transfer) -> None:
        """Put it into the digest, or take it out. The tags of a run of batches would cancel."""
        if (term := self._terms.pop(transfer, -1)) < 0:
            manifest = transfer.manifest
            hashed = int.from_bytes(shake_128(manifest.encoded).digest(DIGEST_BYTES))
            term = self._terms[transfer] = hashed if manifest.is_batch else manifest.tag
        self.digest ^= term

    def _is_own(self, manifest: Manifest) -> bool:
        config, roster = self._node.config, self._node.roster
        if manifest.is_batch:
            return manifest.topic == roster.batch_topic(manifest.version)
        return manifest.topic == roster.source_topic and config.address == config.settings.source

    def _displaced_by(self, manifest: Manifest) -> Transfer | None:
        """The oldest of its kind, if there is no room for another."""
        alike = self._oldest_first(manifest.is_batch)
        return (
            alike[0] if len(alike) >= (MAX_BATCHES if manifest.is_batch else MAX_TOPICS) else None
        )

    def _oldest_first(self, batches: bool) -> list[Transfer]:
        alike = [t for t in self.by_topic.values() if t.manifest.is_batch == batches]
        return sorted(alike, key=lambda transfer: _recency(transfer.manifest))

    def _remove(self, transfer: Transfer, cause: str, resend: bool) -> None:
        manifest, events = transfer.manifest, self._node.events
        del self.by_topic[manifest.topic]
        if self._by_tag.get(manifest.tag) is transfer:
            del self._by_tag[manifest.tag]
        self._toggle(transfer)
        if transfer.source is not None:
            if resend:  # The network remembers an earlier life of this node.
                events.append(SendAgain(manifest.topic))
        elif transfer.download.delivers and not (transfer.held.complete or manifest.is_batch):
            events.append(Gap(cause, manifest.topic))


def _recency(manifest: Manifest) -> tuple[int, bytes]:
    return manifest.version, manifest.encoded
