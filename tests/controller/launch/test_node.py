"""Whole nodes on loopback, each on a thread."""

import json
import socket
from pathlib import Path

import pytest
from click.testing import CliRunner

from alohamesh.cli import main
from controller.launch.node import LabNode
from controller.launch.plans import plan_in_child
from controller.launch.setup import NodeRequest, set_up
from firmware.errors import InputError, JobFailed
from firmware.node import Node
from hil.control.addresses import Address
from hil.runner import watch
from radio.url import open_radio
from radio.wrappers.mesh import MeshRadio
from tests.support.lab import wait_for
from tests.support.modem_models import XBee
from tests.support.modem_stand_ins import modem_stand_ins
from tests.support.radios import free_port


def test_a_source_sends_files_in_a_row_and_can_run_again(line, start, radio, note, tmp_path):
    scenario = line("abc")
    (empty := tmp_path / "empty").touch()
    start(scenario, "b", radio), start(scenario, "c", radio, out=tmp_path / "out")
    for files in ((note, empty), (note,)):
        source = start(scenario, "a", radio, send=files)
        source.wait()
        assert source.failure is None
        for file in files:
            copy = tmp_path / "out" / file.name
            assert copy.read_bytes() == file.read_bytes()
            copy.unlink()


def test_a_source_leaves_the_network_idle(line, start, radio, note):
    scenario = line("ab", delivery=1)
    sink = start(scenario, "b", radio, slot_ms=10, protocol="flow")
    start(scenario, "a", radio, send=(note,), slot_ms=10, protocol="flow").wait()
    wait_for(lambda: not sink.daemon.node.protocol.window.generations)


def test_a_source_of_spread_leaves_as_soon_as_it_has_answered(line, start, radio, note):
    scenario = line("ab", delivery=1)
    start(scenario, "b", radio)
    source = start(scenario, "a", radio, send=(note,))
    source.wait()
    status = source.daemon.status()
    assert source.failure is None and status.slot - status.outcomes[0].slots < 200


def test_a_source_of_spread_claims_only_what_others_have(line, start, radio, tmp_path):
    (file := tmp_path / "f.bin").write_bytes(bytes(30_000))
    scenario = line("abc", sinks=["b", "c"], extra="[radio]\nframe_size = 254")
    alone = start(scenario, "a", radio, send=(file,), timeout_s=0.1)
    alone.wait()
    assert alone.daemon.progress().done_bytes == 0

    start(scenario, "b", radio)
    source = start(scenario, "a", radio, send=(file,))
    wait_for(lambda: (progress := source.daemon.progress()) and progress.awaited_sinks == 1)
    assert source.daemon.unacknowledged_sinks() == ("c",)


@pytest.mark.parametrize("end", ["stream_in", "stream_out"])
def test_spread_refuses_a_stream_before_it_starts(line, start, radio, end):
    with pytest.raises(InputError, match=r"--std\w+ needs the protocol flow; spread carries only"):
        start(line("ab"), "a" if end == "stream_in" else "b", radio, protocol="spread", **{end: 0})


def test_auto_refuses_a_stream_that_flow_has_no_room_for(line, start, radio):
    with pytest.raises(InputError, match="40 bytes"):
        start(line("ab", extra="[radio]\nframe_size = 40"), "a", radio, stream_in=0)


def test_a_sink_that_never_comes_is_named(line, start, radio, note):
    scenario = line("abc", sinks=["b", "c"], extra="[transport]\npatience_slots = 20")
    start(scenario, "b", radio)
    source = start(scenario, "a", radio, send=(note,))
    source.wait()
    assert source.failure.startswith("sink c lacks note.txt")

    alone = start(line("xy", file="other"), "x", radio, send=(note,), timeout_s=0.05)
    alone.wait()
    assert alone.failure == "sink y lacks note.txt: the time limit of 0.05 s passed"


def test_an_endless_stream_ends_when_its_last_reader_has_gone(line, start, radio):
    scenario = line("ab", extra="[coding]\ngeneration_size = 4")
    with Path("/dev/zero").open("rb") as endless, Path("/dev/full").open("wb") as broken:
        sink = start(scenario, "b", radio, stream_out=broken.fileno(), stay=True)
        source = start(scenario, "a", radio, stream_in=endless.fileno())
        source.wait(), sink.stop(), sink.wait()
    assert source.failure == "sink b lacks the stream: no sink can take any more of it"


def test_datagrams_keep_their_bounds_and_order(line, start, radio):
    scenario, way_in = line("ab"), Address("127.0.0.1", free_port())
    with socket.socket(type=socket.SOCK_DGRAM) as user:
        user.bind(("127.0.0.1", 0))
        user.settimeout(60)
        start(scenario, "b", radio, udp_out=Address(*user.getsockname()))
        start(scenario, "a", radio, udp_in=way_in, flush_ms=10)
        datagrams = [b"one", b"", bytes(3000), b"last"]
        for datagram in datagrams:
            user.sendto(datagram, way_in)
        assert [user.recv(5000) for _ in datagrams] == datagrams


