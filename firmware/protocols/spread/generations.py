"""What a node holds of one object, in bounded memory."""

from random import Random
from typing import Final

from firmware.coding import Generation
from firmware.events import Event, LoadGeneration, StoreGeneration
from firmware.wire.manifest import SEED_BYTES, Manifest
from firmware.wire.v2_spread import KEPT_AHEAD, WINDOW

KEPT_FINISHED: Final = 32
"""The driver stores the rest."""


class Generations:
    def __init__(self, manifest: Manifest, events: list[Event], persistent: bool = False) -> None:
        self._persistent = persistent and not manifest.is_batch
        self._unstored: set[int] = set()
        self.manifest = manifest
        self.wary = False
        """After pollution, each generation is taken from one parent that has checked it."""
        self.first = 0
        """The first unfinished generation."""
        self.symbols = 0
        """The rank of those that a status tells of, and of all before them."""
        self._events = events
        self._unfinished: dict[int, Generation] = {}
        self._finished: dict[int, Generation] = {}
        """The least recently used first."""
        self._turns: dict[int, list[int]] = {}

    @property
    def complete(self) -> bool:
        return self.first == self.manifest.generations

    def rank(self, generation: int) -> int:
        if generation < self.first:
            return self.manifest.size_of(generation)
        coder = self._unfinished.get(generation)
        return 0 if coder is None else coder.rank

    def ranks(self) -> list[int]:
        return [self.rank(generation) for generation in range(self.first, self.first + WINDOW)]

    def add(self, generation: int, packet: bytes) -> bool:
        """Keep a packet from the air if it is innovative."""
        manifest = self.manifest
        if not self.first <= generation < self.first + KEPT_AHEAD:
            return False
        unpacked, coder = manifest.unpack(generation, packet), self._unfinished.get(generation)
        if coder is None:
            coder = Generation(manifest.size_of(generation), manifest.symbol_bytes_of(generation))
            self._unfinished[generation] = coder
        if not coder.add(unpacked):
            return False
        if generation < self.first + WINDOW:
            self.symbols += 1
        return True

    def is_sound(self, generation: int) -> bool:
        """Call at full rank."""
        return self.manifest.unwrap(generation, self._unfinished[generation].decode()) is not None

    def rewind(self, first: int) -> None:
        """Start afresh from this generation."""
        self.first = first
        self._unfinished.clear()
        self._finished = {
            number: coder for number, coder in self._finished.items() if number < first
        }
        self._count_symbols()

    def unload(self, keep: int = 0) -> None:
        """Leave finished generations to the driver, which never stores datagrams."""
        while len(self._finished) > keep and not self.manifest.is_batch:
            oldest = next(iter(self._finished))
            self._store(oldest)
            del self._finished[oldest]

    def take_block(self) -> bytes | None:
        """Finish the first generation, if it has full rank."""
        generation, coder = self.first, self._unfinished.get(self.first)
        if coder is None or coder.rank < coder.size:
            return None
        del self._unfinished[generation]
        data = coder.decode()
        self._finish(self._encoder(generation, data))
        return self.manifest.unwrap(generation, data)

    def append(self, content: bytes) -> None:
        """At the source: take the next piece of the object."""
        self._finish(self._encoder(self.first, self.manifest.wrap(self.first, content)))

    def restore(self, generation: int, data: bytes) -> None:
        if generation < self.first and self.manifest.unwrap(generation, data) is not None:
            self._keep(generation, self._encoder(generation, data))

    def recode(self, generation: int, random: Random) -> bytes:
        """A packet for the air; or none, while the driver fetches the generation."""
        coder, manifest = self._coder(generation), self.manifest
        if coder is None:
            return b""
        if generation < self.first and manifest.takes_seed(generation):
            seed = random.randbytes(SEED_BYTES)
            packet = coder.combine(manifest.seeded_coefficients(generation, seed))
            return seed + packet[coder.size :]
        return self._packed(coder, manifest.field.draw_weights(coder.rank, random))

    def repeat(self, generation: int) -> bytes:
        """In place of `recode`, without coding: the packets held, each in its turn."""
        coder = self._coder(generation)
        if coder is None:
            return b""
        turns = self._turns.setdefault(generation, [])
        if len(self._turns) > KEPT_AHEAD + KEPT_FINISHED:
            del self._turns[next(iter(self._turns))]
        turns += [0] * (coder.rank - len(turns))
        chosen = turns.index(min(turns[: coder.rank]))
        turns[chosen] += 1
        return self._packed(coder, bytes(chosen) + b"\1" + bytes(coder.rank - chosen - 1))

    def _coder(self, generation: int) -> Generation | None:
        if generation >= self.first:
            return self._unfinished[generation]
        if generation not in self._finished:
            self._events.append(LoadGeneration(generation, self.manifest.topic))
            return None
        coder = self._finished[generation] = self._finished.pop(generation)
        return coder

    def _packed(self, coder: Generation, weights: bytes) -> bytes:
        packet = coder.combine(weights)
        return self.manifest.field.pack(packet[: coder.size]) + packet[coder.size :]

    def _encoder(self, generation: int, data: bytes) -> Generation:
        size = self.manifest.size_of(generation)
        return Generation.from_block(data, size, len(data) // size)

    def _finish(self, coder: Generation) -> None:
        self._unstored.add(self.first)
        self._keep(self.first, coder)
        if self._persistent:
            self._store(self.first)
        self.first += 1
        self._count_symbols()

    def _keep(self, generation: int, coder: Generation) -> None:
        self._finished[generation] = coder
        self.unload(KEPT_FINISHED)

    def _store(self, generation: int) -> None:
        if generation in self._unstored:
            self._unstored.remove(generation)
            data = self._finished[generation].decode()
            self._events.append(StoreGeneration(generation, data, self.manifest.topic))

    def _count_symbols(self) -> None:
        self.symbols = self.manifest.symbols_before(self.first) + sum(self.ranks())
