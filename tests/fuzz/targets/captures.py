"""Captures, ours and other tools', as `inspect` and `replay` read them."""

import gzip
import json
import struct
from dataclasses import asdict
from pathlib import Path

from msgspec import msgpack
from scapy.layers.dot11 import Dot11, Dot11QoS, RadioTap
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.l2 import LLC, SNAP, CookedLinux, Dot1Q, Ether

from firmware.errors import InputError
from hil.capture.analysis.summary import summarise
from hil.capture.records import Call, FrameRecord, frame_digest
from hil.capture.replay.run import replay
from hil.capture.storage.merge import merge_captures
from tests.fuzz.target import Target, parts_of, saved, series
from tests.fuzz.targets.frames import recorded_run, with_sound_trailer
from tests.support.captures import write

_RECORDS = 40
_MAC = "02:00:00:00:00:01"
_LINK_LAYERS = {
    1: Ether(src=_MAC, dst=_MAC) / Dot1Q(),
    113: CookedLinux(),
    127: RadioTap(present="TSFT+Flags") / Dot11(type=2, subtype=8) / Dot11QoS() / LLC() / SNAP(),
}


def _read(data):
    path = saved(data)
    json.dumps(asdict(summarise(path)), allow_nan=False)
    result = replay(path, out="out")
    json.dumps(result.as_json(), allow_nan=False)
    # Replay reports whatever a node raises, and so would hide this.
    assert not any("MemoryError" in text for text in (*result.warnings, str(result.differences)))
    merge_captures([path], Path("merged"))


def _runs():
    runs = recorded_run("flow"), recorded_run("spread"), recorded_run("spread", keyed=True)
    return [records[:_RECORDS] for records in runs]


def _pcapngs():
    return [write(Path("seed"), records).read_bytes() for records in _runs()]


def _pcaps():
    sent = [r.frame for r in recorded_run("spread") if isinstance(r, FrameRecord) and r.outbound]
    datagrams = [IP(src="127.0.0.1", id=n) / UDP() / frame for n, frame in enumerate(sent[:6])]
    pieces = [piece for datagram in datagrams for piece in fragment(datagram, 64)]
    captures = []
    for link_type, header in _LINK_LAYERS.items():
        packets = [bytes(header / piece) for piece in pieces]
        captures.append(
            struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65_535, link_type)
            + b"".join(struct.pack("<4I", n, 0, len(p), len(p)) + p for n, p in enumerate(packets))
        )
    return captures


def _record_parts():
    """In one node's first few records, more mutations fall on its configuration."""
    starts = [[r for r in run if r.node == name][:4] for run in _runs() for name in "abc"]
    return [series(map(msgpack.encode, run)) for run in (*_runs(), *starts)]


def _read_records(data):
    """Each part is a record, and is written with sound lengths, checksums and digests."""
    records = []
    for part in parts_of(data):
        try:
            is_call = "type" in msgpack.decode(part, type=dict)
            record = msgpack.decode(part, type=Call if is_call else FrameRecord)
        except (ValueError, RecursionError):
            continue
        if not is_call and record.altered:
            record.frame = with_sound_trailer(record.frame)
            record.digest = frame_digest(record.frame)
        records.append(record)
    _read(write(Path("input"), records).read_bytes())


TARGETS = {
    "pcapng": Target(_read, _pcapngs, InputError),
    "pcap": Target(_read, _pcaps, InputError),
    "capture-gzip": Target(
        _read, lambda: [gzip.compress(data, mtime=0) for data in _pcapngs()], InputError
    ),
    "capture-records": Target(_read_records, _record_parts, InputError),
}
