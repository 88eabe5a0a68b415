import pytest
from click.testing import CliRunner
from msgspec import Raw, msgpack

from alohamesh.cli import main
from firmware import RELEASE
from firmware.errors import InputError
from firmware.node import Node
from firmware.wire import v1 as wire
from firmware.wire.v1 import with_checksum
from hil.capture import records as kinds
from hil.capture.replay import rerun
from hil.capture.replay.run import replay
from hil.capture.storage.reader import Capture
from hil.emulator.hooks import Delay, Hooks
from tests.support.arm64 import Arm64Python
from tests.support.captures import (
    FORK,
    KEY,
    KEYED,
    RELEASED_CAPTURES,
    RELEASED_KEY,
    REPEATABLE_CAPTURES,
    SAMPLE,
    SAMPLE_FILE,
    alter,
    frames,
    record,
    run_tool,
    split_by_node,
    write,
)

REBOOTS = "".join(
    f'[[events]]\nslot = {slot}\nreboot = "{node}"\n'
    for slot, node in ((60, "b"), (90, "c"), (120, "a"))
)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return record(tmp_path_factory.mktemp("run"))


def recovered(out):
    return {str(p.relative_to(out)): p.read_bytes() for p in out.rglob("*") if p.is_file()}


def at_both_sinks(data):
    return {"c/data.bin": data, "d/data.bin": data}