def test_spread_takes_datagrams_from_any_node_and_a_restart_repeats_none(line, start, radio):
    scenario, way_in = line("ab"), Address("127.0.0.1", free_port())
    with socket.socket(type=socket.SOCK_DGRAM) as user:
        user.bind(("127.0.0.1", 0))
        user.settimeout(60)
        start(scenario, "b", radio, protocol="spread", udp_in=way_in, flush_ms=10)
        for lives, datagram in enumerate((b"one", bytes(3000)), 1):
            sink = start(
                scenario, "a", radio, protocol="spread", udp_out=Address(*user.getsockname())
            )
            user.sendto(datagram, way_in)
            assert user.recv(5000) == datagram
            held = sink.daemon.node.protocol.catalogue.by_topic
            wait_for(lambda: sum(t.held.complete for t in list(held.values())) == lives)  # noqa: B023
            sink.stop()
            sink.wait()
            assert sink.daemon.receiving.counters()["datagrams"] == 1


@pytest.mark.parametrize(
    ("ours", "theirs", "message"),
    [
        ({"key": "k"}, {"key": "x"}, "a neighbour has another key"),
        ({"key": "k"}, {}, "a neighbour has no key"),
        ({}, {"key": "k"}, "this node has no key"),
        ({}, {"extra": "[transport]\nwindow = 9"}, "settings differ from ours"),
    ],
)
def test_a_misfit_neighbour_is_explained(line, start, radio, note, caplog, ours, theirs, message):
    sink = start(line("ab", **ours), "b", radio)
    start(line("ab", file="theirs", **theirs), "a", radio, send=(note,))
    wait_for(lambda: message in caplog.text)
    assert not sink.daemon.node.counters.frames_received


