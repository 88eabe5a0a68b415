"""Stand-in modems on ptys, joined by a half-duplex channel on which overlapping packets are lost.

    with modem_stand_ins("rnode", "abc", tmp_path, links=["ab", "bc"], byte_errors=1e-4) as bench:
        bench.urls["a"]  # for open_radio, or for `alohamesh node --radio`
        bench.unplug("b"); bench.plug("b"); bench.reboot("c")

The kinds are the keys of `MODELS`. Each modem resets when its port is opened: it prints noise and
is deaf for `BOOT_S`. Bytes cross its serial line in pieces, at its own baud rate, and `byte_errors`
of them are damaged. Every time comes from the model, and none from the driver.
"""

import os
import select
import threading
import time
import tty
from collections import deque
from contextlib import contextmanager, suppress
from random import Random
from typing import NamedTuple

from radio.url import open_radio
from tests.support.modem_models import MODELS
from tests.support.radios import neighbours, run_until

BOOT_S = 0.15
BOOT_NOISE = b"\xff\x00ets Jun  8 2016\r\nrst:0x1 (POWERON_RESET)\xc0\x7e\x00\x30\xdb boot ok\r\n"
PIECES_BYTES = (1, 2, 7, 16, 32)
QUEUED_PACKETS = 24
SENSING_S = 0.001
IDLE_S = 0.005


class Transmission(NamedTuple):
    sender: str
    tuning: object
    start_s: float
    end_s: float
    packet: bytes


class Wire(deque):
    """One direction of a serial line: pieces of data, each with the time of its last stop bit."""

    def __init__(self, baud):
        super().__init__()
        self.byte_s, self.idle_from_s = 10 / baud, 0.0

    def put(self, data, at_s, random):
        while data:
            size = random.choice(PIECES_BYTES)
            piece, data = data[:size], data[size:]
            self.idle_from_s = max(at_s, self.idle_from_s) + len(piece) * self.byte_s
            self.append((self.idle_from_s, piece))

    def take(self, now_s):
        while self and self[0][0] <= now_s:
            yield self.popleft()


class StandIn:
    def __init__(self, model_class, link):
        self.model_class, self.link = model_class, link
        self.model = model_class()
        self.master = None
        self.is_open = False
        self.awake_at_s = 0.0
        self.inbox, self.outbox = Wire(model_class.baud), Wire(model_class.baud)
        self.packets = deque()
        self.sending_until_s = 0.0

    @property
    def awake(self):
        return self.is_open and time.monotonic() >= self.awake_at_s

    def plug(self):
        self.master, slave = os.openpty()
        tty.setraw(slave)
        os.set_blocking(self.master, False)
        self.link.symlink_to(os.ttyname(slave))
        os.close(slave)

    def unplug(self):
        if self.master is not None:
            self.link.unlink()
            os.close(self.master)
        self.master, self.is_open = None, False

    def reboot(self):
        self.model, self.awake_at_s = self.model_class(), time.monotonic() + BOOT_S
        self.inbox, self.outbox = Wire(self.model.baud), Wire(self.model.baud)
        self.outbox += [(0, BOOT_NOISE), (self.awake_at_s, self.model.boot_message)]
        self.packets.clear()

    def read(self):
        """Reading a pty's master fails with EIO for as long as no host has it open."""
        data, was_open, self.is_open = b"", self.is_open, True
        try:
            data = os.read(self.master, 4096)
        except BlockingIOError:
            pass
        except OSError:
            self.is_open = False
        if self.is_open and not was_open:
            self.reboot()
        return data if self.awake else b""

    def write_due(self, now_s):
        for _, piece in self.outbox.take(now_s) if self.is_open else ():
            with suppress(OSError):
                os.write(self.master, piece)

    def queue(self, packets, at_s):
        """A full queue overflows without a word."""
        self.packets += [(at_s, packet) for packet in packets][: QUEUED_PACKETS - len(self.packets)]