def a_data_frame(path, **wanted):
    found = [r for r in frames(path, **wanted) if wire.decode(r.frame).packet]
    return found[len(found) // 2]


class Mischief(Hooks):
    def on_receive(self, slot, sender, node, frame):
        damaged = frame[:-9] + bytes([frame[-9] ^ 1]) + frame[-8:]
        return {0: damaged, 1: frame[:15], 2: Delay(frame, 9), 3: b""}.get(slot % 23, frame)


@pytest.mark.parametrize("tuning", ["local", "fixed", "central", "dual"])
def test_a_replay_is_identical_and_recovers_the_file(tmp_path, tuning):
    run = record(tmp_path, tuning=tuning)
    result = replay(run.path, out=tmp_path / "out")
    assert (result.identical, result.failure, result.other_firmware) == (True, None, False)
    nodes = (station.node for station in run.emulation.emulator.stations.values())
    assert result.transmissions == sum(node.counters.frames_sent for node in nodes)
    assert recovered(tmp_path / "out") == at_both_sinks(run.sent)


@pytest.mark.parametrize(
    ("scenario", "key"),
    [(FORK, None), (KEYED, KEY), (KEYED, None)],
    ids=["plain", "key", "keyless"],
)
def test_reboots_and_damaged_frames_replay_too(tmp_path, scenario, key):
    run = record(tmp_path, scenario + REBOOTS, hooks=[Mischief()])
    assert {r.dropped for r in frames(run.path)} >= {
        "malformed",
        "corrupt" if scenario is FORK else "bad_tag",
    }
    result = replay(run.path, out=tmp_path / "out", key=key)
    assert (result.identical, result.failure) == (True, None)
    assert result.tags_unchecked == (scenario is KEYED and key is None)
    assert recovered(tmp_path / "out") == at_both_sinks(run.sent)


def test_side_channel_status_and_rejected_blocks_replay(tmp_path):
    class Obstacle(Hooks):
        def on_slot(self, slot):
            (tmp_path / "live" / "d").write_text("a file where the sink's folder should be")

    run = record(tmp_path, free_flush=True, hooks=[Obstacle()])
    assert {kinds.Status, kinds.Reject} <= {type(one) for one in Capture(run.path)}
    assert replay(run.path).identical


def test_slots_with_several_frames_or_none_replay(tmp_path):
    arcs = """hyperarcs = [
      { from = "a", to = ["b"], rate = 2.5 }, { from = "b", to = ["a", "c", "d"], rate = 0.5 },
    ]"""
    run = record(tmp_path, FORK.replace("[access]", f"{arcs}\n[access]"), tuning="planned")
    assert frames(run.path, position=2)
    assert any(isinstance(one, kinds.Silence) for one in Capture(run.path))
    assert replay(run.path).identical


def test_drifting_clocks_replay(tmp_path):
    run = record(tmp_path, FORK + "[clocks]\ndrift_ppm = 100\nrandom_start = true\n")
    assert any(heard.arrival_ns for heard in frames(run.path))
    assert replay(run.path).identical


@pytest.mark.parametrize("scenario", [KEYED, FORK], ids=["other", "none"])
def test_a_wrong_key_is_bad_input(tmp_path, scenario):
    with pytest.raises(InputError, match="another key, or none"):
        replay(record(tmp_path, scenario).path, key=bytes(32))


@pytest.mark.parametrize(
    ("scenario", "key", "decodes"),
    [(KEYED, KEY, True), (KEYED, None, True), (KEYED, bytes(32), False), (FORK, KEY, False)],
    ids=["right", "not given", "wrong", "unsigned"],
)
def test_with_a_key_only_sniffed_frames_that_fit_it_are_decoded(tmp_path, scenario, key, decodes):
    sent = frames(record(tmp_path, scenario).path, outbound=True)
    path = write(tmp_path / "sniffed", (kinds.FrameRecord("", 0, r.frame) for r in sent))
    result = replay(path, out=tmp_path / "out", key=key)
    assert bool(recovered(tmp_path / "out")) == (result.failure is None) == decodes


@pytest.mark.parametrize("outbound", [True, False])
@pytest.mark.parametrize(
    ("byte", "mend_checksum", "field"),
    [
        (0, False, "version"),
        (7, True, "sequence"),
        (-5, False, "symbol"),
        (-5, True, "symbol"),
        (-1, False, "checksum"),
    ],
)
def test_one_altered_frame_is_pinpointed(run, tmp_path, outbound, byte, mend_checksum, field):
    victim = a_data_frame(run.path, node="b" if outbound else "c", outbound=outbound)
    path = alter(run.path, tmp_path / "altered.pcapng", victim.packet, byte, mend_checksum)
    result = replay(path, out=tmp_path / "out")
    (found,) = result.differences
    assert (found.node, found.slot, found.field) == (victim.node, victim.slot, field)
    assert (found.packet, found.altered, result.identical) == (victim.packet, True, False)
    assert recovered(tmp_path / "out") == at_both_sinks(run.sent)


@pytest.mark.parametrize("outbound", [True, False])
@pytest.mark.parametrize(("byte", "field"), [(-1, "tag"), (-15, "symbol")])
def test_an_altered_frame_is_pinpointed_without_the_key(tmp_path, outbound, byte, field):
    run = record(tmp_path, KEYED)
    victim = a_data_frame(run.path, outbound=outbound)
    (found,) = replay(alter(run.path, tmp_path / "altered", victim.packet, byte)).differences
    assert (found.packet, found.field) == (victim.packet, field)


def test_an_altered_frame_is_pinpointed_in_one_nodes_capture(run, tmp_path):
    own = split_by_node(run.path, tmp_path)["c"]
    victim = a_data_frame(own, outbound=False)
    (found,) = replay(alter(own, tmp_path / "altered.pcapng", victim.packet, 30)).differences
    assert (found.node, found.slot, found.packet) == ("c", victim.slot, victim.packet)


@pytest.mark.parametrize(("outbound", "field"), [(True, "symbol"), (False, "dropped")])
def test_the_comparison_does_not_rest_on_digests(run, tmp_path, outbound, field):
    victim = a_data_frame(run.path, outbound=outbound)
    records = list(Capture(alter(run.path, tmp_path / "altered.pcapng", victim.packet, -5)))
    for one in records:
        if isinstance(one, kinds.FrameRecord):
            one.digest = b""
    first = replay(write(tmp_path / "bare.pcapng", records)).differences[0]
    assert (first.packet, first.field, first.altered) == (victim.packet, field, False)


def test_a_missing_transmission_shows(run, tmp_path):
    victim = a_data_frame(run.path, node="a", outbound=True)
    path = write(tmp_path / "less.pcapng", (r for r in Capture(run.path) if r != victim))
    (found,) = replay(path).differences
    assert found.node == "a"
    assert found.slot > victim.slot


@pytest.fixture
def later_release(monkeypatch):
    monkeypatch.setattr("firmware.protocols.flow.protocol.encode_probability", lambda _: 1)
    monkeypatch.setattr(rerun, "firmware_fingerprint", lambda: "a later one")


def test_another_release_is_not_comparable_and_its_files_come_out(run, tmp_path, later_release):
    result = CliRunner().invoke(main, ["replay", str(run.path), "--out", str(tmp_path / "out")])
    assert result.exit_code == 0
    assert "made by another release, not comparable" in result.stdout
    assert f"{RELEASE} flow" in result.stdout
    assert "probability_code" in result.stderr
    assert replay(run.path).identical is None
    assert recovered(tmp_path / "out") == at_both_sinks(run.sent)


@pytest.mark.parametrize("change", ["a byte", "a frame less"])
def test_an_altered_capture_of_another_release_still_fails(run, tmp_path, later_release, change):
    records = list(Capture(run.path))
    victim = records[records.index(a_data_frame(run.path, node="a", outbound=True))]
    if change == "a byte":
        victim.frame = with_checksum(victim.frame[:-5] + bytes([victim.frame[-5] ^ 1]))
    else:
        records.remove(victim)
    result = replay(write(tmp_path / "altered.pcapng", records))
    assert result.identical is False
    assert "differs" in result.failure


def test_a_configuration_that_no_longer_loads_costs_only_the_comparison(run, tmp_path):
    records = list(Capture(run.path))
    for boot in records[:4]:
        boot.config = Raw(msgpack.encode({"from": "another release"}))
    result = replay(write(tmp_path / "old.pcapng", records), out=tmp_path / "out")
    assert [found.field for found in result.differences] == ["config"] * 4
    assert recovered(tmp_path / "out") == at_both_sinks(run.sent)


def test_a_crash_is_recorded_and_reproduced(tmp_path, monkeypatch):
    def receive(self, raw, slot, arrival_ns=0, rssi_dbm=None):
        if slot > 50:
            raise ZeroDivisionError

    monkeypatch.setattr(Node, "receive", receive)
    with pytest.raises(ZeroDivisionError):
        record(tmp_path)
    (found,) = replay(tmp_path / "run.pcapng").differences
    assert "ZeroDivisionError" in found.detail
    assert found.packet == frames(tmp_path / "run.pcapng")[-1].packet


def test_a_cut_capture_is_identical_so_far_and_leaves_no_part_of_a_file(run, tmp_path):
    data = run.path.read_bytes()
    (path := tmp_path / "cut.pcapng").write_bytes(data[: len(data) // 2 | 1])
    assert replay(path).failure is None
    result = replay(path, out=tmp_path / "out")
    assert (result.identical, result.cut_short) == (True, True)
    assert "c lacks" in result.failure
    assert recovered(tmp_path / "out") == {}


def test_nodes_captures_replay_together_or_alone(run, tmp_path):
    own = split_by_node(run.path, tmp_path)
    assert replay(list(own.values()), out=tmp_path / "all").identical
    assert recovered(tmp_path / "all") == at_both_sinks(run.sent)
    assert replay(own["b"], out=tmp_path / "relay").identical
    assert recovered(tmp_path / "relay") == {"overheard/data.bin": run.sent}


def test_a_capture_saved_again_by_wireshark_still_gives_its_file(run, tmp_path):
    run_tool("editcap", "-a", "3:a note", run.path, tmp_path / "saved.pcapng")
    result = replay(tmp_path / "saved.pcapng", out=tmp_path / "out")
    assert (result.identical, result.failure) == (None, None)
    assert recovered(tmp_path / "out") == {"overheard/data.bin": run.sent}


@pytest.mark.parametrize("slots", [30, 500])
def test_an_endless_source_has_no_file_to_lack(tmp_path, slots):
    result = replay(record(tmp_path, slots=slots).path, out=tmp_path / "out")
    assert (result.identical, result.files, result.failure) == (True, (), None)


def test_a_sinks_name_cannot_lead_out_of_the_folder(tmp_path):
    run = record(tmp_path, FORK.replace('"c"', '"../c"'))
    replay(run.path, out=tmp_path / "out")
    assert set(recovered(tmp_path / "out")) == {"..%2Fc/data.bin", "d/data.bin"}


def test_the_stored_sample(tmp_path):
    result = replay(SAMPLE, out=tmp_path)
    assert recovered(tmp_path) == at_both_sinks(SAMPLE_FILE)
    assert result.nodes == ("a", "b", "c", "d")
    assert (result.identical, result.made_by) == (True, ("0.1.0 flow",))


@pytest.mark.parametrize("path", REPEATABLE_CAPTURES, ids=lambda path: path.name)
def test_what_the_first_release_recorded_is_repeated_bit_for_bit(path):
    result = replay(path, key=RELEASED_KEY if "key" in path.name else None)
    assert (result.identical, result.tags_unchecked, result.warnings) == (True, False, ())
    assert result.transmissions == len(frames(path, outbound=True)) > 0


@pytest.mark.parametrize(
    ("name", "key", "sinks"), [("local", None, "de"), ("local-key-drift", RELEASED_KEY, "")]
)
def test_the_first_release_s_local_tuning_is_not_comparable(tmp_path, name, key, sinks):
    (path,) = (path for path in RELEASED_CAPTURES if path.name == f"{name}.pcapng.gz")
    result = replay(path, key=key, out=tmp_path)
    assert set(recovered(tmp_path)) == {f"{sink}/data.bin" for sink in sinks}
    assert (result.identical, result.other_firmware, result.failure) == (None, True, None)
    assert "not comparable" in result.warnings[0]


def test_a_capture_replays_on_another_architecture(tmp_path):
    (tmp_path / "arm64").mkdir()
    arm64 = Arm64Python(tmp_path / "arm64")
    clocks = "[clocks]\ndrift_ppm = 50\nrandom_start = true\n"
    run = record(tmp_path, FORK + clocks, slots=2000, tuning="local")
    snippet = """
import sys, pathlib
from hil.capture.replay.run import replay
result = replay(pathlib.Path(sys.argv[1]))
print(result.failure or result.transmissions)
"""
    assert arm64.run(snippet, run.path).strip() == str(len(frames(run.path, outbound=True)))
