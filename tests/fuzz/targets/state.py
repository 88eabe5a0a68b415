"""What a running node keeps on disk, and what passes over its control port."""

import io
import tarfile
import zlib
from contextlib import closing
from functools import reduce
from operator import or_
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import msgspec

from controller.deploy.archives import unpack
from controller.launch import home
from firmware.config import NodeConfig, Settings
from firmware.errors import InputError
from firmware.node import Node
from hil.apps.batches import SeenBatches
from hil.control import messages
from hil.control.addresses import parse_address
from hil.control.connection import GREETING, Channel, ControlError
from hil.control.status import FileState, NodeStatus, Outcome, Progress
from hil.durable.station import DurableStation
from hil.durable.store import Store
from hil.objects.ledger import Held, Ledger
from hil.runner.ended_files import EndedFiles
from hil.runner.state import StateFile
from radio.wrappers.airtime_log import AirtimeLog, Sent
from radio.wrappers.duty_cycle import AirtimeLedger
from tests.fuzz.target import (
    SAMPLES,
    Dropped,
    Target,
    as_argument,
    parts_of,
    samples,
    saved,
    series,
    texts,
)

_STORE = SAMPLES / "store-1"
_STORE_FILES = sorted(path.relative_to(_STORE) for path in _STORE.rglob("*") if path.is_file())


def _read_state(data):
    StateFile(saved(data)).close()


def _read_ended_files(data):
    if not msgspec.msgpack.encode(EndedFiles(Path("/srv/received"), saved(data)).files)[1:]:
        raise Dropped


def _read_ledger(data):
    ledger = Ledger(saved(data))
    msgspec.msgpack.encode(ledger.installed_in(Path("/srv")))  # As a status does.
    ledger.record([Path.cwd()], Held(1, ""))


def _read_listing(data):
    saved(data, home.home_folder() / "running" / "node.json")
    with patch.object(home.os, "kill"), patch.object(home, "digest", lambda _: "5b1f0c9ad2e4"):
        if not home.running_nodes(None):
            raise Dropped


def _recall_airtime(data):
    log, ledger = AirtimeLog(saved(data), 3600), AirtimeLedger(0.01, 3600, 1)
    for frame in log.recall(now_s=100):
        ledger.record(*frame)
    ledger.allows(100)
    log.append(Sent(100, 1, 1))
    log.sync()


def _holds_records(path):
    return path.suffix == ".note" or path.name == "entry"


def _store_parts():
    """A part for each file. Of those that hold records, the last, without its checksum."""
    contents = {path: (_STORE / path).read_bytes() for path in _STORE_FILES}
    return [
        series(
            data.split(b"\n")[-2].partition(b" ")[2] if _holds_records(path) else data
            for path, data in contents.items()
        )
    ]


def _resume_from_store(data):
    for path, part in zip(_STORE_FILES, parts_of(data), strict=False):
        record = b"%08x %s\n" % (zlib.crc32(part), part)
        saved(record if _holds_records(path) else part, "store" / path)
    settings = Settings(source=1, sinks=(2,), frame_bytes=255)
    config = NodeConfig(name="b", address=2, settings=settings, protocol="spread", persistent=True)
    node, warnings = Node(config, 0), []
    with (
        closing(Store(Path("store"), 1 << 20, warnings.append)) as store,
        closing(DurableStation(node, lambda event: None, None, None, store)) as station,
    ):
        station.resume()
        node.transmit(node.next_slot)
    if warnings:
        raise Dropped


def _messages():
    status = msgspec.json.decode((SAMPLES / "status-1.json").read_bytes())["nodes"][0]["status"]
    examples = [
        messages.GetStatus(),
        messages.Status(msgspec.convert(status, NodeStatus)),
        messages.Mail((b"{}",)),
        messages.SendFileTo(b"app", 3, ("b",)),
        messages.CancelFile(b"app"),
        messages.CallRoll(afresh=True),
        messages.Roll({"b": (FileState("app", "held"),)}),
        messages.Chunk(b"abc"),
        messages.Waiting(Progress("app", 1, 3)),
        messages.Sent(Outcome("app", 3)),
    ]
    return [msgspec.msgpack.encode(message) for message in examples]


_ANY_MESSAGE = reduce(or_, [messages.SendFileTo, *messages._Message.__subclasses__()])


def _read_message(data):
    messages.expect(SimpleNamespace(receive=lambda: data), _ANY_MESSAGE)


def _connection(data):
    """Stands in for a socket."""
    return SimpleNamespace(recv=io.BytesIO(data).read, sendall=len, settimeout=float)


def _read_connection(data):
    """Nonces make every tag wrong, so tags are not compared."""
    channel = Channel(_connection(data), None, timeout_s=1, is_node=False)
    with patch("hmac.compare_digest"):
        channel.receive()


def as_tar(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            (member := tarfile.TarInfo(name)).size = len(data)
            archive.addfile(member, io.BytesIO(data))
        end = archive.offset + 2 * tarfile.BLOCKSIZE
    return buffer.getvalue()[:end]


def with_tar_checksums(data):
    mended = bytearray(data)
    for at in range(0, len(data), tarfile.BLOCKSIZE):
        if data[at + 257 : at + 262] == b"ustar":
            total = sum(data[at : at + 148] + b" " * 8 + data[at + 156 : at + tarfile.BLOCKSIZE])
            mended[at + 148 : at + 156] = b"%06o\0 " % total
    return bytes(mended)


def _collect(data):
    """`deploy` reports an `OSError` as it does a damaged archive."""
    try:
        unpack(io.BytesIO(with_tar_checksums(data)), Path("host"))
    except OSError as error:
        raise tarfile.TarError from error


TARGETS = {
    "node-state": Target(_read_state, samples("node-state-1.json"), InputError),
    "ended-files": Target(_read_ended_files, samples("node-files-1.json")),
    "ledger": Target(_read_ledger, samples("node-versions-1.json"), InputError),
    "listing": Target(_read_listing, samples("node-listing-1.json")),
    "airtime-log": Target(_recall_airtime, samples("airtime-v1.txt"), InputError),
    "batches": Target(lambda data: SeenBatches(saved(data)).add(1), samples("state-v1.batches")),
    "store": Target(_resume_from_store, _store_parts),
    "control-message": Target(_read_message, _messages, ControlError),
    "control-connection": Target(
        _read_connection, lambda: [GREETING + bytes(16) + b"\0\0\0\3" + bytes(19)], ControlError
    ),
    "control-address": Target(
        lambda data: parse_address(as_argument(data), "--control").is_loopback,
        texts("47100", "127.0.0.1:47100", "[::1]:47100", "localhost:1"),
        InputError,
    ),
    "collected-logs": Target(
        _collect, lambda: [as_tar({"a/node.log": b"log", "é" * 60: b"long"})], tarfile.TarError
    ),
}
