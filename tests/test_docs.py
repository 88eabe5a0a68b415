"""The manual is true: its commands and snippets run, its scenarios load and its links lead on."""

import os
import re
import shutil
import signal
import subprocess
import sys
import sysconfig
import tomllib
from contextlib import suppress
from pathlib import Path

import pytest

from alohamesh import load_scenario, parse_scenario

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
SET_UP = "python3 -m venv .venv && "
OUTSIDE_TOOLS = ("openssl", "tcpdump", "tshark")
RUNNERS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}
INTERNAL_IMPORT = re.compile(r"^\s*(from|import) (controller|hil|radio|firmware|alohamesh\.)", re.M)


def blocks(page, *languages):
    return [
        (language, re.sub(f"(?m)^{indent}", "", code))
        for indent, language, code in FENCE.findall(page.read_text(encoding="utf-8"))
        if language in languages
    ]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.name)


def run(command, folder):
    """Whatever the block leaves running, as when it fails half way, ends with it."""
    search_path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | {"PATH": search_path, "XDG_STATE_HOME": str(folder / "state")}
    log = folder / "block.log"
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        status = process.wait(timeout=300)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert status == 0, f"{command[-1]}\n{log.read_text(errors='replace')[-3000:]}"


@pytest.fixture
def scratch(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    return tmp_path


@each([page for page in PAGES if blocks(page, "toml", *RUNNERS)])
def test_the_blocks_work_in_page_order(path, scratch):
    found = blocks(path, "toml", *RUNNERS)
    if path.name == "tutorial.md":  # Its blocks make one shell session, and one script.
        found = [(name, "\n".join(code for _, code in blocks(path, name))) for name in RUNNERS]
        (scratch / ".venv/bin").mkdir(parents=True)
        (scratch / ".venv/bin/activate").touch()  # `run` puts this environment on the path.
    for language, code in found:
        if language == "toml":
            if "multicast" in tomllib.loads(code):
                parse_scenario(code, scratch / "scenario.toml")
        elif not code.startswith(SET_UP):
            for tool in OUTSIDE_TOOLS:
                if tool in code and not shutil.which(tool):
                    pytest.skip(f"needs {tool}")
            run([*RUNNERS[language], code], scratch)


def test_ci_runs_the_readmes_test_command():
    _, test = (code for _, code in blocks(ROOT / "README.md", "sh") if code.startswith(SET_UP))
    assert test.count("\n") == 1
    assert (ROOT / ".ci/run").read_text().endswith(f"\n{test}")


@each(sorted(ROOT.glob("examples/*.toml")))
def test_an_example_loads_without_warnings(path):
    assert load_scenario(path).warnings == ()


def test_snippets_and_examples_import_only_the_public_names():
    sources = {file.name: file.read_text() for file in ROOT.glob("examples/**/*.py")}
    sources |= {page.name: "".join(code for _, code in blocks(page, "python")) for page in PAGES}
    assert [name for name, code in sources.items() if INTERNAL_IMPORT.search(code)] == []


@each(PAGES)
def test_relative_links_resolve(path):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(path)):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_lists_every_page():
    readme = prose(ROOT / "README.md")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in readme] == []
