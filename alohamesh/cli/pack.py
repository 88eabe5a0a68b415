import os
from pathlib import Path

import click

from alohamesh.cli.output import json_option, print_json, printable
from alohamesh.cli.parameters import PATH, base_option, scenario_argument, version_option
from controller.packaging import packer_for
from controller.scenario import load_scenario
from firmware.errors import InputError
from hil.storage import check_output
from radio.disk import replacing


@click.command("pack")
@scenario_argument
@click.argument("path", metavar="FILE|FOLDER", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="FILE", help="The package to write.")
@version_option
@base_option
@json_option
def command(
    scenario_file: Path,
    path: Path,
    out: Path,
    version: int | None,
    base: Path | None,
    as_json: bool,
) -> None:
    """Make the package that `send` would, so that it can be sent from a machine without the key."""
    scenario = load_scenario(scenario_file)
    check_output("--out", out, path, base, *scenario.files)
    packer = packer_for(scenario, scenario.source, version, base)
    label, package = packer.pack([path], packer.version_now())
    try:
        with replacing(out) as file:
            file.write(package)
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from error
    if as_json:
        sizes = {"contents_bytes": label.contents_bytes, "package_bytes": len(package)}
        print_json({"version": label.version, "signed": packer.signer is not None, **sizes})
    else:
        what = f"{os.fsdecode(label.name)}, version {label.version}"
        click.echo(printable(f"{out}: {what}, {label.contents_bytes:,} bytes in {len(package):,}"))
