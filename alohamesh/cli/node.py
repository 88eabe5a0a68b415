import signal
import sys
from functools import partial
from pathlib import Path
from typing import Any

import click

from alohamesh.cli.lab import (
    key_option,
    log_to_file,
    log_to_stderr,
    security_overrides,
    to_option,
    tuning_options,
    urgent_option,
)
from alohamesh.cli.output import json_option, print_json, warn
from alohamesh.cli.parameters import PATH, optional_scenario_argument
from controller.launch.node import LabNode
from controller.launch.setup import NodeRequest, doubts_about
from controller.scenario import load_scenario
from controller.scenario.newcomer import load_as_newcomer
from controller.scenario.updates import MAX_QUOTA_MB
from firmware.errors import JobFailed
from hil.control.addresses import Address, parse_address
from hil.durable.store import DEFAULT_QUOTA_MB
from hil.storage import check_output

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def _address(context: click.Context, option: click.Parameter, text: str | None) -> Address | None:
    return None if text is None else parse_address(text, option.opts[0])


@click.command("node")
@optional_scenario_argument
@click.option("--name", required=True, metavar="NAME", help="One of the scenario's, or a new one.")
@click.option("--join", is_flag=True, help="NAME is new: take only the scenario's settings.")
@key_option
@click.option("--trust", type=PATH, multiple=True, metavar="FILE", help="A signer's public key.")
@click.option("--radio", metavar="URL", help="Such as udp://127.255.255.255:47000.")
@click.option("--send", type=PATH, multiple=True, metavar="FILE", help="Multicast it; repeatable.")
@to_option
@urgent_option
@click.option("--out", type=PATH, metavar="DIR", help="A sink writes DIR/<file name>.")
@click.option("--stdin", is_flag=True, help="Multicast standard input.")
@click.option("--stdout", is_flag=True, help="A sink writes the stream to standard output.")
@click.option("--udp-in", callback=_address, metavar="[HOST:]PORT", help="Multicast datagrams.")
@click.option("--udp-out", callback=_address, metavar="[HOST:]PORT", help="A sink passes them on.")
@click.option(
    "--flush-ms",
    type=click.FloatRange(0, 3_600_000),
    default=NodeRequest.flush_ms,
    show_default=True,
    metavar="MS",
    help="How long a stream or datagram waits for more to fill its generation.",
)
@click.option("--stay", is_flag=True, help="Keep running when the files or the stream are done.")
@click.option(
    "--timeout",
    "timeout_s",
    type=click.FloatRange(0, min_open=True),
    metavar="SECONDS",
    help="Stop after this long.",
)
@tuning_options
@click.option("--control", metavar="[HOST:]PORT|off", help="By default, a free loopback port.")
@click.option("--state", "state_file", type=PATH, metavar="FILE", help="Kept between starts.")
@click.option(
    "--quota-mb",
    type=click.FloatRange(0, MAX_QUOTA_MB),
    metavar="MB",
    help=f"Disk for the queue and for objects; {DEFAULT_QUOTA_MB} by default. 0 keeps none.",
)
@click.option("--capture", type=PATH, metavar="FILE", help="Record the run, for replay.")
@click.option("--log", "log_file", type=PATH, metavar="FILE", help="Also append the log here.")
@click.option("--seed", type=int, help="By default, a fresh one at each start.")
@click.option("-v", "--verbose", is_flag=True, help="Log progress, also when not on a terminal.")
@json_option
def command(
    scenario_file: Path | None,
    join: bool,
    key: Path | None,
    trust: tuple[Path, ...],
    log_file: Path | None,
    stdin: bool,
    stdout: bool,
    verbose: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Run one node on a real radio.

    Without a SCENARIO it joins the network that it hears. A node with --send or --stdin ends once
    every recipient has acknowledged, and a sink with --stdout when the stream ends. Any other node
    runs until SIGTERM or SIGINT.
    """
    if stdout and as_json:
        raise click.UsageError("--stdout and --json both need standard output")
    if (stdin and sys.stdin is None) or (stdout and sys.stdout is None):
        raise click.UsageError("--stdin and --stdout need that descriptor to be open")
    stop = _StopSignals()
    log_to_stderr(verbose)
    inputs = options["state_file"], options["plan_file"], options["capture"], *options["send"]
    check_output("--log", log_file, scenario_file, key, *trust, *inputs)
    with log_to_file(log_file):
        overrides = security_overrides(key, trust)
        if join or scenario_file is None:
            scenario = load_as_newcomer(scenario_file, options["name"], overrides)
        else:
            scenario = load_scenario(scenario_file, overrides)
        warn(*scenario.warnings, *doubts_about(scenario, options["to"]))
        request = NodeRequest(
            stream_in=sys.stdin.fileno() if stdin else None,
            stream_out=sys.stdout.fileno() if stdout else None,
            **options,
        )
        with LabNode(scenario, request) as node:
            stop.pass_to(node)
            node.run()
            if as_json:
                print_json(node.summary())
            if node.failure:
                raise JobFailed(node.failure)


class _StopSignals:
    """A signal stops the node cleanly. While it is still planning, a second one kills it."""

    def __init__(self) -> None:
        self._node: LabNode | None = None
        self._signalled = False
        for number in _STOP_SIGNALS:
            before = signal.signal(number, self._handle)
            click.get_current_context().call_on_close(partial(signal.signal, number, before))

    def pass_to(self, node: LabNode) -> None:
        self._node = node
        if self._signalled:
            node.stop()

    def _handle(self, number: int, frame: object) -> None:
        self._signalled = True
        if self._node:
            self._node.stop()
        else:
            signal.signal(number, signal.SIG_DFL)