class Bench:
    def __init__(self, model_class, names, folder, links, byte_errors, seed):
        self.modems = {name: StandIn(model_class, folder / f"tty-{name}") for name in names}
        self.urls = {
            name: f"{model_class.scheme}://{modem.link}?{model_class.query}"
            for name, modem in self.modems.items()
        }
        self.byte_errors = byte_errors
        self.transmissions = deque(maxlen=1024)
        self._on_air = []
        self.damaged_bytes = 0
        self.stopping = threading.Event()
        self._neighbours = neighbours(names, links)
        self._random = Random(seed)
        self._lock = threading.Lock()

    def plug(self, name):
        with self._lock:
            self.modems[name].plug()

    def unplug(self, name):
        with self._lock:
            self.modems[name].unplug()

    def reboot(self, name):
        """Restart the modem, which forgets its settings, while its port stays open."""
        with self._lock:
            self.modems[name].reboot()

    def run(self):
        while not self.stopping.is_set():
            with self._lock:
                now_s = time.monotonic()
                for name, modem in self.modems.items():
                    if modem.master is not None:
                        self._read_host(modem, now_s)
                        self._transmit(name, modem, now_s)
                for over in [each for each in self._on_air if each.end_s <= now_s]:
                    self._on_air.remove(over)
                    self._deliver(over)
                live = [modem for modem in self.modems.values() if modem.is_open]
                for modem in live:
                    modem.write_due(now_s)
                due_s = [wire[0][0] for each in live for wire in (each.inbox, each.outbox) if wire]
                due_s += [each.end_s for each in self._on_air]
                due_s += [now_s + (SENSING_S if any(each.packets for each in live) else IDLE_S)]
                masters = [modem.master for modem in live]
            with suppress(OSError):  # Unplugged meanwhile.
                select.select(masters, [], [], max(0, min(due_s) - time.monotonic()))

    def _read_host(self, modem, now_s):
        inbox = modem.inbox
        for at_s, piece in inbox.take(now_s):
            replies, packets = modem.model.from_host(piece)
            modem.outbox.put(self._damage(replies), at_s, self._random)
            modem.queue(packets, at_s)
        if (paused_s := inbox.idle_from_s + 3 * inbox.byte_s) <= now_s:
            modem.queue(modem.model.after_a_pause(), paused_s)
        data = self._damage(modem.read())
        modem.inbox.put(data, now_s, self._random)

    def _transmit(self, name, modem, now_s):
        while modem.is_open and modem.packets and modem.sending_until_s <= now_s:
            model, (ready_s, packet) = modem.model, modem.packets[0]
            busy = any(
                each.start_s <= now_s < each.end_s for each in self._audible(name, self._on_air)
            )
            start_s = model.start_s(max(ready_s, modem.sending_until_s), now_s, busy)
            if start_s is None:
                return
            modem.packets.popleft()
            modem.sending_until_s = start_s + model.airtime_s(packet)
            sent = Transmission(name, model.tuning, start_s, modem.sending_until_s, packet)
            self._on_air.append(sent)
            self.transmissions.append(sent)

    def _audible(self, name, transmissions):
        """Its own among them, since it cannot listen while it sends."""
        senders, tuning = (name, *self._neighbours[name]), self.modems[name].model.tuning
        return [each for each in transmissions if each.sender in senders and each.tuning == tuning]

    def _deliver(self, sent):
        overlapping = [
            each
            for each in self.transmissions
            if each.start_s < sent.end_s and sent.start_s < each.end_s
        ]
        for name in self._neighbours[sent.sender]:
            listener, heard = self.modems[name], self._audible(name, overlapping)
            if listener.awake and heard == [sent]:
                data = self._damage(listener.model.from_air(sent.packet))
                listener.outbox.put(data, sent.end_s, self._random)

    def _damage(self, data):
        damaged = bytearray()
        for byte in data:
            if self._random.random() < self.byte_errors:
                self.damaged_bytes += 1
                damaged += self._random.randbytes(self._random.choice((0, 1, 1, 2)))
            else:
                damaged.append(byte)
        return bytes(damaged)


@contextmanager
def modem_stand_ins(kind, names, folder, links=None, byte_errors=0.0, seed=0):
    """`kind` is a key of `MODELS` or a model class; `links` is as for `neighbours`."""
    bench = Bench(MODELS.get(kind, kind), names, folder, links, byte_errors, seed)
    for name in names:
        bench.plug(name)
    thread = threading.Thread(target=bench.run, daemon=True)
    thread.start()
    try:
        yield bench
    finally:
        bench.stopping.set()
        thread.join()
        for name in names:
            bench.unplug(name)


def bring_up(bench, name, radio):
    modem = bench.modems[name]
    run_until(lambda: radio.ready and modem.awake and modem.model.configured, radio)


@contextmanager
def pair(kind, folder):
    with (
        modem_stand_ins(kind, "ab", folder) as bench,
        open_radio(bench.urls["a"]) as a,
        open_radio(bench.urls["b"]) as b,
    ):
        bring_up(bench, "a", a)
        bring_up(bench, "b", b)
        yield bench, a, b
