"""Where a node's store is, and what `--send` adds to its queue."""

import math
import os
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from controller.launch.setup import NodeRequest
from firmware.errors import InputError, JobFailed
from hil.apps.send_files import describe_file
from hil.durable.queue import Entry, Queued
from hil.durable.store import DEFAULT_QUOTA_MB, Store
from hil.runner.state import StateFile
from radio.home import digest


def open_store(
    state: StateFile, network: str, quota_mb: float | None, warn: Callable[[str], None]
) -> Store | None:
    """Each network has its own, or what one experiment left would be spread into the next."""
    quota_mb = DEFAULT_QUOTA_MB if quota_mb is None else quota_mb
    if not 0 <= quota_mb < math.inf:
        raise InputError(f"--quota-mb is a number of megabytes, not {quota_mb:g}")
    if not quota_mb:
        return None
    folder = state.beside("store") / digest(network)
    try:
        return Store(folder, round(quota_mb * 1e6), warn)
    except OSError as error:
        raise JobFailed(
            f"{error.filename}: cannot open the node's store: {error.strerror}; "
            "make room, or run without one with --quota-mb 0"
        ) from error


def fill_queue(
    store: Store,
    request: NodeRequest,
    inputs: Iterable[Path],
    pack: Callable[[Path], list[Path]],
    warn: Callable[[str], None],
) -> list[Queued]:
    """Everything that is to be sent, given `--send`.

    The same command goes on with what it had left. Another takes the earlier command's place.
    """
    queue, command = store.queue, _fingerprint(inputs, request)
    earlier = [queued for queued in queue.found if queued.entry.command]
    if earlier and earlier[-1].entry.command == command and earlier[-1].entry.is_last:
        return queue.found
    try:
        paths = pack(store.scratch_folder)
        entries = [
            Entry(
                describe_file(p),
                request.to,
                request.urgent,
                command=command,
                is_last=p is paths[-1],
            )
            for p in paths
        ]
        for queued in earlier:
            if all(entry.header != queued.entry.header for entry in entries):
                warn(f"{queued.path.name}, left by an earlier --send, gives way to this one")
            queue.remove(queued.path.parent)
        added: list[Queued] = []
        try:
            added.extend(map(queue.copy_in, paths, entries))
        except BaseException:
            for queued in added:
                queue.remove(queued.path.parent)
            raise
    finally:
        shutil.rmtree(store.scratch_folder, ignore_errors=True)
    return [queued for queued in queue.found if not queued.entry.command] + added


def _fingerprint(inputs: Iterable[Path], request: NodeRequest) -> str:
    """Of what goes into packages, since signing the same files again gives other bytes."""
    facts = []
    for given in inputs:
        for path in (given, *sorted(given.rglob("*") if given.is_dir() else ())):
            with suppress(OSError):
                stat = path.stat()
                facts.append((os.path.realpath(path), stat.st_size, stat.st_ctime_ns))
    return digest(repr((facts, request.to, request.urgent)))
