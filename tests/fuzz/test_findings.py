"""Inputs that once broke a parser. Each now gets a result or a clear refusal."""

import zlib

import pytest

from controller.linktest import probe
from controller.linktest.prober import Prober
from controller.sweep.values import parse_values
from controller.traces.formats import read_trace
from controller.traces.model import Source
from firmware.config import NodeConfig, Settings
from firmware.errors import InputError
from firmware.node import Node
from firmware.wire import v2
from firmware.wire.v2_spread import Message
from firmware.wire.versions import describe
from hil.capture.replay.difference import compare_frames
from hil.durable import records
from hil.durable.queue import Entry
from hil.objects.ledger import Ledger
from hil.objects.signing import Signer, Trust
from tests.fuzz.engine import Limits, fuzz
from tests.fuzz.target import SAMPLES, saved
from tests.fuzz.targets import TARGETS
from tests.support.spread import manifest_of

VAST = "0x" + "f" * 4000
"""Python refuses to print an integer of over 4,300 digits."""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def within_caps(name, data):
    """Returns whether it is accepted."""
    report = fuzz(TARGETS[name]._replace(seeds=lambda: [data]), Limits(inputs=0, input_s=1))
    assert not list(report.findings)
    return bool(report.accepted)


def graphml(key, count):
    keys, nodes = ("".join(map(each.format, range(count))) for each in (key, '<node id="{}"/>'))
    return f"<graphml>{keys}<graph>{nodes}</graph></graphml>"


@pytest.mark.parametrize(
    ("name", "data", "accepted"),
    [
        ("trace-graphml", graphml('<key id="k{}"/>', 4000).encode(), True),
        ("signing-key", b"-----BEGIN A-----" * 3800, False),
        ("sweep-values", b'"\\' * 40_000, False),
    ],
    ids=["graphml", "pem", "sweep"],
)
def test_long_repeats_take_linear_time(name, data, accepted):
    assert within_caps(name, data) == accepted


def test_a_deeply_nested_roll_call_is_ignored():
    assert not within_caps("roll-call", b"\x94\0\1\1" + b"\x91" * 15_000)


def test_a_deeply_nested_link_report_is_ignored():
    assert within_caps("link-report", b'{"x":' + b"[" * 30_000)


def test_a_deeply_nested_record_of_the_store_counts_as_damaged():
    body = b'{"x":' + b"[" * 30_000
    assert records.read_last(saved(b"%08x %s\n" % (zlib.crc32(body), body)), Entry) is None


def test_a_ledger_is_refused_for_a_version_that_no_package_has():
    text = (SAMPLES / "node-versions-1.json").read_text().replace(":8,", f":{2**64},")
    with pytest.raises(InputError, match="cannot read which versions"):
        Ledger(saved(text.encode()))


def test_a_key_that_names_another_curve_is_refused():
    private, _ = TARGETS["signing-key"].seeds()
    with pytest.raises(InputError, match="not an Ed25519 private key"):
        Signer(saved(private.replace(b"K2Vw", b"K2Vx")))


@pytest.mark.parametrize("read", [Signer, lambda path: Trust([path])], ids=["private", "public"])
def test_a_missing_key_is_not_called_a_wrong_one(read, tmp_path):
    with pytest.raises(InputError, match="cannot read the key: No such file"):
        read(tmp_path / "absent")


def test_a_sweep_refuses_figures_too_large_to_average():
    (table,) = (target := TARGETS["sweep-table"]).seeds()
    with pytest.raises(InputError, match=r"line 2: rate: expected a number, not '1\.7e308'"):
        target.parse(table.replace(b"0.072", b"1.7e308"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("0:\n  x: 1\n  y: !!bool 2\n", "cannot be read as YAML"),
        ("0:\n  x: 1\n  y: !!timestamp 2\n", "cannot be read as YAML"),
        ("0:\n  x: 1\n  y: !!int ''\n", "cannot be read as YAML"),
        (f"0:\n  x: 1\n  y: {VAST}\n", "0xfff.* is longer than"),
        (f"a b {{'pdr': 0.5}}\nb c {{'pdr': {VAST}}}\n", "line 2: expected two names"),
        (graphml('<key id="k{}"><default>1</default></key>', 101), "defaults for more than 100"),
    ],
    ids=["yaml-bool", "yaml-time", "yaml-int", "yaml-vast", "edge-list-vast", "graphml-defaults"],
)
def test_a_bad_trace_is_refused(text, complaint):
    with pytest.raises(InputError, match=complaint):
        read_trace(Source(saved(text.encode())))


@pytest.mark.parametrize("text", [VAST, f"[1, {VAST}]"], ids=["alone", "in a list"])
def test_a_vast_value_to_sweep_is_refused(text):
    with pytest.raises(InputError, match="a number that is too long"):
        parse_values(text)


@pytest.mark.parametrize("protocol", ["flood", "mpl", "deluge"])
def test_a_rival_drops_a_frame_too_long_to_pass_on(protocol):
    settings = Settings(source=1, sinks=(3,), frame_bytes=95)
    node = Node(NodeConfig(name="b", address=2, settings=settings, protocol=protocol), 0)
    payload = bytes(96 - v2.overhead_bytes(authenticated=False))
    node.receive(v2.Frame(payload, network=node.networks[v2.VERSION], sender=1).encode(), 0)
    assert node.counters.dropped == {"malformed": 1}


def acks_frame(bitmap):
    message = Message()
    message.manifest, message.acks = manifest_of(100, 14, 4, 4).encoded, bitmap
    return message.to_frame()


def test_a_long_bitmap_of_acks_takes_linear_time():
    frame = acks_frame(bytes(200_000) + b"\x82").encode()
    assert within_caps("frame", frame)
    assert [ack.sink for ack in describe(frame).acks] == [1_600_001, 1_600_007]


def test_a_difference_is_placed_in_a_frame_whose_numbers_are_padded():
    frame = acks_frame(b"")
    frame.payload = frame.payload[:-1] + b"\x80\0"
    raw = frame.encode()
    assert compare_frames(raw[:-1] + bytes([raw[-1] ^ 1]), raw)[0] == "checksum"


def test_a_probe_numbered_beyond_the_time_gone_by_starts_its_link_anew():
    prober = Prober("a", 95, 100, slot_s=0.001, expected_delay_s=0.001)
    for turn, number in enumerate((0, 1, 60_000, 60_001, 60_002)):
        header = probe.Header(7, number, 100, sent_us=turn * 100_000)
        prober.receive(probe.encode(header, b"", 95), turn / 10)
    link = prober.links[7, prober.id]
    assert 0 < link.heard == link.chances <= 2
