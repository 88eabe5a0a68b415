"""A user's own folder on one machine: nodes' state files, and a list of the nodes running there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from firmware.errors import InputError
from hil.apps.receive_files import safe_file_name
from hil.runner.state import StateFile, StateInUse
from radio.home import digest, home_folder

_MAX_NAMESAKES = 256
_MAX_LISTING_BYTES = 1 << 16


class Listing(Struct, frozen=True, kw_only=True):
    """Where a node that runs on this machine has its control port."""

    version: Literal[1] = 1
    scenario: str
    """A digest of the scenario file's path."""
    name: str
    radio: str
    host: str
    port: Annotated[int, Meta(gt=0, lt=65_536)]
    pid: Annotated[int, Meta(gt=0, lt=1 << 31)]


def scenario_digest(path: Path | None) -> str:
    return digest(str(path.resolve()) if path else "")


def claim_state_file(name: str, network: str) -> StateFile:
    """Namesakes that run at once, in networks of their own, take a numbered file each."""
    stem = f"{safe_file_name(name)[:40]}-{digest(f'{name} {network}')}"
    for number in range(1, _MAX_NAMESAKES + 1):
        with suppress(StateInUse):
            return StateFile(home_folder() / "nodes" / f"{stem}-{number}.json")
    raise InputError(f"{_MAX_NAMESAKES} nodes named {name!r} are running here already")


@contextmanager
def listed(listing: Listing) -> Iterator[None]:
    path = home_folder() / "running" / f"{secrets.token_hex(8)}.json"
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    try:
        path.write_bytes(msgspec.json.encode(listing) + b"\n")
        yield
    finally:
        path.unlink(missing_ok=True)


def running_nodes(scenario_path: Path | None) -> list[Listing]:
    """The scenario's nodes on this machine. The listings of killed ones are cleared away."""
    found, wanted = [], scenario_digest(scenario_path)
    for path in sorted((home_folder() / "running").glob("*.json")):
        with suppress(OSError, ValueError, RecursionError, msgspec.DecodeError):
            with path.open("rb") as file:
                listing = msgspec.json.decode(file.read(_MAX_LISTING_BYTES), type=Listing)
            try:
                os.kill(listing.pid, 0)
            except ProcessLookupError:
                path.unlink()
                continue
            if listing.scenario == wanted:
                found.append(listing)
    return found
