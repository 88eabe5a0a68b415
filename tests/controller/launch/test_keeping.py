"""Real nodes that are stopped, or killed, and started again."""

import json
import os
import threading

import pytest

from firmware.errors import InputError
from hil.runner.state import read_state
from tests.support.lab import line_scenario, running_lab, wait_for

SIZES = "[radio]\nframe_size = 254\n[coding]\ngeneration_size = 16"
SPREAD = "--protocol", "spread"


def stored_bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*.data"))


def test_a_killed_sender_and_a_killed_receiver_go_on(tmp_path):
    with running_lab(tmp_path, line_scenario("ab", extra=SIZES)) as lab:
        (temporary := tmp_path / "tmp").mkdir()
        lab.environment["TMPDIR"] = str(temporary)
        files = {"one": lab.file("one", 50_000), "two": lab.file("two", 500)}
        sender, receiver = ("a", "--state", "a", *SPREAD), ("b", "--state", "b", *SPREAD)
        a, b = lab.node(*sender), lab.node(*receiver, "--out", "out")
        wait_for(lambda: len(list(tmp_path.glob("state/*/running/*"))) == 2)
        lab.finish(lab.start("send", lab.scenario, *files, "--no-wait"))
        wait_for(lambda: stored_bytes(tmp_path / "b.store") > 25_000)
        for process in (a, b):
            process.kill(), process.wait()
        for name in files:
            (tmp_path / name).unlink()
        assert not list(temporary.iterdir()) and not (tmp_path / "out" / "one").exists()

        a = lab.node(*sender, "--capture", "a.pcapng")
        b = lab.node(*receiver, "--out", "out", "--capture", "b.pcapng", "--json")
        wait_for(lambda: not list(tmp_path.glob("a.store/*/*/queue/*")))
        lab.stop(a)
        status = json.loads(lab.stop(b))
        assert {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()} == files
        assert status["counters"]["innovative_packets"] < 27_000 / 210
        for name in "ab":
            replay = lab.finish(lab.start("replay", f"{name}.pcapng", "--json"))
            assert json.loads(replay)["identical"]


def test_the_same_command_goes_on_and_another_takes_its_place(line, start, radio, tmp_path):
    scenario, paths = line("ab"), [tmp_path / name for name in "xyz"]
    for path in paths:
        path.write_bytes(os.urandom(3_000_000 if path.name == "x" else 1))
    for files, warnings in ((paths[:1], 0), (paths[1:], 1), (paths[1:], 0)):
        (alone := start(scenario, "a", radio, send=tuple(files), timeout_s=0.02)).wait()
        assert len(alone.daemon.status().notices) == warnings
    sink = start(scenario, "b", radio, out=tmp_path / "out")
    start(scenario, "a", radio)
    wait_for(lambda: not list(tmp_path.glob("state/**/queue/*")))
    assert sorted(outcome.name for outcome in sink.daemon.status().outcomes) == ["y", "z"]
    assert all(each.length_bytes < 1000 for each in sink.daemon.node.snapshot().objects)


def test_a_file_past_the_quota_is_refused_before_anything_is_sent(line, start, radio, tmp_path):
    (small := tmp_path / "small").write_bytes(b"x")
    (large := tmp_path / "large").write_bytes(os.urandom(6000))
    with pytest.raises(InputError, match=r"large: it needs 12,000 bytes.*--quota-mb"):
        start(line("ab"), "a", radio, send=(small, large), quota_mb=0.01)
    assert not list(tmp_path.glob("state/**/queue/*"))
    with pytest.raises(InputError, match="--quota-mb needs the protocol spread or auto"):
        start(line("ab"), "a", radio, protocol="flow", quota_mb=1)
    with pytest.raises(InputError, match="a number of megabytes, not nan"):
        start(line("ab"), "a", radio, quota_mb=float("nan"))


def test_a_node_sends_but_hears_no_more_until_its_replay_guard_is_stored(
    line, start, radio, tmp_path, monkeypatch
):
    # The sink c never starts, or the first frame heard could be the ACK that ends the source.
    scenario, state = line("abc", key="k", delivery=1), tmp_path / "a.json"
    (file := tmp_path / "f").write_bytes(os.urandom(3000))
    # By flow, as a source of spread falls quiet when it hears of no need.
    source = start(scenario, "a", radio, send=(file,), state_file=state, protocol="flow")
    wait_for(lambda: source.daemon.runner.used_slots > 3)
    synced, fsync = threading.Event(), os.fsync

    def slow_for_the_source(descriptor):
        if ".a.json." in os.readlink(f"/proc/self/fd/{descriptor}"):  # noqa: PTH115
            synced.wait(60)
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", slow_for_the_source)
    start(scenario, "b", radio, protocol="flow")
    counters, runner = source.daemon.node.counters, source.daemon.runner
    try:
        wait_for(lambda: counters.frames_received)
        used_slots = runner.used_slots
        wait_for(lambda: runner.used_slots > used_slots + 3)
        assert counters.frames_received == 1 and not read_state(state).epochs_heard
    finally:
        synced.set()
    wait_for(lambda: counters.frames_received > 1)
    assert read_state(state).epochs_heard


@pytest.mark.parametrize("protocol", ["spread", "flow"])
def test_status_names_an_unsigned_file_after_a_restart(
    line, start, radio, note, tmp_path, protocol
):
    scenario = line("ab", delivery=1)

    def files_of_a_life(out, until=lambda sink: True):
        sink = start(scenario, "b", radio, out=tmp_path / out, protocol=protocol)
        wait_for(lambda: until(sink))
        sink.stop(), sink.wait()
        return [(file.name, file.state) for file in sink.daemon.status().files]

    source = start(scenario, "a", radio, send=(note,), protocol=protocol)
    held = files_of_a_life("out", lambda sink: sink.daemon.status().outcomes)
    source.stop(), source.wait()
    assert files_of_a_life("out") == held == [(note.name, "held")]
    assert files_of_a_life("elsewhere") == []


def test_a_scenario_sets_the_quota_and_the_flag_overrides_it(line, start, radio, note):
    scenario = line("ab", extra="[files]\nquota_mb = 0.001")
    with pytest.raises(InputError, match="free of 1,000"):
        start(scenario, "a", radio, send=(note,))
    with pytest.raises(InputError, match="free of 2,000"):
        start(scenario, "a", radio, send=(note,), quota_mb=0.002)
    with pytest.raises(InputError, match=r"files\.quota_mb: expected a number from 0"):
        line("ab", extra="[files]\nquota_mb = -1")
