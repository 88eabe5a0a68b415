"""Running a comparison."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.compare.result import Comparison, Standing
from controller.configure import for_protocol, place
from controller.experiment import Emulation, emulate
from controller.report.content import title_of
from controller.scenario import Scenario
from controller.sweep.added import Added
from controller.sweep.jobs import Figures, Outcome, attempt
from controller.sweep.local import workers_here
from controller.sweep.request import seed_list, several
from firmware import RELEASE
from firmware.errors import InputError, JobFailed
from firmware.protocols.base import Protocol
from firmware.protocols.registry import PROTOCOLS, protocol_name
from hil.apps.send_files import describe_file
from hil.progress import OnProgress, ignore_progress

DEFAULT_SEEDS = 5


@dataclass(frozen=True)
class Sending:
    send: Path | bytes
    slots: int | None

    def measure(self, scenario: Scenario, protocol: str, seed: int) -> Figures:
        with TemporaryDirectory(prefix="alohamesh-compare-") as out:
            run = emulate(
                scenario, send=self.send, out=out, slots=self.slots, seed=seed, protocol=protocol
            )
        # Nodes' counts run on until the source knows, which some protocols never tell it.
        confirmed: Figures = {
            "confirmed_slot": run.confirmed_slot,
            "confirmed_s": run.confirmed_s,
            "confirmed_frames_sent": sum(node.frames_sent for node in run.nodes.values()),
            "confirmed_energy_j": run.energy_j,
        }
        return {
            "complete": run.complete,
            "sinks_complete": sum(sink.complete for sink in run.sinks.values()),
            "slots": run.slots,
            "seconds": run.seconds,
            "frames_sent": run.frames["frames_sent"],
            "bytes_sent": run.frames["bytes_sent"],
            "energy_j": run.delivery_energy_j,
            **(dict.fromkeys(confirmed) if run.confirmed_slot is None else confirmed),
            "failure": run.failure,
            "notice": next(iter(run.notices), None),
        }

    def refusal(self, scenario: Scenario, protocol: str) -> str | None:
        """Why the protocol cannot even start."""
        with TemporaryDirectory(prefix="alohamesh-compare-") as out:
            try:
                Emulation(scenario, send=self.send, out=out, protocol=protocol).close()
            except InputError as error:
                return str(error)
        return None


def compare(
    scenario: Scenario,
    send: str | Path | bytes,
    protocols: Iterable[str | type[Protocol]] | None = None,
    *,
    seeds: int | Iterable[int] = DEFAULT_SEEDS,
    slots: int | None = None,
    jobs: int = 1,
    progress: OnProgress = ignore_progress,
) -> Comparison:
    """Send a file, or bytes, with each protocol and seed, within any `slots`.

    By default it takes all of ours, and one that cannot run here is listed with the reason.
    """
    names, seed_values, workers = _names(protocols), seed_list(seeds), workers_here(jobs)
    if any(options.external or options.bridge for options in scenario.node_options.values()):
        raise InputError(f"{place(scenario)}a comparison cannot have hardware in the loop")
    task = Sending(Path(send) if isinstance(send, str) else send, slots)
    size = describe_file(task.send).length if isinstance(task.send, Path) else len(task.send)
    suited = {name: for_protocol(scenario, name, names) for name in names}
    refusals = {name: why for name in names if (why := task.refusal(suited[name], name))}
    if refusals and (protocols is not None or len(refusals) == len(names)):
        raise InputError(next(iter(refusals.values())))

    running = [name for name in names if name not in refusals]
    runs = {f"{name}, seed {seed}": (name, seed) for name, seed in product(running, seed_values)}

    def job(name: str, seed: int) -> Callable[[], Outcome]:
        if jobs == 1:  # A bug in the caller's protocol then keeps its traceback.
            return lambda: Outcome(task.measure(suited[name], name, seed))
        return partial(attempt, task, suited[name], name, seed, RELEASE, Added.among(name))

    found = {}
    for label, outcome in workers((label, job(*run)) for label, run in runs.items()):
        if outcome.error:
            raise JobFailed(f"{label}: {outcome.error}")
        found[runs[label]] = outcome.figures
        progress(len(found), len(runs))
    standings = {
        name: Standing({seed: found[name, seed] for seed in seed_values}) for name in running
    }
    return Comparison(title_of(scenario), size, len(scenario.sinks), standings, refusals)


def _names(protocols: Iterable[str | type[Protocol]] | None) -> list[str]:
    if protocols is None:
        return [name for name in PROTOCOLS.built_in if name != "auto"]
    if not (names := list(map(protocol_name, several(protocols)))):
        raise InputError("a comparison needs at least one protocol")
    for name in names:
        PROTOCOLS.find(name)
        if names.count(name) > 1:
            raise InputError(f"the protocol {name} is listed twice")
    return names
