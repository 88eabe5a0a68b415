import json
import re
import subprocess
import sys
import tomllib
from random import Random

import pytest
from click.testing import CliRunner

from alohamesh.cli import main
from tests.support.emulations import line_text
from tests.support.lab import wait_for

GENERATION_BYTES = 8 * 200
FIRST_BLOCK_BYTES = GENERATION_BYTES - 8 - 1 - 41 - len("data.bin")
"""What is left beside the block's header, its kind and the file's header."""


def emulate(*arguments):
    return CliRunner().invoke(main, ["emulate", *map(str, arguments)])


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "line.toml"
    path.write_text(line_text("abcd", sinks="cd"))
    return path


def send(scenario, folder, content, *options, name="data.bin"):
    (folder / name).write_bytes(content)
    return emulate(scenario, "--send", folder / name, "--out", folder / "out", *options)


def copies(folder):
    out = folder / "out"
    return {str(p.relative_to(out)): p.read_bytes() for p in out.rglob("*") if p.is_file()}


@pytest.mark.parametrize("tuning", ["local", "planned", "fixed"])
@pytest.mark.parametrize(
    "length",
    [0, 1, FIRST_BLOCK_BYTES, FIRST_BLOCK_BYTES + 1, GENERATION_BYTES, GENERATION_BYTES + 1],
)
def test_files_around_the_edges_arrive_identical(scenario, tmp_path, length, tuning):
    content = Random(length).randbytes(length)
    outcome = send(scenario, tmp_path, content, "--tuning", tuning, "--json")
    assert json.loads(outcome.stdout)["complete"]
    assert copies(tmp_path) == {"c/data.bin": content, "d/data.bin": content}


@pytest.mark.parametrize("zeros", [0, 300_000])
@pytest.mark.parametrize(
    ("protocol", "words_of_protocol"), [("flow", "of the model rate"), ("auto", "the source knew")]
)
def test_a_megabyte_arrives_identical(scenario, tmp_path, zeros, protocol, words_of_protocol):
    scenario.write_text(scenario.read_text().split("[coding]")[0])
    content = Random(1).randbytes(1_000_000 - zeros) + bytes(zeros)
    outcome = send(scenario, tmp_path, content, "--protocol", protocol, name="a [b] é.bin")
    assert copies(tmp_path) == {"c/a [b] é.bin": content, "d/a [b] é.bin": content}
    for words in (
        "a [b] é.bin, digest verified",
        words_of_protocol,
        "Byte efficiency",
        "collided",
    ):
        assert words in outcome.stdout


@pytest.mark.parametrize("network", ["roofnet-1m", "roofnet-11m", "grenoble", "leipzig"])
@pytest.mark.parametrize(("protocol", "length"), [("flow", 250_000), ("auto", 100_000)])
def test_a_file_crosses_each_measured_network(shared, tmp_path, network, protocol, length):
    """Flow's file is two full generations and part of a third."""
    scenario = shared / "reference" / "real" / f"{network}.toml"
    content = Random(1).randbytes(length)
    assert send(scenario, tmp_path, content, "--protocol", protocol).exit_code == 0
    sinks = tomllib.loads(scenario.read_text())["multicast"]["sinks"]
    assert copies(tmp_path) == {f"{sink}/data.bin": content for sink in sinks}


def test_the_seed_decides_the_run(scenario):
    runs = [
        emulate(scenario, "--slots", 3000, "--seed", seed, "--json").stdout for seed in (1, 1, 2)
    ]
    assert runs[0] == runs[1]
    assert json.loads(runs[0])["access"] != json.loads(runs[2])["access"]


