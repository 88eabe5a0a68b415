"""Stand-in SX1262 HATs, behind the `SPI` and `GPIO` classes of python-periphery.

    with sx126x_stand_ins("abc", monkeypatch, links=["ab", "bc"]) as hats:
        f"{hats['a'].url}&frequency=915000000"

Commands, their lengths and their answers follow Semtech's `sx126x_driver`. The bus runs at the
speed asked for, BUSY stays high after commands, and packets take their time on the air. What the
chip would ignore is listed in `Hat.misuse`, which must end empty. Calls are checked against
python-periphery's signatures, but its ioctls do not run.
"""

import inspect
import struct
import threading
import time
from collections import deque
from contextlib import contextmanager
from types import SimpleNamespace

import periphery

from tests.support.lora_air import Air, Tuning

STANDBY_RC, STANDBY_XOSC, RX, TX = 2, 3, 5, 6
BANDWIDTHS_HZ = {
    0: 7810, 8: 10_420, 1: 15_630, 9: 20_830, 2: 31_250,
    10: 41_670, 3: 62_500, 4: 125_000, 5: 250_000, 6: 500_000,
}  # fmt: skip
ARGUMENT_BYTES = {
    0x02: 2, 0x07: 2, 0x08: 8, 0x80: 1, 0x82: 3, 0x83: 3, 0x86: 4, 0x89: 1, 0x8A: 1, 0x8B: 4,
    0x8C: 6, 0x8E: 2, 0x8F: 2, 0x93: 1, 0x95: 4, 0x96: 1, 0x97: 4, 0x98: 2, 0x9D: 1,
}  # fmt: skip
ONLY_IN_STANDBY_RC = {0x89, 0x8A, 0x96, 0x97, 0x98}
BOOT_S = CALIBRATION_S = 0.0035
MODE_CHANGE_S = 105e-6
RSSI_DBM = -88.5
WIRINGS = {  # As in `bin/config.d` of Meshtastic's firmware.
    "waveshare": {21: "cs", 20: "busy", 16: "dio1", 18: "reset", 6: "rxen"},
    "meshadv": {21: "cs", 20: "busy", 16: "dio1", 18: "reset", 13: "txen", 12: "rxen"},
    "meshadv-mini": {20: "busy", 16: "dio1", 24: "reset", 12: "rxen"},
}