def test_another_slot_length_is_noticed(line, start, radio, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(watch, "_PROGRESS_S", 0.05)
    (big := tmp_path / "big").write_bytes(bytes(5_000_000))
    start(line("ab"), "b", radio, slot_ms=20)
    start(line("ab"), "a", radio, slot_ms=2.9, send=(big,))
    wait_for(lambda: "a neighbour has another --slot-ms" in caplog.text)


def test_two_nodes_with_one_name_are_told(line, start, radio, note, caplog):
    scenario = line("ab")
    start(scenario, "a", radio, send=(note,)), start(scenario, "a", radio)
    assert "another node named 'a' runs on this radio already" in caplog.text
    wait_for(lambda: "another node uses this node's name" in caplog.text)


def test_recorded_frames_stay_refused_after_a_restart(line, start, radio, note):
    scenario = line("ab", key="k", delivery=1)
    with open_radio(radio) as recorder:
        sink = start(scenario, "b", radio)
        start(scenario, "a", radio, send=(note,)).wait()
        sink.stop(), sink.wait()
        recorded = [heard.frame for heard in iter(lambda: recorder.receive(0), None)]

        request = NodeRequest(name="b", radio=radio, slot_ms=5, impose_links=False)
        with LabNode(scenario, request) as restarted:
            counters = restarted.daemon.node.counters
            assert restarted.daemon.node.config.boot > sink.daemon.node.config.boot
            for frame in recorded:
                recorder.send(frame)
            wait_for(lambda: restarted.step() or sum(counters.dropped.values()) >= len(recorded))
            assert counters.dropped["replayed"] and not counters.frames_received


def test_only_a_keyed_node_insists_on_its_state(line, radio, tmp_path, caplog):
    (tmp_path / "state").touch()
    with LabNode(line("ab"), NodeRequest(name="a", radio=radio)):
        assert "carrying on" in caplog.text
    with pytest.raises(JobFailed, match="cannot keep the node's state"):
        LabNode(line("ab", key="k"), NodeRequest(name="a", radio=radio))


def test_seeds_are_fresh_unless_given_and_differ_between_nodes(line, radio):
    def seed_of(name, seed):
        seeds = []
        request = NodeRequest(name=name, radio=radio, seed=seed)
        with LabNode(line("ab"), request, lambda *given: seeds.append(given[1]) or Node(*given)):
            return seeds[0]

    assert seed_of("a", None) != seed_of("a", None)
    assert seed_of("a", 7) == seed_of("a", 7) != seed_of("b", 7)


def test_links_are_imposed_on_udp_unless_turned_off(line, start, radio, note):
    scenario = line("abc")
    start(scenario, "c", radio, impose_links=False)
    source = start(scenario, "a", radio, send=(note,), impose_links=False, tuning="central")
    source.wait()
    assert source.failure is None


@pytest.mark.parametrize(
    ("interface", "asked", "imposed"),
    [("lo", None, True), ("absent0", None, False), ("absent0", True, True)],
)
def test_a_real_interface_keeps_its_own_losses(line, radio, interface, asked, imposed):
    request = NodeRequest(name="a", radio=f"{radio}?interface={interface}", impose_links=asked)
    with LabNode(line("ab"), request) as node:
        assert isinstance(node.daemon.runner.radio, MeshRadio) == imposed


def test_a_file_crosses_three_xbees_at_9600_baud_in_derived_slots(line, start, tmp_path):
    scenario = line("abc")
    (note := tmp_path / "note").write_bytes(bytes(range(200)))
    jobs = {"c": {"out": tmp_path / "out"}, "b": {}, "a": {"send": (note,)}}
    with modem_stand_ins(XBee, "abc", tmp_path, links=["ab", "bc"]) as bench:
        nodes = [start(scenario, n, bench.urls[n], slot_ms=None, **job) for n, job in jobs.items()]
        wait_for((copy := tmp_path / "out/note").exists)
        assert copy.read_bytes() == note.read_bytes()
        assert not any("modem_busy" in node.daemon.runner.radio.counters() for node in nodes)


def test_a_duty_cycle_caps_the_probability(line, radio):
    url = f"{radio}?bitrate=1e6&duty_cycle=0.01"
    with LabNode(line("ab"), NodeRequest(name="a", radio=url, slot_ms=20)) as node:
        airtime_ms = 8 * (1400 + 66) / 1000
        assert node.daemon.node.config.max_probability == pytest.approx(0.01 * 20 / airtime_ms)


def test_slots_follow_the_radio(line):
    def setup_for(url):
        return set_up(line("ab"), NodeRequest(name="a", radio=url))

    tnc = setup_for("kiss:///dev/null?bitrate=1200")
    airtime_s = 0.4 + 8 * 256 / 1200
    busy_s = airtime_s + 256 * 10 / 9600
    assert busy_s < tnc.slot_ns / 1e9 < 1.2 * busy_s and tnc.clock == "air"
    assert setup_for("kiss:///dev/null?carrier_sense=1").clock == "free"


def test_the_planning_process_passes_on_bad_input(line):
    with pytest.raises(InputError, match=r"fixed tuning needs an \[access\]"):
        plan_in_child(line("ab"), "fixed")


def test_a_capture_replays_identically(line, start, radio, note, tmp_path):
    scenario, capture = line("ab"), tmp_path / "b.pcapng"
    sink = start(scenario, "b", radio, capture=capture)
    start(scenario, "a", radio, send=(note,)).wait()
    sink.stop(), sink.wait()
    result = CliRunner().invoke(main, ["replay", str(capture), "--json"])
    assert json.loads(result.stdout)["identical"] and json.loads(result.stdout)["frames"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--name bb", "unknown node 'bb'; did you mean 'b'?"),
        ("--name a --tuning dual", "side channel"),
        ("--name a --tuning locl", "unknown tuning method"),
        ("--name b --send note.txt --protocol flow", "only the source 'a' can send by flow"),
        ("--name b --udp-in 9", "only the source 'a' can send a stream"),
        ("--name b --to a", "go with --send"),
        ("--name b --send note.txt --to b", "cannot send to itself"),
        ("--name a --send note.txt --urgent --protocol flow", "need the protocol spread"),
        ("--name b --join", "has a node named 'b' already"),
        ("--name z --join --protocol flow", "runs the protocol spread"),
        ("--name b --protocol flood --udp-out 9", "needs the protocol flow"),
        ("--name a --send absent.txt", "absent.txt: No such file"),
        ("--name a --send note.txt --udp-in 9", "one of --send, --stdin and --udp-in"),
        ("--name a --send note.txt --capture note.txt", "would overwrite a file"),
        ("--name b --out note.txt", "cannot make the output folder"),
        ("--name b --stdout --json", "both need standard output"),
        ("--name b --udp-out 70000", "--udp-out: expected PORT or HOST:PORT"),
        ("--name a --slot-ms nan", "a slot in real time lasts"),
        ("--name a --slot-ms 0", "a slot in real time lasts"),
        ("--name a --control 0.0.0.0:9000", "beyond loopback needs a key"),
        ("--name a --state note.txt", "not a node's state file"),
        ("--name a --plan note.txt", "note.txt"),
    ],
)
def test_bad_options_are_refused(line, radio, note, monkeypatch, options, message):
    monkeypatch.chdir(note.parent)
    before = note.read_bytes()
    command = ["node", str(line("ab").path), "--radio", radio, "--timeout", "1", *options.split()]
    result = CliRunner().invoke(main, command)
    assert result.exit_code == 2 and message in result.stderr
    assert note.read_bytes() == before
