"""What the rivals share: one file at a time, a link layer's backoff, and no word to the source."""

from struct import Struct
from typing import ClassVar, Final

from firmware.coding import crc32
from firmware.config import Settings
from firmware.errors import InputError
from firmware.events import BlockDelivered, FellQuiet, Gap, GenerationDecoded, Notice, Part
from firmware.protocols.base import NEVER, NodeContext, Protocol
from firmware.protocols.rivals.packets import MAX_PACKETS, Packets
from firmware.protocols.rivals.parameters import RivalParameters
from firmware.snapshot import TransferState
from firmware.wire import v2
from firmware.wire.content import KIND_BYTES, Kind, split_file_header
from firmware.wire.frame import CLOCK_BYTES, BadFrame

_BLOCK_BYTES: Final = 4096
_LEAST_PACKET_BYTES: Final = 8
_VERSIONS: Final = 1 << 16


class Rival(Protocol):
    """A subclass writes `begin`, `hear`, `due_slot` and `next_frame`."""

    files_only: ClassVar[bool] = True
    confirms: ClassVar[bool] = False
    data_header_bytes: ClassVar[int]

    def __init__(self, context: NodeContext, parameters: RivalParameters) -> None:
        super().__init__(context)
        config, settings = self.config, self.config.settings
        self.payload_bytes = settings.frame_bytes - v2.overhead_bytes(settings.authenticated)
        self.block_bytes = _BLOCK_BYTES
        self.is_source = config.address == settings.source
        self.is_sink = config.address in settings.sinks
        self.packets: Packets | None = None
        self._send_probability = min(parameters.send_probability, config.max_probability)
        self._linger_slots = parameters.linger_slots
        self._ready_slot = 0 if self._send_probability else NEVER
        self._content = bytearray()
        self._sending = False
        self._unsent = 0
        self._quiet_slot = NEVER
        """Not before a neighbour has been heard, so that nodes may start in any order."""
        sizes = settings.generation_size, settings.symbol_bytes, settings.window_generations
        if self.is_source and (any(sizes) or config.energy.elasticity(0.5)):
            ignored = "[coding], the window and the energy weight have no effect"
            self.events.append(Notice(f"{ignored} on {config.protocol}"))

    def begin(self, packets: Packets, slot: int) -> None:
        """Forget the last file. At the source, `packets` is whole."""
        raise NotImplementedError

    def hear(self, frame: v2.Frame, slot: int) -> None:
        raise NotImplementedError

    def due_slot(self) -> int:
        """When `next_frame` may have one."""
        raise NotImplementedError

    def next_frame(self, slot: int) -> v2.Frame | None:
        raise NotImplementedError

    @classmethod
    def fit(cls, asked: Settings) -> Settings:
        settings = super().fit(asked)
        around_bytes = v2.overhead_bytes(asked.authenticated) + CLOCK_BYTES + cls.data_header_bytes
        if settings.frame_bytes < (least := around_bytes + _LEAST_PACKET_BYTES):
            name = cls.__name__.lower()
            raise InputError(f"{name} needs frames of {least} bytes, not {settings.frame_bytes}")
        return settings

    @property
    def has_room(self) -> bool:
        return self.is_source and not self._sending

    @property
    def awaits_sinks(self) -> bool:
        return self._sending

    def send(self, block: bytes, slot: int, part: Part) -> None:
        name = self.config.protocol
        if not block or block[0] not in (Kind.FILE_FIRST, Kind.FILE_NEXT):
            raise InputError(f"{name} carries files; streams and datagrams need the protocol flow")
        if part is Part.FIRST:
            self._content.clear()
        self._content += block[KIND_BYTES:]
        if (parts := split_file_header(bytes(self._content[:_BLOCK_BYTES]))) is None:
            return
        header = parts[0].encode()
        stamp_bytes = CLOCK_BYTES if self.config.timing else 0
        packet_bytes = self.payload_bytes - self.data_header_bytes - stamp_bytes
        if parts[0].length > (most_bytes := MAX_PACKETS * packet_bytes - len(header)):
            raise InputError(f"{name} carries at most {most_bytes:,} bytes in frames of this size")
        if len(self._content) < len(header) + parts[0].length:
            return
        # Two lives with one seed must not give two files one version.
        version = self.random.getrandbits(16) ^ crc32(header) ^ self.config.boot
        packets = Packets((self.packets.version + 1 if self.packets else version) % _VERSIONS)
        for index, at in enumerate(range(0, len(self._content), packet_bytes)):
            packets.add(index, bytes(self._content[at : at + packet_bytes]))
        self._content.clear()
        self.packets, self._sending, self._unsent = packets, True, packets.held
        self.begin(packets, slot)
        self.schedule()

    def transmit(self, slot: int) -> list[v2.Frame]:
        if slot >= self._quiet_slot:
            self._sending, self._quiet_slot = False, NEVER
            self.events.append(FellQuiet())
        frame = self.next_frame(slot) if slot >= self._ready_slot else None
        if frame is not None:
            frame.stamped = len(frame.payload) + CLOCK_BYTES <= self.payload_bytes
            self.probability = self._send_probability
            self.draw_next_slot(slot)
            self._ready_slot = self.next_slot
        self.schedule()
        return [] if frame is None else [frame]

    def receive(self, frame: v2.Frame, slot: int) -> None:
        if len(frame.payload) > self.payload_bytes:  # It could not be passed on.
            raise BadFrame("malformed")
        self.hear(frame, slot)
        if self._sending and self._quiet_slot == NEVER:
            self._quiet_slot = slot + self._linger_slots
        self.schedule()

    def transfer_state(self) -> TransferState:
        if (packets := self.packets) is None:
            return TransferState(owes_answer=False)
        packet_bytes = len(packets.data.get(0, b""))
        return TransferState(
            active=self._sending or (self.is_sink and not packets.complete),
            session=packets.version,
            generations=1,
            in_flight=range(self._sending),
            in_flight_bytes=self._unsent.bit_count() * packet_bytes,
            lacks="" if packets.complete else f"packet {packets.first}",
            status=f"{packets.version} {len(packets.data)} {self._quiet_slot}".encode(),
            generation_size=packets.count,
            symbol_bytes=packet_bytes,
            owes_answer=False,
        )

    def follow(self, version: int, slot: int) -> Packets | None:
        """Take up a newer file. Returns ours, if it has this version."""
        packets = self.packets
        if packets is not None and version == packets.version:
            return packets
        if packets is not None and (version - packets.version) % _VERSIONS > _VERSIONS // 2:
            return None
        if self.is_source:
            if packets is not None:  # The network remembers an earlier life.
                packets.version = (version + 1) % _VERSIONS
                self.begin(packets, slot)
            return None
        if packets is not None and self.is_sink and not packets.complete:
            self.events.append(Gap("the source began another file"))
        self.packets = Packets(version)
        self.begin(self.packets, slot)
        return self.packets

    def keep(self, packets: Packets, index: int, packet: bytes) -> bool:
        """Returns whether it is new."""
        first = packets.first
        if not packets.add(index, packet):
            return False
        self.counters.innovative_packets += 1
        if self.is_sink:
            if packets.complete:
                self.events.append(GenerationDecoded(packets.version, 0, packets.count))
            self.events += [BlockDelivered(packets.block(n)) for n in range(first, packets.first)]
        return True

    def note_need(self, slot: int) -> None:
        """Some node still lacks part of the file, so the source stays with it."""
        if self._quiet_slot != NEVER:
            self._quiet_slot = slot + self._linger_slots

    def data_frame(self, index: int, header: bytes, packet: bytes, flags: int = 0) -> v2.Frame:
        self._unsent &= ~(1 << index)
        self.counters.paced_frames += 1
        self.counters.packet_bytes_sent += len(packet)
        return v2.Frame(header + packet, flags=flags)

    def control_frame(self, payload: bytes, flags: int) -> v2.Frame:
        self.counters.control_frames += 1
        return v2.Frame(payload, flags=flags)

    def schedule(self) -> None:
        """The calls above end with this. So does a constructor that starts a timer."""
        due_slot = self.due_slot()
        self.probability = self._send_probability if due_slot <= self._ready_slot else 0.0
        self.next_slot = min(max(due_slot, self._ready_slot), self._quiet_slot)


def split(header: Struct, payload: bytes) -> tuple[tuple[int, ...], bytes]:
    if len(payload) < header.size:
        raise BadFrame("malformed")
    return header.unpack_from(payload), payload[header.size :]
