"""Frames and side-channel messages, through a node and through the tools' decoders."""

import json
from functools import cache, partial
from pathlib import Path
from random import Random

from msgspec import msgpack
from scapy.layers.inet import UDP

from controller.experiment import Emulation
from controller.planning.central import CentralController
from controller.scenario import parse_scenario
from firmware.coding import crc32
from firmware.config import NodeConfig
from firmware.events import Part
from firmware.node import Node
from firmware.protocols.registry import PROTOCOLS
from firmware.wire import v1, v2
from firmware.wire.addresses import assign_addresses
from firmware.wire.frame import CHECKSUM_BYTES, FLAG_AUTHENTICATED
from firmware.wire.seal import Tags
from firmware.wire.versions import VERSIONS, describe
from hil.capture.dissectors.scapy_layer import AlohameshLayer, field_at
from hil.capture.records import Boot, FrameRecord, Send, Side
from hil.capture.storage.reader import Capture
from radio.udp import DEFAULT_PORT
from tests.fuzz.target import Dropped, Target, parts_of, saved, series
from tests.support.wire_frames import varied_frames, varied_v2_frames

KEY = b"a key of sixteen bytes or more"
FORK = """
multicast = { source = "a", sinks = ["c", "d"] }
network.links = [
  { from = "a", to = "b", delivery = 0.9 },
  { from = "b", to = "c", delivery = 0.8, back = 0.6 },
  { from = "b", to = "d", delivery = 0.7, back = 0.5 },
]
radio.frame_size = 95
"""
_KEYED_AND_DRIFTING = 'security.key_file = "key"\nclocks.drift_ppm = 40\n'
_FIRST_PARTS, _LAST_PARTS = 30, 10
_GAP_SLOTS, _SILENCE_SLOTS = 3, 3000
_TURNS_PER_GAP = 4


@cache
def recorded_run(protocol, tuning=None, keyed=False):
    """The records of a short transfer. Central tuning first plans in slot 1,000."""
    saved(KEY, "key")
    scenario = parse_scenario(FORK + _KEYED_AND_DRIFTING * keyed, "fork.toml")
    send = None if tuning == "central" else Random(0).randbytes(300)
    options = {"protocol": protocol, "tuning": tuning, "capture": "run.pcapng"}
    Emulation(scenario, send=send, **options).run({"central": 1010, "dual": 60}.get(tuning, 400))
    return list(Capture(Path("run.pcapng")))


@cache
def _lives(protocol, tuning):
    """For each node, with a key and without: its start, its blocks and what it heard."""
    runs = [recorded_run(protocol, tuning)] if tuning else []
    for each in ("flow", "spread") if protocol == "auto" else () if tuning else (protocol,):
        runs += [recorded_run(each), recorded_run(each, keyed=True)]
    lives = []
    for records in runs:
        for name in "abc":
            own = [record for record in records if record.node == name]
            boot = next(record for record in own if isinstance(record, Boot))
            config = msgpack.decode(boot.config) | {"protocol": protocol}
            config = msgpack.decode(msgpack.encode(config), type=NodeConfig)
            heard = [
                record.message if isinstance(record, Side) else record.frame
                for record in own
                if isinstance(record, Side) or (type(record) is FrameRecord and not record.outbound)
            ]
            heard[_FIRST_PARTS * (4 if tuning == "dual" else 1) : -_LAST_PARTS] = []
            sends = [record for record in own if isinstance(record, Send)][:2]
            lives.append((config, int(boot.seed), sends, heard))
    return lives


def _node_seeds(protocol, tuning):
    lives = enumerate(_lives(protocol, tuning))
    return [series([bytes([number]), *heard, b""]) for number, (*_, heard) in lives]


def _hear(protocol, tuning, data):
    """The first part picks the node. The others reach it in turn, and an empty one is a silence."""
    choice, *parts = parts_of(data)
    lives = _lives(protocol, tuning)
    config, seed, sends, _ = lives[sum(choice) % len(lives)]
    node, slot = Node(config, seed, KEY if config.settings.authenticated else None), 0
    for send in sends:
        if node.has_room:
            node.send(send.block[: node.block_bytes], slot, Part(send.part))
    for part in parts:
        if part and part[0] not in VERSIONS:
            node.receive_side(part, slot)
        arrival_ns = slot * config.timing.slot_ns if config.timing else 0
        node.receive(with_sound_trailer(part, node.networks.get(v2.VERSION, 0)), slot, arrival_ns)
        end_slot = slot + (_GAP_SLOTS if part else _SILENCE_SLOTS)
        for _ in range(_TURNS_PER_GAP):
            if node.next_slot < end_slot:
                slot = max(slot + 1, node.next_slot)
                for frame in node.transmit(slot):
                    assert len(frame) <= config.settings.frame_bytes
        slot = max(slot, end_slot)
    node.snapshot()
    if not node.counters.frames_received:
        raise Dropped


def with_sound_trailer(raw, network=0):
    body = raw[:-CHECKSUM_BYTES]
    if len(body) < 2:
        return raw
    if raw[1] & FLAG_AUTHENTICATED:
        return Tags(KEY).retag(raw)
    if raw[0] == v1.VERSION:
        return v1.with_checksum(body)
    return body + (crc32(body) ^ network).to_bytes(CHECKSUM_BYTES, "little")


def _lone_frames():
    return [raw for _, raw in (*varied_frames(16), *varied_v2_frames(20))]


def _describe(data):
    """As tools do, with what earlier frames said."""
    memory = {}
    described = [describe(with_sound_trailer(part), memory) for part in parts_of(data)]
    if not any(described):
        raise Dropped


def _dissect(data):
    """Scapy shows what it cannot dissect as raw bytes. A sound frame must come apart in fields."""
    raw = with_sound_trailer(data[:2000])
    packet = UDP(bytes(UDP(dport=DEFAULT_PORT, chksum=0) / raw))
    packet.summary()
    if describe(raw) is None:
        raise Dropped
    assert isinstance(packet.payload, AlohameshLayer)
    packet.show(dump=True)
    field_at(raw, len(raw) - 1)


def _link_reports():
    a, b, c, d = assign_addresses("abcd").values()
    heard = {a: {b: 0.9}, b: {a: 0.9, c: 0.6, d: 0.5}, c: {b: 0.8}, d: {b: 0.7}}
    reports = ({"address": at, "deliveries": links} for at, links in heard.items())
    return [series(json.dumps(report).encode() for report in reports)]


def _report_links(data):
    controller = CentralController(parse_scenario(FORK))
    for message in parts_of(data):
        controller.receive(message, 0)
    # Planning takes a hundred times as long as parsing.
    if crc32(data) % 16 == 0:
        controller.replan(0)


def _node_target(protocol, tuning=None):
    return Target(partial(_hear, protocol, tuning), partial(_node_seeds, protocol, tuning))


TARGETS = {
    **{f"node-{protocol}": _node_target(protocol) for protocol in PROTOCOLS.built_in},
    **{f"node-flow-{tuning}": _node_target("flow", tuning) for tuning in ("dual", "central")},
    "link-report": Target(_report_links, _link_reports),
    "frame": Target(_describe, lambda: _lone_frames() + _node_seeds("spread", None)),
    "scapy": Target(_dissect, _lone_frames),
}
