"""How the operator's machine reaches a lab's hosts, and what each node is called there."""

import re
from pathlib import Path

from controller.configure import place
from controller.scenario import Scenario
from firmware.errors import InputError
from hil.control.addresses import LOOPBACK, Address, parse_address
from radio.home import digest

_FIRST_CONTROL_PORT = 20_000
_CONTROL_PORTS = 10_000
"""All of them are below those that Linux hands out to clients."""
_PLAIN_NAME = re.compile("[A-Za-z0-9][A-Za-z0-9_]{0,39}")
_DESTINATION = re.compile(r"[\w\[][\w.@:%/\[\]-]*")


def ssh_command(host: str, config: Path | None, *options: str) -> list[str]:
    """It never prompts, since several run at once: log in by key."""
    own = ["-F", str(config)] if config else []
    return ["ssh", *own, "-o", "BatchMode=yes", "-o", "ConnectTimeout=10", *options, "--", host]


def host_of(scenario: Scenario, name: str) -> str | None:
    host = scenario.options(name).host
    if host is not None and not _DESTINATION.fullmatch(host):
        raise InputError(
            f"{place(scenario)}nodes.{name}.host: expected an ssh destination such as "
            f"pi@desk.local, not {host!r}"
        )
    return host


def instance_name(scenario: Scenario, name: str) -> str:
    """Names the node's folder and unit. It needs no quoting in a shell or in systemd."""
    parts = [part for part in (scenario.network_name, name) if part]
    if all(map(_PLAIN_NAME.fullmatch, parts)):
        return "-".join(parts)
    readable = re.sub("[^A-Za-z0-9]+", "_", "_".join(parts))[:40]
    return f"{readable}--{digest(repr(parts))}"


def control_address(scenario: Scenario, name: str) -> Address | None:
    """Where the scenario puts a node's control port, if it says."""
    text = scenario.options(name).control
    if text is None or text == "off":
        return None
    return parse_address(text, f"{place(scenario)}nodes.{name}.control")


def deployed_control_address(scenario: Scenario, name: str) -> Address | None:
    """Unless the scenario says, a port on the host's loopback, which ssh can forward to."""
    if scenario.options(name).control is not None:
        return control_address(scenario, name)
    offset = int(digest(instance_name(scenario, name)), 16) % _CONTROL_PORTS
    return Address(LOOPBACK, _FIRST_CONTROL_PORT + offset)
