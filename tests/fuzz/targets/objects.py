"""What a sink is delivered: files, packages, streams, datagrams and roll calls. And keys."""

import os
from contextlib import closing, suppress
from hashlib import sha256
from pathlib import Path

from msgspec import msgpack

from controller.inputs.keys import read_key
from firmware.errors import InputError
from firmware.wire.content import FileHeader, Kind, join_datagrams, split_datagrams
from hil.apps.base import BadPiece
from hil.control.status import FileState
from hil.objects import archive
from hil.objects.compression import compress
from hil.objects.package import Label, Refused, bytes_to_sign, read_head
from hil.objects.sealing import Seal
from hil.objects.signing import Signer, Trust, write_key_pair
from hil.objects.unpack import Unpacker
from hil.runner.receiving import Receiving
from hil.runner.roll_call import RollCall
from tests.fuzz.target import SAMPLES, Dropped, Target, parts_of, samples, saved, series

_SEAL = Seal(bytes(32))
_BASE = b"the earlier version " * 9
_ENTRIES = [
    archive.Entry(b"app", None),
    archive.Entry(b"app/run", _BASE + b"and more", executable=True),
    archive.Entry(b"notes", b""),
]
_OUT = Path("a/b/c/out")
"""Deep enough that a name which leads out of it stays in the scratch folder, to be seen."""


def _as_file(name, data):
    return FileHeader(name, len(data), sha256(data).digest()).encode() + data


def _in_blocks(data):
    first, *rest = (data[at : at + 100] for at in range(0, len(data), 100))
    return [bytes([Kind.FILE_FIRST]) + first, *(bytes([Kind.FILE_NEXT]) + each for each in rest)]


def _deliver(blocks, trust=None, topic=1):
    """A block always has its kind."""
    outcomes, unpacker = [], Unpacker(_OUT, "a", trust, _SEAL)
    with (
        Path(os.devnull).open("wb") as sink,
        closing(Receiving(unpacker, sink.fileno(), None, outcomes.append, bool)) as receiving,
    ):
        consumer = receiving.for_topic(topic)
        consumer.expect(sum(len(block[1:]) for block in blocks))
        for block in filter(None, blocks):
            try:
                consumer.deliver(block)
            except BadPiece as piece:
                consumer.rewind(piece.offset)
            receiving.progress()
        msgpack.encode([outcomes, receiving.ended()])  # As a status does.
    strays = [path for folder in _OUT.parents for path in folder.iterdir()]
    assert set(strays) <= {_OUT, *_OUT.parents}
    if all(outcome.failure for outcome in outcomes):
        raise Dropped


def _blocks():
    stream = [b"\3\0\0\0\0one", b"\3\0\0\0\1two", b"\4\0\0\0\2"]
    datagrams = bytes([Kind.DATAGRAMS]) + join_datagrams([b"one", b""])
    return [series([*_in_blocks(_as_file(b"b\0name", _BASE)), *stream, datagrams])]


def _take_blocks(data):
    split_datagrams(data[1:])
    _deliver(parts_of(data), topic=len(data) % 2)


def _package_parts():
    """A label, and the body before it is sealed."""
    contents, base = archive.encode(_ENTRIES), archive.as_base([archive.Entry(b"app", _BASE)])
    forms = [
        (contents, False, False, False),
        (contents, False, False, True),
        (compress(contents, None), True, False, False),
        (compress(contents, base), True, True, True),
    ]
    return [
        series([Label(sender, b"app", 1, len(contents), *flags).encode(), body])
        for sender in "ab"
        for body, *flags in forms
        if sender == "a" or not flags[1]
    ]


def _open_sound_package(data):
    """Its hashes, seal and lengths are right, whatever its label and contents say."""
    encoded, body, *_ = *parts_of(data), b""
    try:
        label = msgpack.decode(encoded, type=Label)
    except (ValueError, RecursionError):
        raise Dropped from None
    body = _SEAL.close(body or b"\0", label) if label.sealed else body
    if label.is_difference:
        saved(_BASE, _OUT / "app")
    _deliver(_in_blocks(_as_file(b"app", bytes_to_sign(label, body, 0) + body)))


def _packages():
    label = Label("a", b"app", 1, len(body := archive.encode(_ENTRIES)), False, False, False)
    return [(SAMPLES / "package-1.bin").read_bytes(), bytes_to_sign(label, body, 0) + body]


def _open_package(data):
    with suppress(Refused):
        read_head(data)
    trust = Trust([SAMPLES / "package-1.pub"]) if len(data) > 300 else None
    _deliver(_in_blocks(_as_file(b"app", data)), trust)


def _read_archive(data):
    for entry in archive.decode(data):
        assert not {b"", b".", b".."} & set(entry.path.split(b"/"))


def _roll_calls():
    answer = [1, -1, "b", [["app", "arriving", 3, 10, 20, 1.5, 2]]]
    return [msgpack.encode([0, 7, 99]), msgpack.encode(answer)]


def _hear_roll_call(data):
    roll_call = RollCall("a", feeds := [], lambda: (FileState("app", "held"),))
    roll_call.heard.append(_as_file(b"\0\0", data))
    roll_call.attend()
    if not (feeds or msgpack.encode(roll_call.answers)[1:]):
        raise Dropped


def _key_pair():
    public = write_key_pair(private := Path("signing"))
    return [private.read_bytes(), public.read_bytes()]


def _read_signing_key(data):
    path = saved(data)
    return Signer(path) if b"PRIVATE" in data else Trust([path])


TARGETS = {
    "blocks": Target(_take_blocks, _blocks),
    "package": Target(_open_package, _packages),
    "package-contents": Target(_open_sound_package, _package_parts),
    "archive": Target(_read_archive, lambda: [archive.encode(_ENTRIES)], Refused),
    "roll-call": Target(_hear_roll_call, _roll_calls),
    "key": Target(lambda data: read_key(saved(data)), samples("captures-0.1.0/key"), InputError),
    "signing-key": Target(_read_signing_key, _key_pair, InputError),
}
