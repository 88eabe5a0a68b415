"""From what a caller asks for, to a sweep and its result."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from controller.inputs.text import quoted
from controller.planning.methods import TIME_LIMIT_S
from controller.planning.scenarios import SCENARIO_METHODS
from controller.scenario import Scenario
from controller.scenario.convert import plain
from controller.scenario.write import scenario_toml
from controller.sweep.cluster import run_on_cluster
from controller.sweep.grid import PROTOCOL, Sweep
from controller.sweep.jobs import DEFAULT_TUNING, Emulating, Planning, Workers
from controller.sweep.local import workers_here
from controller.sweep.result import SweepResult
from controller.sweep.run import run_sweep
from controller.sweep.table import holds_runs_of
from controller.sweep.values import MAX_RUNS
from firmware.errors import InputError, suggestion
from firmware.protocols.base import Protocol
from firmware.protocols.flow.tuning.base import Tuner
from firmware.protocols.flow.tuning.registry import TUNERS, tuner_name
from firmware.protocols.registry import PROTOCOLS, protocol_name
from hil.progress import OnProgress, ignore_progress
from hil.storage import check_output

Described = str | Path | Scenario | Mapping[str, Any]


def sweep(
    scenarios: Described | Iterable[Described],
    settings: Mapping[str, Iterable[object]] = {},
    *,
    seeds: int | Iterable[int] = 1,
    seed_network: bool = False,
    methods: Iterable[str] = (),
    time_limit_s: float = TIME_LIMIT_S,
    slots: int | None = None,
    send_bytes: int | None = None,
    protocols: Iterable[str | type[Protocol]] = (),
    tunings: Iterable[str | type[Tuner]] = (),
    free_flush: bool = False,
    out: str | Path | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: OnProgress = ignore_progress,
) -> SweepResult:
    """Plan every combination of settings and seeds or, with `slots` or `send_bytes`, emulate it."""
    workers: Workers = workers_here(jobs)
    if scheduler is not None:
        if jobs != 1:
            raise InputError("give either jobs or a scheduler")
        workers = partial(run_on_cluster, scheduler, warnings.warn)
    if slots is not None and slots < 1:
        raise InputError(f"slots: expected at least 1, not {slots}")
    if send_bytes is not None and send_bytes < 0:
        raise InputError(f"send_bytes: expected a length, not {send_bytes}")
    paths, texts = _described(several(scenarios))
    values = {key: plain(several(own)) for key, own in settings.items()}
    plans = Sweep(
        paths,
        Planning(float(time_limit_s)),
        ["auto"],
        values,
        seed_list(seeds),
        seed_network,
        texts,
    )
    with TemporaryDirectory(prefix="alohamesh-sweep-") as scratch:
        table = Path(scratch, "runs.csv") if out is None else Path(out)
        asked = with_job(
            plans,
            Emulating(plain(slots), plain(send_bytes), free_flush),
            table,
            methods=several(methods),
            protocols=list(map(protocol_name, several(protocols))),
            tunings=list(map(tuner_name, several(tunings))),
        )
        check_output("out", table, *asked.files())
        return run_sweep(asked, table, workers, progress, warnings.warn)


def with_job(
    plans: Sweep,
    job: Emulating,
    out: Path,
    *,
    methods: Sequence[str],
    protocols: Sequence[str],
    tunings: Sequence[str],
) -> Sweep:
    """`plans` has the grid. It stays a sweep of plans if `job` has neither slots nor bytes."""
    for name in methods:
        if name not in SCENARIO_METHODS:
            hint = suggestion(name, SCENARIO_METHODS)
            raise InputError(f"--method: {quoted(name)} is unknown; {hint}")
    for name in tunings:
        TUNERS.find(name)
    for name in protocols:
        PROTOCOLS.find(name)
    for_flow = bool(tunings or job.free_flush)
    if PROTOCOL in plans.settings:
        raise InputError("--set: protocols are swept with --protocol NAMES")
    if job.slots is None and job.send_bytes is None:
        if for_flow or protocols:
            raise InputError("an emulation needs --slots N or --send-bytes N")
        return replace(plans, variants=methods or ["auto"])
    if methods:
        raise InputError("--method is for plans; an emulation takes --tuning")
    if protocols:
        if for_flow or "multicast.protocol" in plans.settings:
            raise InputError(
                "--protocol cannot go with --tuning, --free-flush or multicast.protocol, "
                "which choose the protocol too"
            )
        settings = {**plans.settings, PROTOCOL: protocols}
        return replace(plans, task=job, variants=[DEFAULT_TUNING], settings=settings)
    tuned = replace(plans, task=job, variants=tunings or ["local"])
    # A table that was begun with local tuning, as the first release's all were, goes on with it.
    if job.send_bytes is None or for_flow or holds_runs_of(out, tuned):
        return tuned
    return replace(tuned, variants=[DEFAULT_TUNING])


def several(given: Any) -> list[Any]:
    """One alone stands for a list of one."""
    is_one = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
    return [given] if is_one else list(given)


def seed_list(seeds: int | Iterable[int]) -> Sequence[int]:
    if isinstance(seeds, Integral) and 1 <= int(seeds) <= MAX_RUNS:
        return range(int(seeds))
    listed = list(seeds) if isinstance(seeds, Iterable) else []
    if listed and all(isinstance(s, Integral) for s in listed) and len({*listed}) == len(listed):
        return list(map(int, listed))
    raise InputError(f"seeds: expected a count up to {MAX_RUNS:,}, or different whole numbers")


def _described(scenarios: Sequence[Described]) -> tuple[list[Path], dict[Path, str]]:
    """Those that are no files get a number for a name, and the text that a file would have."""
    paths, texts = [], {}
    for number, given in enumerate(scenarios, 1):
        paths.append(Path(given if isinstance(given, str | PathLike) else f"scenario {number}"))
        if isinstance(given, Scenario):
            texts[paths[-1]] = scenario_toml(given)
        elif not isinstance(given, str | PathLike):
            try:
                texts[paths[-1]] = tomli_w.dumps(plain(given))
            except (TypeError, AttributeError) as error:
                raise InputError(
                    f"{paths[-1]}: expected a path, a Scenario, or a dictionary of TOML's values"
                ) from error
    return paths, texts