class Hat:
    def __init__(self, name, air, board):
        self._name, self._air, self.wiring = name, air, WIRINGS[board]
        self.url = f"sx126x:///{name}?gpio=/{name}&board={board}"
        self.has_tcxo = board != "waveshare"
        self.present, self.misuse, self.claimed = True, [], set()
        self.levels, self.edges = {"cs": "cs" in self.wiring.values()}, deque(maxlen=16)
        self.rose = threading.Condition(air.mutex)
        self.restart()

    def restart(self):
        with self._air.lock:
            self.mode, self.listening_since_s, self.resets = STANDBY_RC, None, object()
            self.settings, self._buffer = {}, bytearray(256)
            self.registers = dict(enumerate(b"SX1261 V2D 2D02", 0x0320))
            self.registers |= {0x0736: 0x0D, 0x0889: 0x04, 0x08D8: 0xC8}
            self._irq, self._received, self._errors = 0, b"\0\0", 0x20 * self.has_tcxo
            self._busy_until_s, self._refusals = time.monotonic() + BOOT_S, 2

    @property
    def tuning(self):
        if self.settings.get(0x8A) != b"\x01" or not {0x86, 0x8B} <= self.settings.keys():
            return None
        sf, bandwidth, rate, low_rate = self.settings[0x8B]
        frequency_hz = round(int.from_bytes(self.settings[0x86]) * 32e6 / 2**25)
        return Tuning(frequency_hz, BANDWIDTHS_HZ[bandwidth], sf, rate + 4, bool(low_rate))

    def level(self, signal):
        if signal == "busy":
            return time.monotonic() < self._busy_until_s
        return bool(self._irq & int.from_bytes(self.settings.get(0x08, b"")[2:4]))

    def drive(self, signal, level):
        if signal == "reset" and level and not self.levels.get("reset", True):
            self.restart()
        self.levels[signal] = level

    def hear(self, data, intact):
        if self.levels.get("rxen") and not self.levels.get("txen"):
            # Listening without a break, the chip moves on through its buffer.
            offset = sum(self._received) % 256
            self._store(offset, data if intact else data[::-1])
            self._received = bytes([len(data), offset])
            self._interrupt(0x02 if intact else 0x42)

    def transfer(self, data):
        if not self.present or self.levels["cs"]:
            return bytes(len(data))
        if self.level("busy"):
            self.misuse.append(f"{data[0]:02x} while busy")
        elif self._refusals:
            self._refusals -= 1
        elif (answer := self._read(data)) is not None:
            return answer.ljust(len(data), b"\0")[: len(data)]
        else:
            self._write(data[0], data[1:])
        return bytes([self.mode << 4]) * len(data)

    def _read(self, data):
        status, op = bytes([self.mode << 4]), data[0]
        if op == 0x1D:
            first = int.from_bytes(data[1:3])
            return status * 4 + bytes(self.registers.get(first + n, 0) for n in range(len(data)))
        if op == 0x1E:
            return status * 3 + bytes(self._buffer * 2)[data[1] :]
        answers = {
            0xC0: b"",
            0x12: self._irq.to_bytes(2),
            0x13: self._received,
            0x14: bytes([int(-2 * RSSI_DBM), 40, 180]),
            0x17: self._errors.to_bytes(2),
        }
        return status * 2 + answers[op] if op in answers else None

    def _write(self, op, data):
        if op == 0x0D:
            self.registers |= dict(enumerate(data[2:], int.from_bytes(data[:2])))
        elif op == 0x0E:
            self._store(data[0], data[1:])
        elif len(data) != ARGUMENT_BYTES.get(op):
            self.misuse.append(f"{op:02x} with {len(data)} bytes")
        elif op in ONLY_IN_STANDBY_RC and self.mode != STANDBY_RC:
            self.misuse.append(f"{op:02x} in mode {self.mode}")
        elif op in (0x8B, 0x8C) and 0x8A not in self.settings:
            self.misuse.append(f"{op:02x} before the packet type")
        elif op == 0x02:
            self._irq &= ~int.from_bytes(data)
        elif op == 0x07:
            self._errors = 0
        elif op in (0x89, 0x98):
            self._busy_until_s = time.monotonic() + self._oscillator_start_s() + CALIBRATION_S
        elif op in (0x80, 0x82, 0x83):
            self._enter({0x80: STANDBY_RC + data[0], 0x82: RX, 0x83: TX}[op])
        if op in ARGUMENT_BYTES:
            self.settings[op] = data

    def _oscillator_start_s(self):
        tcxo = self.settings.get(0x97, b"")
        if bool(tcxo) != self.has_tcxo:
            self._errors |= 0x20
        return int.from_bytes(tcxo[1:]) / 64_000 if self.mode == STANDBY_RC else 0

    def _enter(self, mode):
        start_s = 0 if mode == STANDBY_RC else self._oscillator_start_s()
        self._busy_until_s = ready_s = time.monotonic() + start_s + MODE_CHANGE_S
        self.mode = STANDBY_RC if self._errors & 0x20 else mode
        self.listening_since_s = ready_s if self.mode == RX else None
        if self.mode == RX:
            self._received = bytes([0, self.settings[0x8F][1]])
        elif self.mode == TX:
            self._transmit(ready_s)

    def _transmit(self, start_s):
        by_pin = "txen" in self.wiring.values()
        switched = self.levels["txen"] if by_pin else self.settings.get(0x9D) == b"\x01"
        if not (self.tuning and switched and 0x95 in self.settings) or self.levels["rxen"]:
            self.misuse.append("sent while untuned, or with the antenna on the receiver")
            return
        preamble_symbols, *form = struct.unpack(">H4B", self.settings[0x8C])
        if form[:1] + form[2:] != [0, 1, 0]:
            self.misuse.append("sent without a header or a CRC, or inverted")
        data, resets = bytes(self._buffer * 2)[self.settings[0x8F][0] :][: form[1]], self.resets

        def done():
            if self.resets is resets and self.mode == TX:
                self.mode = STANDBY_XOSC if self.settings.get(0x93) == b"\x30" else STANDBY_RC
                self._interrupt(0x01)

        self._air.at(self._air.transmit(self._name, data, start_s, preamble_symbols), done)

    def _store(self, offset, data):
        for index, byte in enumerate(data, offset):
            self._buffer[index % 256] = byte

    def _interrupt(self, flags):
        was_high = self.level("dio1")
        self._irq |= flags & int.from_bytes(self.settings.get(0x08, b"")[:2])
        if self.level("dio1") and not was_high:
            self.edges.append(periphery.EdgeEvent("rising", time.time_ns()))
            self.rose.notify_all()


def _spi(air, path, mode, speed_hz):
    hat = air.stations[path[1:]]
    assert mode == 0 and speed_hz <= 16e6

    def transfer(data):
        time.sleep(8 * len(data) / speed_hz)
        with air.lock:
            return hat.transfer(data)

    return SimpleNamespace(transfer=transfer, close=lambda: None)


class Pin:
    def __init__(self, air, path, line, direction, edge):
        self._hat, self._line, self._edge = air.stations[path[1:]], line, edge
        if line in self._hat.claimed:
            raise periphery.GPIOError(16, "Opening line handle: Device or resource busy")
        self._hat.claimed.add(line)
        self._signal = self._hat.wiring.get(line)
        if direction != "in":
            self.write({"high": True, "low": False}[direction])

    def read(self):
        return self._signal is not None and self._hat.level(self._signal)

    def write(self, value):
        assert isinstance(value, bool)
        self._hat.drive(self._signal, value)

    def poll(self, timeout):
        wired = self._signal == "dio1" and self._edge == "rising"
        with self._hat.rose:
            return self._hat.rose.wait_for(lambda: wired and bool(self._hat.edges), timeout)

    def read_event(self):
        return self._hat.edges.popleft()

    def close(self):
        self._hat.claimed.remove(self._line)


@contextmanager
def sx126x_stand_ins(names, monkeypatch, links=None):
    """The three kinds of HAT take turns."""
    air = Air(names, links)
    for name, board in zip(names, WIRINGS, strict=False):
        air.stations[name] = Hat(name, air, board)

    def replace(name, real, stand_in):
        def create(*arguments, **options):
            inspect.signature(real.__init__).bind(None, *arguments, **options)
            return stand_in(air, *arguments, **options)

        monkeypatch.setattr(periphery, name, create)

    replace("SPI", periphery.SPI, _spi)
    replace("GPIO", periphery.CdevGPIO, Pin)
    with air.running():
        yield air.stations
    assert [hat.misuse for hat in air.stations.values()] == [[]] * len(names)
