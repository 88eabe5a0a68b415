"""Status over the air: one node asks, and every node that hears of it says which files it has.

The question and the answers are small objects of `spread`, with names that no file can have.
"""

import secrets
from collections import deque
from collections.abc import Callable
from hashlib import sha256
from typing import Annotated

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple

from firmware.commands import Delivery
from firmware.events import Part
from firmware.wire.addresses import name_id
from firmware.wire.content import KIND_BYTES, FileHeader, Kind, split_file_header
from hil.apps.base import Feed
from hil.control.status import FileState

MOST_FILES = 8
"""In one answer."""
_NAME = b"\0\0"
_MOST_BYTES = 1 << 14
_MOST_NODES = 4096
_QUESTION_TOPIC = name_id("\0roll call")


class _FileState(FileState, frozen=True, array_like=True, omit_defaults=True):
    pass


class _Question(Struct, array_like=True, tag=0):
    number: int
    asker: Annotated[int, Meta(ge=0, lt=1 << 32)]


class _Answer(Struct, array_like=True, tag=1):
    number: int
    name: str
    files: Annotated[list[_FileState], Meta(max_length=MOST_FILES)]


def is_roll_call(first_block: bytes, object_bytes: int = 0) -> bool:
    parts = split_file_header(first_block[KIND_BYTES:])
    return parts is not None and parts[0].name == _NAME and object_bytes <= _MOST_BYTES


class _Message(Feed):
    def __init__(self, message: _Question | _Answer, delivery: Delivery) -> None:
        data = msgspec.msgpack.encode(message)
        self._object = FileHeader(_NAME, len(data), sha256(data).digest()).encode() + data
        self._offset, self.delivery = 0, delivery

    def next_block(self, capacity_bytes: int) -> tuple[bytes, Part] | None:
        kind, part = (Kind.FILE_NEXT, Part.NEXT) if self._offset else (Kind.FILE_FIRST, Part.FIRST)
        data = self._object[self._offset : self._offset + capacity_bytes - KIND_BYTES]
        self._offset += len(data)
        return (bytes((kind,)) + data, part) if data else None

    def acknowledged(self, lacking: tuple[int, ...]) -> None:
        self.finished = True

    def restart(self) -> None:
        """It is stale by now: another node has asked since."""
        self.finished = True


class RollCall:
    """`feeds` are the station's."""

    def __init__(
        self, name: str, feeds: list[Feed], own_files: Callable[[], tuple[FileState, ...]]
    ) -> None:
        self._name, self._feeds, self._own_files = name, feeds, own_files
        self._number = -1
        self.heard: deque[bytes] = deque(maxlen=_MOST_NODES)
        """Whole objects, from any thread."""
        self.answers: dict[str, tuple[FileState, ...]] = {}
        """To this node's last question."""

    def ask(self) -> None:
        self._number, self.answers = secrets.randbits(16), {}
        question = _Question(self._number, name_id(self._name))
        self._send(question, Delivery(_QUESTION_TOPIC, urgent=True, confirmed=False))

    def attend(self) -> None:
        while self.heard:
            parts = split_file_header(self.heard.popleft())
            try:
                message = msgspec.msgpack.decode(parts[1] if parts else b"", type=_MESSAGES)
            except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
                continue
            if isinstance(message, _Question):
                self._answer(message)
            elif message.number == self._number and len(self.answers) < _MOST_NODES:
                files = (FileState(*astuple(file)) for file in message.files)
                self.answers[message.name] = tuple(files)

    def _answer(self, question: _Question) -> None:
        if question.asker != name_id(self._name):
            files = [_FileState(*astuple(file)) for file in self._own_files()[:MOST_FILES]]
            delivery = Delivery(name_id(f"\0answer {self._name}"), (question.asker,), urgent=True)
            self._send(_Answer(question.number, self._name, files), delivery)

    def _send(self, message: _Question | _Answer, delivery: Delivery) -> None:
        """It takes the place of the last one in its topic."""
        others = [f for f in self._feeds if not f.delivery or f.delivery.topic != delivery.topic]
        self._feeds[:] = [*others, _Message(message, delivery)]


_MESSAGES = _Question | _Answer
