"""From a scenario's settings to what packs a node's files, and what opens those that it gets."""

from collections.abc import Callable
from pathlib import Path

from controller.configure import place
from controller.inputs.keys import read_key
from controller.scenario import Scenario
from firmware.errors import InputError
from hil.objects.arrival import ArrivalCommand
from hil.objects.ledger import Ledger
from hil.objects.pack import Packer
from hil.objects.sealing import Seal
from hil.objects.signing import Signer, Trust
from hil.objects.unpack import Unpacker


def packer_for(
    scenario: Scenario, sender: str, version: int | None = None, base: Path | None = None
) -> Packer:
    """Call only to send: it reads the private key, which other nodes do not have."""
    options = scenario.updates.of(sender)
    signer = Signer(options.sign_with) if options.sign_with else None
    if version is not None and signer is None:
        raise InputError(f"{place(scenario)}only what is signed has a version; set sign_with")
    seal = _seal(options.encrypt_with)
    others = set(scenario.topology.nodes) - {sender} if sender == scenario.source else ()
    return Packer(sender, signer, seal, bool(options.compress), version, base, others)


def unpacker_for(scenario: Scenario, name: str, folder: Path) -> Unpacker:
    """It keeps versions in memory and runs no command, as suits an emulation."""
    options = scenario.updates.of(name)
    trust = Trust(options.trust) if options.trust else None
    return Unpacker(folder, scenario.source, trust, _seal(options.encrypt_with))


def equip_for_life(
    unpacker: Unpacker,
    scenario: Scenario,
    name: str,
    ledger_file: Path | None,
    warn: Callable[[str], None],
) -> None:
    """What a real node adds: versions that outlast it, and its command."""
    if unpacker.trust is None:
        return
    if ledger_file is None:
        raise InputError("a node with trust must keep its state; choose a file with --state")
    unpacker.ledger = Ledger(ledger_file)
    if words := scenario.updates.of(name).on_arrival:
        folder = scenario.path.absolute().parent if scenario.path else None
        unpacker.on_arrival = ArrivalCommand(words, folder, warn)


def check_allows_streams(scenario: Scenario, name: str, what: str) -> None:
    options = scenario.updates.of(name)
    for key in ("sign_with", "trust", "encrypt_with", "compress"):
        if getattr(options, key):
            raise InputError(f"{place(scenario)}{key} is for files and folders, not for {what}")


def _seal(path: Path | None) -> Seal | None:
    return Seal(secret) if (secret := read_key(path)) else None
