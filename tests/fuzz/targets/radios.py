"""Radio URLs, what modems say on their serial lines, and link tests' probes."""

import json
import zlib
from contextlib import suppress
from dataclasses import asdict
from functools import partial

from controller.linktest.findings import findings_of, slot_ms_of
from controller.linktest.prober import Prober
from firmware.errors import InputError
from radio.framing import cobs, kiss, xbee
from radio.modems.line import Chunk
from radio.settings import RadioSettings
from radio.url import RADIOS, profile_of
from tests.fuzz.target import Dropped, Target, as_argument, parts_of, series, texts

_URLS = (
    "udp://127.255.255.255:47000?interface=lo&bitrate=1000000&frame_bytes=255&latency_ms=1",
    "kiss:///dev/ttyUSB0?baud=9600&bitrate=1200&txdelay_ms=30&txtail_ms=10&tnc_port=1",
    "kiss://127.0.0.1:8001?carrier_sense=1&call_sign=N0CALL-1&call_sign_s=60&silence_s=9",
    "rnode:///dev/ttyACM0?frequency=869525000&sf=7&bandwidth=125000&coding_rate=5&chip=sx126x",
    "xbee://?port=rfc2217://127.0.0.1:7000&api=2&channel=12&pan=3&rtscts=1&jitter_ms=2",
    "uart:///dev/ttyAMA0?model=hc12&packet_bytes=20&preamble_ms=1&holds_slot=0",
    "meshcore:///dev/ttyUSB0?frequency=869525000&power_dbm=14&duty_cycle=0.1&duty_window_s=600",
    "sx126x:///dev/spidev0.0?board=meshadv&frequency=869525000&sf=9&preamble=16&busy_pin=5",
    "gnuradio://127.0.0.1:52001?bitrate=38400&overhead_bytes=32",
)


def _read_url(data):
    """Neither call touches a device or the network."""
    profile = profile_of(url := as_argument(data))
    assert profile.airtime_s(profile.frame_bytes) > 0
    assert slot_ms_of(url) > 0


class _Line:
    """Stands in for a `SerialLine`."""

    session = 1

    def __init__(self, pieces):
        self.pieces = pieces[::-1]

    def read(self, timeout_s):
        return Chunk(self.pieces.pop(), 0, self.session) if self.pieces else None

    def write(self, data):
        return True


def _listen(url, enframe, data):
    """The parts arrive framed; and then as they are, to try the framing itself."""
    settings, parts = RadioSettings(url), parts_of(data)
    radio = RADIOS.get(settings.scheme)(settings)
    radio._line = line = _Line([b"", *(enframe(part[:600]) for part in parts if part), *parts])
    receptions = []
    while line.pieces:
        receptions.append(radio.receive(0))
    if not any([*receptions, radio.receive(0)]):
        raise Dropped


def _kiss(message):
    return kiss.encode(message[0], message[1:])


def _modem(url, enframe, replies):
    """`replies` are those of a modem that is set up, hears a frame and restarts, in hex."""
    messages = [bytes.fromhex(reply) for reply in replies.split()]
    seeds = [series(messages), series([*messages, b"".join(map(enframe, messages))])]
    return Target(partial(_listen, url, enframe), seeds.copy)


_XBEE_REPLIES = (
    "8801415000 88014d4d00 8801525200 8801524e00 88014e50000064 8100012800a17e7d11 890102 "
    f"80{'01' * 10}a1 90{'01' * 11}a1 91{'01' * 17}a1 88014d4d0001 8a00"
)
_PERIOD_MS = 100


def _prober(name):
    return Prober(name, 95, _PERIOD_MS, slot_s=0.001, expected_delay_s=0.001)


def _probes():
    probers, heard = [_prober(name) for name in "abc"], []
    for _ in range(36):
        sender = min(probers, key=lambda prober: prober.next_due_s)
        frame = sender.next_probe(now_s := sender.next_due_s)
        heard += [frame] * (sender is not probers[0])
        for prober in probers:
            if prober is not sender:
                prober.receive(frame, now_s + 0.001)
    return [series(heard)]


def _hear_probes(data):
    prober = _prober("a")
    for number, part in enumerate(parts_of(data)):
        prober.receive(part[:-4] + zlib.crc32(part[:-4]).to_bytes(4), number * _PERIOD_MS / 2000)
    prober.next_probe(9.0)
    findings = findings_of(prober, _URLS[0], unsent=0)
    json.dumps(asdict(findings), allow_nan=False)
    if not findings.links:
        raise Dropped
    with suppress(InputError):
        findings.scenario_text()


TARGETS = {
    "radio-url": Target(_read_url, texts(*_URLS), InputError),
    "modem-kiss": _modem("kiss:///dev/null", _kiss, "00a1c0db 0119 10a1"),
    "modem-uart": _modem("uart:///dev/null", cobs.encode, f"a10000ff {'01' * 300}"),
    "modem-rnode": _modem(
        "rnode:///dev/null?frequency=869525000",
        _kiss,
        "0846 0600 0e00 0900 0133d3e608 020001e848 030e 0407 0505 0601 2350 00a1c0 9002 55f8",
    ),
    "modem-meshcore": _modem(
        "meshcore:///dev/null?frequency=869525000",
        _kiss,
        "069101 068b08e6d33348e801000705 068c0e 068fa8010000 00a1c0 06f908b0 06f107 06f800 068b00",
    ),
    **{
        f"modem-xbee-{api}": _modem(
            f"xbee:///dev/null?api={api}", partial(xbee.encode, escaped=api == 2), _XBEE_REPLIES
        )
        for api in (1, 2)
    },
    "probe": Target(_hear_probes, _probes),
}
