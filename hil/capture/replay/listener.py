"""Decodes files from frames alone. It needs no settings, and nothing of a node's behaviour."""

from collections.abc import Callable
from pathlib import Path

from firmware.coding import Generation
from firmware.config import MAX_WINDOW_GENERATIONS
from firmware.wire.content import KIND_BYTES, Kind
from firmware.wire.frame import CodedPacket, FrameInfo
from hil.apps.receive_files import ReceivedFile
from hil.objects.consumer import PackageConsumer
from hil.objects.unpack import Unpacker
from hil.runner.roll_call import is_roll_call

MAX_SESSIONS = 256
MAX_HELD_BYTES = 256 << 20
_MAX_HELD_GENERATIONS = 2 * MAX_WINDOW_GENERATIONS


class _Session:
    """One run of one source."""

    def __init__(self, first_generation: int, consumer: PackageConsumer) -> None:
        self.delivered = False
        self.held_bytes = 0
        self._next = first_generation
        self.consumer = consumer
        self._is_roll_call = False
        self._coders: dict[int, Generation] = {}
        self._unwrappers: dict[int, Callable[[bytes], bytes | None]] = {}

    def add(self, coded: CodedPacket, in_order: bool) -> None:
        """Unless packets come `in_order`, later ones are no sign that a generation is lost."""
        generation, size, packet, unwrap = coded
        too_early = not in_order and generation >= self._next + _MAX_HELD_GENERATIONS
        if generation < self._next or too_early:
            return
        coder = self._coders.get(generation)
        if coder is None:
            try:
                coder = self._coders[generation] = Generation(size, len(packet) - size)
            except ValueError:  # A symbol longer than any node could have coded.
                return
            self._unwrappers[generation] = unwrap
            self.held_bytes += size * len(packet)
        if (size, len(packet) - size) == (coder.size, coder.symbol_bytes) and coder.add(packet):
            self._deliver()
        if len(self._coders) > _MAX_HELD_GENERATIONS:
            self.skip()

    def skip(self) -> None:
        """Give up on the oldest generation that is not whole."""
        self.consumer.gap(f"the capture holds too few packets of generation {self._next}")
        if self._next in self._coders:
            self._release()
        self._next = min(self._coders, default=self._next + 1)
        self._deliver()

    def finish(self) -> None:
        while self._coders:
            self.skip()
        self.consumer.gap("the capture ends before the file does")

    def _deliver(self) -> None:
        while (coder := self._coders.get(self._next)) and coder.rank == coder.size:
            block = self._unwrappers[self._next](coder.decode())
            self._release()
            if block is None:
                return  # Polluted. As a sink does, start it afresh.
            self._next += 1
            self.delivered = True
            if block[:KIND_BYTES] == bytes((Kind.FILE_FIRST,)):
                self._is_roll_call = is_roll_call(block)
            if not self._is_roll_call:
                self.consumer.deliver(block)

    def _release(self) -> None:
        coder = self._coders.pop(self._next)
        del self._unwrappers[self._next]
        self.held_bytes -= coder.size * (coder.size + coder.symbol_bytes)


class Listener:
    """Writes each file that the frames given to it suffice for into `folder`."""

    def __init__(self, folder: Path, on_file: Callable[[ReceivedFile], None]) -> None:
        self._folder, self._on_file = folder, on_file
        self._sessions: dict[tuple[int, int], _Session] = {}
        """By network and session, the most recently heard last."""

    @property
    def starved(self) -> bool:
        """Whether it has had packets, but too few to decode anything."""
        sessions = self._sessions.values()
        return bool(sessions) and not any(session.delivered for session in sessions)

    def hear(self, info: FrameInfo) -> None:
        if info.packet is None:
            return
        key, sessions = (info.frame.network, info.session), self._sessions
        session = sessions.pop(key, None)
        if session is None:
            consumer = PackageConsumer(Unpacker(self._folder, None), self._on_file)
            session = _Session(info.oldest, consumer)
        sessions[key] = session
        session.add(info.packet, in_order=info.generations is None)
        if len(sessions) > MAX_SESSIONS:
            sessions.pop(next(iter(sessions))).finish()
        while sum(session.held_bytes for session in sessions.values()) > MAX_HELD_BYTES:
            max(sessions.values(), key=lambda session: session.held_bytes).skip()

    def finish(self) -> None:
        """There are no more frames: deliver what can be, and report what cannot."""
        for session in self._sessions.values():
            session.finish()

    def discard(self) -> None:
        """Remove anything half written."""
        for session in self._sessions.values():
            session.consumer.close()