def test_running_out_of_slots_says_which_sink_lacks_what(scenario, tmp_path):
    outcome = send(scenario, tmp_path, bytes(100_000), "--slots", 200, "--json")
    assert outcome.exit_code == 1
    result = json.loads(outcome.stdout)
    assert (result["complete"], result["slots"]) == (False, 200)
    assert "sink d has" in outcome.stderr
    assert "of 100,000 bytes, and lacks" in outcome.stderr
    assert copies(tmp_path) == {}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("'d']", "'e']", "'e'"),
        ("delivery = 0.9", "delivery = 1.9", "1.9"),
        ('to = "d", delivery = 0.9', 'to = "d", delivery = 0.9, back = 0', "answer"),
        ('from = "c", to = "d"', 'from = "x", to = "d"', "reach"),
        ("[network]", "[network", "line 5: not valid TOML: '[network' lacks its closing ]"),
        ("[coding]", "[radio]\nframe_size = 95\n[coding]", "cannot hold"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(scenario, old, new, words):
    scenario.write_text(scenario.read_text().replace(old, new))
    outcome = emulate(scenario, "--slots", 10)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    (message,) = outcome.stderr.splitlines()
    assert "line.toml" in message
    assert words in message


def test_a_missing_file_or_method_is_bad_input(scenario, tmp_path):
    missing = emulate(scenario, "--send", tmp_path / "nope", "--out", tmp_path / "out")
    unknown = emulate(scenario, "--slots", 10, "--tuning", "lokal")
    assert (missing.exit_code, unknown.exit_code) == (2, 2)
    assert "nope: No such file" in missing.stderr
    assert "the methods are local, planned" in unknown.stderr


@pytest.mark.parametrize(
    ("probability", "words"),
    [(0, "a rate of 0"), (1, "a rate of 0"), ("{ a = 0.5, b = 0.3, c = 0 }", "give c a little")],
)
def test_hopeless_fixed_probabilities_run_with_a_warning(scenario, probability, words):
    scenario.write_text(line_text(probability=probability))
    outcome = emulate(scenario, "--slots", 100, "--tuning", "fixed")
    assert outcome.exit_code == 0
    assert words in outcome.stderr


def test_a_saved_plan_does_not_silently_replace_another_tuning(scenario, tmp_path):
    plan = tmp_path / "plan.json"
    CliRunner().invoke(main, ["plan", str(scenario), "--save", str(plan)])
    outcome = emulate(scenario, "--slots", 10, "--plan", plan, "--tuning", "dual")
    assert outcome.exit_code == 2
    assert "--plan is for planned or fixed tuning, not dual" in outcome.stderr


def test_something_in_the_way_of_a_copy_is_refused_before_the_run(scenario, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/d").touch()
    outcome = send(scenario, tmp_path, b"x")
    assert (outcome.exit_code, "out/d: cannot make" in outcome.stderr) == (2, True)
    (tmp_path / "out/c/data.bin").mkdir(parents=True)
    outcome = send(scenario, tmp_path, b"x")
    assert (outcome.exit_code, "out/c/data.bin: a sink's copy" in outcome.stderr) == (2, True)


def test_a_run_too_short_to_measure_says_so(scenario):
    short, enough = (emulate(scenario, "--slots", slots).stdout for slots in (10, 3000))
    assert "has decoded nothing" in short and "give more --slots" in short
    assert "kept up" in enough and "give more --slots" not in enough


def test_a_run_far_below_its_plan_says_so_and_why(scenario):
    scenario.write_text(line_text().replace("probability = ", "probability = 0.02 # "))
    timid = emulate(scenario, "--slots", 3000, "--tuning", "fixed").stdout
    assert "far below the plan: the given probabilities allow only" in timid
    assert "of plan --method running" in timid and "model rate" not in timid
    assert "give more --slots" not in timid

    scenario.write_text(line_text(extra="[transport]\nwindow = 1"))
    stalled = emulate(scenario, "--slots", 3000, "--tuning", "planned").stdout
    assert "far below the plan: no one had asked for" in stalled and "allow only" not in stalled

    scenario.write_text(line_text("ab", sinks="b"))
    assert "far below" not in emulate(scenario, "--slots", 1000, "--tuning", "planned").stdout


def test_a_shortfall_names_the_links_with_no_way_back(scenario):
    links = ", ".join(
        f'{{from="{i}", to="{j}", delivery=0.9, back=0}}' for i, j in ("ab", "bc", "ca")
    )
    scenario.write_text(
        f'[multicast]\nsource = "a"\nsinks = ["c"]\n[network]\nlinks = [{links}]\n'
        "[coding]\ngeneration_size = 8\n[parameters.local]\nreport_worth = 1000\n"
    )
    summary = " ".join(emulate(scenario, "--slots", 3000).stdout.split())
    assert "tuning ended with allow only" in summary and "no way back (a to b, b to c)" in summary


def test_throughput_is_no_share_of_the_rate_of_a_network_that_changed(scenario):
    event = '[[events]]\nslot = 300\nlink = { from = "a", to = "b", delivery = 0.2 }'
    scenario.write_text(line_text(extra=event))
    before, after = (emulate(scenario, "--slots", slots).stdout for slots in (300, 400))
    assert "model rate" in before and "the network changed" not in before
    assert all(int(share) <= 100 for share in re.findall(r"(\d+)% of the model", before))
    assert "its model rate ended at" in after and "% of the model rate" not in after


def test_sigterm_leaves_no_partial_file(scenario, tmp_path):
    (file := tmp_path / "data.bin").write_bytes(bytes(20_000_000))
    options = [scenario, "--send", file, "--out", tmp_path / "out", "--json"]
    command = [sys.executable, "-m", "alohamesh", "emulate", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            wait_for(lambda: any(copies(tmp_path).values()))
        finally:
            process.terminate()
        assert json.load(process.stdout) == {"error": "interrupted"}
    assert copies(tmp_path) == {}


RESTART = '[[events]]\nslot = 300\nreboot = "d"'


@pytest.mark.parametrize(
    ("setting", "protocol", "status"),
    [
        ("", "spread", 0),
        ("[coding]\ngeneration_size = 8\nsymbol_size = 200", "spread", 0),
        ("[coding]\ngeneration_size = 64\nsymbol_size = 200", "flow", None),
        ("[coding]\ngeneration_size = 8\nsymbol_size = 200\n[transport]\nwindow = 2", "flow", 1),
    ],
)
def test_auto_loses_a_file_to_a_restart_only_under_settings_that_spread_lacks(
    scenario, tmp_path, setting, protocol, status
):
    network = scenario.read_text().split("[coding]")[0].replace('"flow"', '"auto"')
    scenario.write_text(f"{network}{setting}\n{RESTART}")
    outcome = send(scenario, tmp_path, Random(1).randbytes(20_000), "--json")
    assert json.loads(outcome.stdout)["protocol"] == protocol
    assert status in (None, outcome.exit_code)
