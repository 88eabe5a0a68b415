"""A short, seeded pass over every target; and proof that the fuzzer notices faults."""

import ctypes
import itertools
import re

import pytest
from click.testing import CliRunner

from firmware.errors import InputError
from tests.fuzz.__main__ import main
from tests.fuzz.engine import Limits, fuzz
from tests.fuzz.target import Target
from tests.fuzz.targets import TARGETS

QUICK = Limits(inputs=10, input_s=20)


@pytest.mark.parametrize("name", TARGETS)
def test_a_short_pass_finds_nothing(name):
    report = fuzz(TARGETS[name], QUICK)
    assert not {fault: finding.detail for fault, finding in report.findings.items()}
    assert report.accepted, "the target refuses even its seeds"


def planted(fault):
    """A parser of counts that is sound but for a negative one."""

    def parse(data):
        if not re.fullmatch(rb"count -?\d{1,9}", data):
            raise InputError("not a count")
        if b"-" in data:
            fault()

    return Target(parse, lambda: [b"count 3"], InputError)


def hang_behind_a_handler():
    try:
        for _ in itertools.count():
            pass
    except Exception:
        pass


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (lambda: [][0], "IndexError in tests/fuzz/test_fuzzer.py"),
        (hang_behind_a_handler, "Hang in tests/fuzz/test_fuzzer.py"),
        (lambda: bytes(300 << 20), "MemoryError in tests/fuzz/test_fuzzer.py"),
        (lambda: ctypes.string_at(0), "the process ended with SIGSEGV"),
    ],
    ids=["exception", "hang", "memory", "crash"],
)
def test_a_planted_fault_is_found_with_its_input(fault, complaint):
    report = fuzz(planted(fault), Limits(inputs=150, input_s=0.05))
    found = [data for name, (data, _) in report.findings.items() if name.startswith(complaint)]
    assert found and all(data.startswith(b"count -") for data in found)


def test_the_command_keeps_a_finding_and_replays_it(tmp_path, monkeypatch):
    monkeypatch.setitem(TARGETS, "planted", planted(lambda: [][0]))
    for data, status in ((b"count 1", 0), (b"count -1", 1)):
        (tmp_path / "input").write_bytes(data)
        options = ["--replay", str(tmp_path / "input"), "--out", str(tmp_path / "out")]
        assert CliRunner().invoke(main, ["plant*", *options]).exit_code == status
    assert [path.read_bytes() for path in (tmp_path / "out").iterdir()] == [b"count -1"]
    assert "no target 'nothing'" in CliRunner().invoke(main, ["nothing"]).output
