"""The distribution as users get it: a wheel built from the sdist, run away from the checkout."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from firmware.coding import available_kernels
from tests.support.builds import PACKAGES, PROJECT, copy_project
from tests.support.compiled import outcomes

KERNEL = "from firmware.coding import KERNEL; print(KERNEL)"


def install_from_sdist(folder, **variables):
    """Returns the folder where the wheel is unpacked."""
    pytest.importorskip("build")
    copy_project(folder / "source")
    command = [sys.executable, "-m", "build", "--no-isolation"]
    subprocess.run(command, cwd=folder / "source", env=os.environ | variables, check=True)
    with zipfile.ZipFile(next(folder.glob("source/dist/*.whl"))) as wheel:
        wheel.extractall(folder / "installed")
    return folder / "installed"


def run_installed(installed, *arguments, **variables):
    """-S keeps an editable install from supplying the checkout's files."""
    search_path = os.pathsep.join([str(installed), sysconfig.get_path("platlib")])
    return subprocess.run(
        [sys.executable, "-S", *arguments],
        cwd=installed.parent,
        env=os.environ | {"PYTHONPATH": search_path, "ALOHAMESH_KERNEL": ""} | variables,
        capture_output=True,
        text=True,
    )


def files_in(folder):
    found = (file for package in PACKAGES for file in (folder / package).rglob("*"))
    return {f.relative_to(folder) for f in found if f.is_file() and f.suffix not in (".c", ".h")}


def test_the_wheel_is_complete_and_compiled_and_runs_as_the_source_does(tmp_path):
    """One test, as the build is slow."""
    pytest.importorskip("firmware.coding._native", reason="needs a C compiler")
    installed = install_from_sdist(tmp_path, MYPYC_OPT_LEVEL="0")
    assert files_in(tmp_path / "source") - files_in(installed) == set()
    assert run_installed(installed, "-c", KERNEL).stdout == f"{available_kernels()[0]}\n"
    demo = run_installed(installed, "-m", "alohamesh", "demo", "--json")
    assert (demo.returncode, demo.stderr) == (0, "")
    assert (tmp_path / json.loads(demo.stdout)["report"]).stat().st_size > 10_000

    compiled = run_installed(installed, PROJECT / "tests/support/compiled.py", PROJECT)
    assert compiled.returncode == 0, compiled.stderr
    modules, *results = compiled.stdout.splitlines()
    assert modules.endswith(".so")
    assert results == list(outcomes(PROJECT))

    refused = run_installed(installed, "-m", "alohamesh", "demo", ALOHAMESH_KERNEL="mmx")
    assert refused.returncode == 2
    assert refused.stderr.startswith("Error: ALOHAMESH_KERNEL: 'mmx' cannot run here")


def test_without_a_compiler_numpy_takes_over_and_says_so_once(tmp_path):
    result = run_installed(install_from_sdist(tmp_path, CC="false"), "-c", KERNEL)
    assert result.stdout == "numpy\n"
    assert result.stderr.count("the C extension is missing") == 1


def test_no_pattern_repeats_a_group_possessively():
    """Debian 12's Python 3.11.2 matches those wrongly. An atomic group does the same job."""
    possessive = re.compile(r"(?<!\\)[)}][*+?]\+")
    sources = (path for package in PACKAGES for path in (PROJECT / package).rglob("*.py"))
    assert not [path for path in sources if possessive.search(path.read_text("utf-8"))]
