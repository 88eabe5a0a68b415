import io
import json
import os
import shutil
import subprocess
import tarfile

import pytest
from click.testing import CliRunner

from alohamesh.cli import main
from controller.deploy import Deployment, ServiceOptions
from controller.deploy.archives import package_files, unpack
from controller.deploy.hosts import instance_name
from controller.scenario import parse_scenario
from firmware.errors import InputError
from tests.support.lab import line_scenario, running_lab
from tests.support.sshd import ssh_host

AWKWARD = 'b "50%" $HOME; \\x'
RADIO = '[radio]\nurl = "udp://127.255.255.255:47000"\nslot_ms = 5\n'


def hosts(**by_node):
    return "".join(f"[nodes.{json.dumps(n)}]\nhost = '{host}'\n" for n, host in by_node.items())


def test_a_lab_is_installed_started_used_stopped_and_collected_over_ssh(tmp_path):
    (tmp_path / "lab.key").write_text("k" * 32)
    places = hosts(**{"a": "pi", AWKWARD: "pi", "c": "pi", "d": "unplugged"})
    extra = f'{RADIO}[security]\nkey_file = "lab.key"\n{places}'
    scenario = line_scenario(["a", AWKWARD, "c", "d"], sinks=["c"], extra=extra)
    with ssh_host(tmp_path / "host") as host, running_lab(tmp_path, scenario) as lab:

        def run(*arguments, status=0):
            options = ("--ssh-config", host.config)
            return lab.run(*arguments, *options, status=status, inside=host.inside)

        steps = run("deploy", "--capture", status=1)["steps"]
        assert [(step["host"], step["action"], step["error"]) for step in steps[:3]] == [
            ("pi", action, None) for action in ("install", "configure", "start")
        ]
        assert len(steps) == 4 and "Connection refused" in steps[3]["error"]
        assert (host.home / "alohamesh/nodes/a/key").stat().st_mode & 0o777 == 0o600
        assert list(host.home.glob("alohamesh/venv/lib/*/site-packages/firmware/coding/*.so"))

        data = lab.file("f.bin", 3000)
        assert run("send", "f.bin")["complete"]
        reports = run("status", status=1)["nodes"]
        assert [report["status"] and report["status"]["role"] for report in reports] == [
            *("source", "relay", "sink", None)
        ]

        run("deploy", "stop", "collect", "--only", "c")
        collected = tmp_path / "collected/c"
        assert (collected / "received/f.bin").read_bytes() == data
        assert "received f.bin (3,000 bytes)" in (collected / "node.log").read_text()
        assert next(collected.glob("captures/*.pcapng")).stat().st_size > len(data)
        assert "refused" in run("status", status=1)["nodes"][2]["error"]

        on_host = [*host.inside, host.home / "alohamesh/venv/bin/alohamesh"]
        own = host.home / "alohamesh/nodes/a/scenario.toml"
        how = {"env": {"HOME": host.home}, "capture_output": True, "text": True}
        assert subprocess.run([*on_host, "selftest"], **how).stdout.startswith("radio   pass")
        assert "this needs numpy" in subprocess.run([*on_host, "plan", own], **how).stderr
        assert disk_bytes(host.home, without=("pip", "setuptools", "pkg_resources")) < 40e6


def disk_bytes(folder, without):
    excluded = [f"--exclude=site-packages/{name}" for name in without]
    return int(subprocess.check_output(["du", "-sB1", *excluded, folder]).split()[0])


def test_systemd_accepts_the_units(line, tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze")
    scenario = line(["a", AWKWARD], extra=RADIO + hosts(**{"a": "pi", AWKWARD: "pi"}))
    options = ServiceOptions(capture=True, slot_ms=20, clock="system", impose_links=False)
    (step,) = Deployment(scenario, options).steps(["configure"])
    for name, text in step.units.items():
        (tmp_path / name).write_text(text)

    def verify():
        command = ["systemd-analyze", "--user", "verify", *(tmp_path / n for n in step.units)]
        environment = {"PATH": os.environ["PATH"], "HOME": tmp_path, "XDG_RUNTIME_DIR": tmp_path}
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        return result.returncode, result.stderr

    assert "not executable" in verify()[1]
    (program := tmp_path / "alohamesh/venv/bin/alohamesh").parent.mkdir(parents=True)
    program.touch(0o755)
    assert len(step.units) == 2 and verify() == (0, "")


def test_a_dry_run_needs_no_ssh_and_shows_no_key(line, monkeypatch):
    monkeypatch.setenv("PATH", "")
    scenario = line("abc", key="s3", extra=RADIO + hosts(a="one", c="two"))
    for form in ([], ["--json"]):
        result = CliRunner().invoke(main, ["deploy", str(scenario.path), "--dry-run", *form])
        assert result.exit_code == 0 and "for want of a host: b" in result.stderr
        assert "--out=received" in result.stdout and "s3s3" not in result.stdout
    steps = json.loads(result.stdout)["steps"]
    assert [step["host"] for step in steps] == ["one", "two"] * 3


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (RADIO, "no host for a, b"),
        (hosts(a="pi"), "node 'a' has no radio"),
        (RADIO + hosts(a="-oProxyCommand=true"), "expected an ssh destination"),
        (RADIO + hosts(a="pi") + 'control = "pi:9000"', "beyond loopback needs a key"),
        (RADIO + hosts(a="x", b="y") + 'radio = "kiss:///dev/null"', "different frame sizes"),
        (f'{RADIO}{hosts(a="x")}control = "9"\n{hosts(b="x")}control = "9"', "share port 9"),
    ],
)
def test_bad_labs_are_refused_before_any_host_is_touched(line, extra, message):
    with pytest.raises(InputError, match=message):
        Deployment(line("ab", extra=extra)).steps(["configure"])


def test_each_node_is_given_its_quota(line):
    extra = f"{RADIO}[files]\nquota_mb = 20\n{hosts(a='pi', b='pi')}quota_mb = 0"
    (step,) = Deployment(line("ab", extra=extra)).steps(["configure"])
    texts = {name: step.files[f"alohamesh/nodes/{name}/scenario.toml"].decode() for name in "ab"}
    quotas = [parse_scenario(text).updates.of(name).quota_mb for name, text in texts.items()]
    assert quotas == [20, 0]


def test_different_names_never_share_a_folder(line):
    names = ["a b", "a_b", "a/b", "a-b", "..", "é", "è"]
    instances = {instance_name(line(names), name) for name in names}
    assert len(instances) == len(names)
    assert all(name.isascii() and name.replace("-", "_").isidentifier() for name in instances)


def test_the_package_holds_sources_and_nothing_built():
    _, files = package_files(None)
    assert {"source/setup.py", "source/firmware/coding/native/module.c"} < files.keys()
    assert not [name for name in files if name.endswith((".so", ".pyc"))]


def test_a_collected_archive_cannot_write_outside_its_folder(tmp_path):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        link = tarfile.TarInfo("link")
        link.type, link.linkname = tarfile.SYMTYPE, str(tmp_path)
        archive.addfile(link)
        for name in ("../up", f"{tmp_path}/absolute", "link/through"):
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    buffer.seek(0)
    unpack(buffer, tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert sum(path.is_file() for path in (tmp_path / "out").rglob("*")) == 3
