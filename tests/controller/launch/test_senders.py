"""Any running node sends: to whom it names, out of turn, or not after all."""

import json

import pytest
from click.testing import CliRunner

from alohamesh.cli import main
from controller.monitor.client import find_node
from controller.scenario.newcomer import load_as_newcomer
from firmware.errors import InputError
from hil.capture.replay.run import replay
from hil.objects.signing import write_key_pair
from hil.runner.pace import Pace
from tests.support.lab import wait_for

SHORT_FRAMES = "[radio]\nframe_size = 200"


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


@pytest.fixture
def large(tmp_path):
    (path := tmp_path / "large").write_bytes(bytes(2_000_000))
    return path


def test_files_of_one_name_from_two_senders_are_both_kept(line, start, radio, note, tmp_path):
    scenario = line("abc", sinks="all")
    for name in "ab":
        start(scenario, name, radio, out=tmp_path / name)
    sender = start(scenario, "c", radio, send=(note,))
    (other := tmp_path / "other").mkdir()
    (other / note.name).write_text("from b")
    assert (
        invoke("send", scenario.path, other / note.name, "--from", "b", "--to", "a").exit_code == 0
    )
    sender.wait()
    assert sender.failure is None
    assert (tmp_path / "a/b/note.txt").read_text() == "from b"
    for copy in ("a/c/note.txt", "b/c/note.txt"):
        assert (tmp_path / copy).read_bytes() == note.read_bytes()


def test_a_named_node_with_nowhere_to_keep_a_file_refuses_it(line, start, radio, note):
    start(line("ab"), "a", radio)
    sender = start(line("ab"), "b", radio, send=(note,), to=("a",))
    sender.wait()
    assert sender.failure.startswith("sink a lacks note.txt")


def test_an_urgent_file_overtakes_one_that_is_then_cancelled(
    line, start, radio, note, large, tmp_path
):
    scenario = line("ab", extra=SHORT_FRAMES)
    start(scenario, "a", radio), start(scenario, "b", radio, out=tmp_path / "out")
    source, sink = (find_node(scenario, name) for name in "ab")
    assert invoke("send", scenario.path, large, "--no-wait").exit_code == 0
    assert invoke("send", scenario.path, note, "--urgent").exit_code == 0
    wait_for(lambda: sink.status().files[0].seconds_left)

    roll = json.loads(invoke("status", scenario.path, "--via", "a", "--json").stdout)
    arriving, held = roll["nodes"][1]["files"]
    assert (held["name"], held["state"], arriving["name"]) == ("note.txt", "held", "large")
    assert arriving["seconds_left"] > 30 and 0 < arriving["done_bytes"] < 200_000

    assert invoke("send", scenario.path, "large", "--cancel").exit_code == 0
    assert source.status().outcomes[-1].failure == "large was cancelled"
    wait_for(lambda: "withdrew it" in "".join(sink.status().notices))
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["note.txt"]
    again = invoke("send", scenario.path, "large", "--cancel")
    assert again.exit_code == 1 and "no such file to cancel" in again.stderr


def test_a_newcomer_sends_and_is_sent_to_by_name(line, start, radio, note, tmp_path):
    scenario, key = line("ab", key="k"), tmp_path / "scenario.key"
    start(scenario, "a", radio, out=tmp_path / "a")
    alone = load_as_newcomer(None, "z", {"security.key_file": str(key)})
    start(alone, "z", radio, out=tmp_path / "z")
    to_newcomer = invoke("send", scenario.path, note, "--to", "z")
    assert to_newcomer.exit_code == 0 and "the scenario has no node 'z'" in to_newcomer.stderr
    assert invoke("send", note, "--from", "z", "--key", key, "--to", "a").exit_code == 0
    for copy in ("z/note.txt", "a/z/note.txt"):
        assert (tmp_path / copy).read_bytes() == note.read_bytes()
    to_all = invoke("send", note, "--from", "z", "--key", key, "--json")
    assert json.loads(to_all.stdout)["complete"] is None


@pytest.mark.parametrize(
    ("count", "message"), [(33, "at most 32 recipients"), (32, "cannot hold spread's header")]
)
def test_too_many_names_are_refused_and_the_node_runs_on(line, start, radio, note, count, message):
    scenario = line("ab", extra="[radio]\nframe_size = 95")
    start(scenario, "a", radio)
    result = invoke("send", scenario.path, note, *(f"--to={number}" for number in range(count)))
    assert result.exit_code == 1 and message in result.stderr
    assert find_node(scenario, "a").status().progress is None


def test_a_newcomer_takes_a_file_of_settings_alone(tmp_path):
    (path := tmp_path / "site.toml").write_text(f'[multicast]\nnetwork = "farm"\n{SHORT_FRAMES}')
    scenario = load_as_newcomer(path, "z")
    assert (scenario.network_name, scenario.radio.frame_bytes) == ("farm", 200)
    path.write_text('[multicast]\nsinks = "all"')
    with pytest.raises(InputError, match=r"line 2: multicast.sinks: this needs a \[network\]"):
        load_as_newcomer(path, "z")


def test_the_time_left_follows_the_pace_and_grows_in_a_stall():
    pace = Pace()
    pace.note({"f": 5000}, 0.0)
    assert pace.seconds_left("f", 4000, 1.0) is None
    pace.note({"f": 6000}, 10.0)
    assert [pace.seconds_left("f", 3000, now_s) for now_s in (10.0, 20.0)] == [30, 60]


def test_replay_takes_no_message_of_a_roll_call_for_a_file(line, start, radio, note, tmp_path):
    scenario, capture = line("ab", delivery=1), tmp_path / "b.pcapng"
    asker = start(scenario, "a", radio, send=(note,), stay=True)
    sink = start(scenario, "b", radio, out=tmp_path / "out", capture=capture)
    wait_for((tmp_path / "out" / note.name).exists)
    invoke("status", scenario.path, "--via", "a", "--wait", 0.01)
    wait_for(lambda: "b" in asker.daemon.call_roll(afresh=False))
    sink.stop(), sink.wait()
    result = replay(capture, out=tmp_path / "again")
    assert result.failure is None and [file.name for file in result.files] == [note.name]
    assert [path.name for path in (tmp_path / "again/b").iterdir()] == [note.name]


def test_status_names_a_signed_file_once_and_by_its_place(line, start, radio, note, tmp_path):
    write_key_pair(tmp_path / "operator")
    scenario = line("ab", extra='[security]\nsign_with = "operator"', sinks="all")
    alone = load_as_newcomer(None, "z", {"security.trust": str(tmp_path / "operator.pub")})
    newcomer = start(alone, "z", radio, out=tmp_path / "z")
    start(scenario, "a", radio, send=(note,), impose_links=False)
    wait_for(lambda: newcomer.daemon.status().outcomes)
    assert [file.name for file in newcomer.daemon.status().files] == ["a/note.txt"]
