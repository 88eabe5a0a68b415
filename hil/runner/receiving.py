"""Where a sink puts each kind of block, and how each file or stream ended."""

import logging
import os
from collections.abc import Callable
from pathlib import Path

from firmware.wire.content import KIND_BYTES, Kind
from hil.apps.base import Consumer
from hil.apps.batches import SeenBatches
from hil.apps.datagrams import DatagramConsumer
from hil.apps.receive_files import ReceivedFile
from hil.apps.stream import StreamConsumer
from hil.apps.topics import ByTopic
from hil.control.addresses import Address
from hil.control.status import FileState, Outcome, Progress, readable
from hil.objects.consumer import PackageConsumer
from hil.objects.unpack import Unpacker
from hil.runner.ended_files import EndedFiles
from hil.runner.roll_call import is_roll_call
from hil.storage import make_output_folder

log = logging.getLogger(__name__)

_STREAM_KINDS = Kind.STREAM, Kind.STREAM_END, Kind.STREAM_CUT
_UNCLAIMED: dict[int, str] = {
    Kind.FILE_FIRST: "a file is arriving, and is discarded: this sink has no --out",
    Kind.STREAM: "a stream is arriving, and is discarded: this sink has no --stdout",
    Kind.DATAGRAMS: "datagrams are arriving, and are discarded: this sink has no --udp-out",
}


class _Topic(Consumer):
    """The objects of one topic: files, or the messages of a roll call."""

    def __init__(self, receiving: "Receiving", files: PackageConsumer | None) -> None:
        self._receiving, self.files = receiving, files
        self.by_name = False
        """Whether this node is named as a recipient."""
        self._object_bytes = 0
        self._message: bytes | None = None

    def expect(self, object_bytes: int) -> None:
        self._object_bytes = object_bytes
        if self.files:
            self.files.expect(object_bytes)

    def deliver(self, block: bytes) -> bool:
        if first := block[0] == Kind.FILE_FIRST:
            self._message = b"" if is_roll_call(block, self._object_bytes) else None
        if self._message is not None:
            self._message += block[KIND_BYTES:]
            if len(self._message) >= self._object_bytes:
                self._receiving.on_message(self._message)
            return True
        if self.files:
            return self.files.deliver(block)
        if self.by_name and first:
            log.warning("a file for this node is refused: it has no --out")
        return not self.by_name and self._receiving.deliver(block)

    def rewind(self, offset: int) -> None:
        if self.files:
            self.files.rewind(offset)

    def gap(self, reason: str) -> None:
        if self.files:
            self.files.gap(reason)

    def close(self) -> None:
        if self.files:
            self.files.close()


class Receiving(Consumer):
    """What has nowhere to go is acknowledged and discarded, with a warning, unless sent by name."""

    def __init__(
        self,
        unpacker: Unpacker | None,
        descriptor: int | None,
        datagrams_to: Address | None,
        on_outcome: Callable[[Outcome], None],
        stopping: Callable[[], bool],
        ended_path: Path | None = None,
    ) -> None:
        self._unpacker, self._on_outcome = unpacker, on_outcome
        self._folder = make_output_folder(unpacker.folder) if unpacker else None
        self._files, self._stream = self._file_consumer(), None
        self._topics = ByTopic(lambda: _Topic(self, self._file_consumer()))
        self._ended = EndedFiles(self._folder or Path(), ended_path if unpacker else None)
        self.on_message: Callable[[bytes], None] = lambda message: None
        if descriptor is not None:
            self._stream = StreamConsumer(descriptor, self._stream_ended, stopping)
        self._datagrams = DatagramConsumer(datagrams_to) if datagrams_to else None
        self._by_kind: dict[int, Consumer | None] = {
            Kind.FILE_FIRST: self._files,
            Kind.FILE_NEXT: self._files,
            **dict.fromkeys(_STREAM_KINDS, self._stream),
            Kind.DATAGRAMS: self._datagrams,
        }
        self._consumers = [c for c in (self._files, self._stream, self._datagrams) if c]
        self._warnings = dict(_UNCLAIMED)
        self.stream_outcome: Outcome | None = None
        self.seen_batches: SeenBatches | None = None

    def progress(self) -> Progress | None:
        for file in self.arriving():
            return Progress(file.name, file.done_bytes, file.total_bytes)
        written_bytes = self._stream.written_bytes if self._stream else 0
        return Progress(None, written_bytes, None) if written_bytes else None

    def arriving(self) -> list[FileState]:
        topics = [t.files for t in self._topics.consumers.values() if isinstance(t, _Topic)]
        return [
            FileState(readable(file[0]), "arriving", files.version, files.written_bytes, file[1])
            for files in (self._files, *topics)
            if files and (file := files.arriving)
        ]

    def ended(self) -> list[FileState]:
        """The newest first: what is signed, and then the rest."""
        unpacker = self._unpacker
        versions = unpacker.ledger.installed_in(unpacker.folder) if unpacker else {}
        signed = [FileState(name, "held", version) for name, version in versions.items()]
        latest = self._ended.files
        rest = [file for file in latest if file.state == "refused" or file.name not in versions]
        return sorted(signed, key=lambda file: file.version or 0, reverse=True) + rest

    def begin(self, topic: int, by_name: bool) -> None:
        if isinstance(consumer := self._topics.for_topic(topic), _Topic):
            consumer.by_name = by_name

    def for_topic(self, topic: int) -> Consumer:
        return self._topics.for_topic(topic) if topic else self

    def counters(self) -> dict[str, int]:
        counts = dict(self._unpacker.counts) if self._unpacker else {}
        if datagrams := self._datagrams:
            counts |= {"datagrams": datagrams.carried, "datagrams_dropped": datagrams.dropped}
        return counts

    def deliver(self, block: bytes) -> bool:
        kind = int.from_bytes(block[:KIND_BYTES])
        if consumer := self._by_kind.get(kind):
            return consumer.deliver(block)
        if warning := self._warnings.pop(Kind.STREAM if kind in _STREAM_KINDS else kind, None):
            log.warning("%s", warning)
        return True

    def deliver_batch(self, block: bytes, session: int) -> None:
        if self.seen_batches is None or self.seen_batches.add(session):
            self.deliver(block)

    def gap(self, reason: str) -> None:
        for consumer in self._consumers:
            consumer.gap(reason)

    def close(self) -> None:
        for consumer in (*self._consumers, self._topics):
            consumer.close()

    def _file_consumer(self) -> PackageConsumer | None:
        return PackageConsumer(self._unpacker, self._file_ended) if self._unpacker else None

    def _file_ended(self, file: ReceivedFile) -> None:
        name = file.name and readable(file.name)
        if name and file.path and file.path.name == Path(file.name or "").name:
            # A package's own sender decides its folder, and the ledger names it by that.
            self._ended.add(readable(os.path.relpath(file.path, self._folder)), kept=True)
        elif name:
            self._ended.add(name, kept=file.path is not None)
        if file.path is None:
            failure = f"{self._folder}: {name or 'a file'} was not kept: {file.failure}"
            self._on_outcome(Outcome(name, None, readable(failure)))
        else:
            self._on_outcome(Outcome(name, file.length_bytes or _length_of(file.path)))

    def _stream_ended(self, length_bytes: int, cause: str | None) -> None:
        failure = cause and f"the stream broke off after {length_bytes:,} bytes: {cause}"
        self.stream_outcome = Outcome(None, length_bytes, failure)
        self._on_outcome(self.stream_outcome)


def _length_of(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except OSError:  # Someone has taken it already.
        return None
