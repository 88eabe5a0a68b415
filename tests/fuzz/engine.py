"""Runs one target in a child process, under caps on time and memory. Linux only."""

import faulthandler
import logging
import mmap
import os
import pickle
import resource
import shutil
import signal
import time
import traceback
import warnings
from contextlib import chdir, suppress
from dataclasses import dataclass, field
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

from tests.fuzz.mutations import MAX_INPUT_BYTES, mutate

ROOT = Path(__file__).parents[2]
_UNINTERRUPTED_S = 3
"""How long past its cap compiled code, which ignores Python's signal handlers, may run."""


class Limits(NamedTuple):
    seconds: float = float("inf")
    """Of CPU time, for all of a target's mutated inputs."""
    inputs: float = float("inf")
    input_s: float = 2.0
    """Of CPU time, for one input."""
    memory_mib: int = 256
    """Of address space, beyond what the process has once the seeds are made."""


class Finding(NamedTuple):
    data: bytes
    detail: str


@dataclass
class Report:
    inputs: int = 0
    accepted: int = 0
    findings: dict[str, Finding] = field(default_factory=dict)
    """By the fault and its place, with the shortest input that showed it."""


class Hang(BaseException):
    """No `except Exception` in a parser can hide it."""


def fuzz(target, limits, seed=0, guided=False):
    """Try the seeds, then mutations of them. `guided` lets libFuzzer keep those that cover more."""
    with TemporaryDirectory(prefix="fuzz-") as folder, chdir(folder):
        seeds, scratch = target.seeds(), Path(folder)
        with mmap.mmap(-1, 4 + max(MAX_INPUT_BYTES, *map(len, seeds))) as current:
            if not (child := os.fork()):
                try:
                    _Child(target, limits, scratch, current).run(seeds, seed, guided)
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(1)
            status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
            report = Report()
            with suppress(FileNotFoundError):
                report = pickle.loads((scratch / "report").read_bytes())
            if status:
                cause = signal.Signals(-status).name if status < 0 else f"status {status}"
                data = current.read(int.from_bytes(current.read(4)))
                report.findings[f"the process ended with {cause}"] = Finding(data, "")
    return report


class _Child:
    def __init__(self, target, limits, scratch, current):
        self._target, self._limits, self._scratch, self._current = target, limits, scratch, current
        self._report = Report()

    def run(self, seeds, seed, guided):
        logging.disable()
        faulthandler.disable()
        warnings.simplefilter("ignore")
        (self._scratch / "work").mkdir()
        os.chdir(self._scratch / "work")
        os.environ["XDG_STATE_HOME"] = str(Path.cwd())
        signal.signal(signal.SIGPROF, _interrupt)
        mapped_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * mmap.PAGESIZE
        _lower(resource.RLIMIT_AS, mapped_bytes + (self._limits.memory_mib << 20))
        _lower(resource.RLIMIT_CORE, 0)
        for data in seeds:
            self._try(data)
        self._last_input = self._report.inputs + self._limits.inputs
        self._end_s = time.process_time() + self._limits.seconds
        if guided:
            self._run_guided(seeds, seed)
        random = Random(seed)
        while True:
            self._try_or_end(mutate(random.choice(seeds), random, seeds))

    def _run_guided(self, seeds, seed):
        import atheris

        def either_mutation(data, most_bytes, seed):
            random = Random(seed)
            if random.random() < 0.2:
                return atheris.Mutate(data, most_bytes)
            if random.random() < 0.2:  # Most of the corpus is refused early, for some new reason.
                data = random.choice(seeds)
            return mutate(data, random, seeds)[:most_bytes]

        (corpus := self._scratch / "corpus").mkdir()
        for number, data in enumerate(seeds):
            (corpus / str(number)).write_bytes(data)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # libFuzzer reports each step.
        options = f"-seed={seed + 1} -max_len={MAX_INPUT_BYTES} -len_control=0 -rss_limit_mb=0"
        pacing = "-mutate_depth=1 -entropic_scale_per_exec_time=1"
        arguments = ["fuzz", str(corpus), *options.split(), *pacing.split()]
        atheris.Setup(arguments, self._try_or_end, custom_mutator=either_mutation)
        atheris.Fuzz()

    def _try_or_end(self, data):
        if self._report.inputs >= self._last_input or time.process_time() >= self._end_s:
            self._save()
            os._exit(0)
        self._try(data)

    def _try(self, data):
        self._current[: 4 + len(data)] = len(data).to_bytes(4) + data
        self._report.inputs += 1
        cap_s = self._limits.input_s
        _lower(resource.RLIMIT_CPU, int(time.process_time() + cap_s + _UNINTERRUPTED_S))
        try:
            try:
                signal.setitimer(signal.ITIMER_PROF, cap_s)
                self._target.parse(data)
            finally:
                signal.setitimer(signal.ITIMER_PROF, 0)
            self._report.accepted += 1
        except self._target.error:
            pass
        except (Exception, Hang) as error:
            self._note(data, error)
        for path in Path(self._scratch, "work").iterdir():
            shutil.rmtree(path) if path.is_dir() else path.unlink()

    def _note(self, data, error):
        traceback.clear_frames(error.__traceback__)  # They may hold all the memory that there is.
        frames = traceback.extract_tb(error.__traceback__)
        ours = [frame for frame in frames if Path(frame.filename).is_relative_to(ROOT)]
        place = next(frame for frame in reversed(ours) if frame.name != _interrupt.__name__)
        fault = f"{type(error).__name__} in {Path(place.filename).relative_to(ROOT)}:{place.lineno}"
        known = self._report.findings.get(fault)
        if known is None or len(data) < len(known.data):
            detail = "".join(traceback.format_exception(error, limit=-6, chain=False))
            self._report.findings[fault] = Finding(data, detail)
            self._save()

    def _save(self):
        (self._scratch / "report").write_bytes(pickle.dumps(self._report))


def _interrupt(*_):
    raise Hang


def _lower(kind, soft_limit):
    resource.setrlimit(kind, (soft_limit, resource.getrlimit(kind)[1]))
