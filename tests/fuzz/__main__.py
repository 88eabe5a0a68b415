"""`python -m tests.fuzz [TARGET ...]`: fuzz the parsers, and keep each input that breaks one."""

import sys
from contextlib import nullcontext
from fnmatch import fnmatch
from hashlib import sha256
from pathlib import Path

import click

from tests.fuzz.engine import Limits, fuzz

_PACKAGES = ["controller", "hil", "radio", "firmware"]
_CAPS = Limits()


@click.command(context_settings={"show_default": True})
@click.argument("patterns", metavar="[TARGET]...", nargs=-1)
@click.option("--seconds", type=click.FloatRange(0), default=5.0, help="Of CPU, for each target.")
@click.option("--seed", type=click.IntRange(0), default=0)
@click.option("--guided", is_flag=True, help="Follow coverage, with atheris (the extra `fuzz`).")
@click.option("--input-s", type=click.FloatRange(0.01), default=_CAPS.input_s, help="CPU cap.")
@click.option("--memory-mib", type=click.IntRange(1), default=_CAPS.memory_mib, help="Memory cap.")
@click.option("--out", type=Path, default="build/fuzz", help="For the inputs that break a parser.")
@click.option("--replay", type=click.File("rb"), help="Try only this input.")
def main(patterns, seconds, seed, guided, input_s, memory_mib, out, replay):
    """A parser must return or raise its own error, within the caps. TARGET may hold wildcards."""
    with _instrumentation() if guided else nullcontext():
        from tests.fuzz.targets import TARGETS

        for pattern in patterns:
            if not any(fnmatch(name, pattern) for name in TARGETS):
                raise click.UsageError(f"no target {pattern!r}; choose from {', '.join(TARGETS)}")
        names = [name for name in TARGETS if any(fnmatch(name, p) for p in patterns or ["*"])]
        limits = Limits(seconds, input_s=input_s, memory_mib=memory_mib)
        only = [replay.read()] if replay else None
        inputs = findings = 0
        for name in names:
            if only:
                report = fuzz(TARGETS[name]._replace(seeds=only.copy), limits._replace(inputs=0))
            else:
                report = fuzz(TARGETS[name], limits, seed, guided)
            inputs, findings = inputs + report.inputs, findings + len(report.findings)
            _show(name, report, out)
    click.echo(f"targets: {len(names)}; inputs: {inputs:,}; findings: {findings}")
    sys.exit(1 if findings else 0)


def _instrumentation():
    try:
        import atheris
    except ImportError:
        raise click.UsageError("--guided needs atheris: install the extra `fuzz`") from None
    return atheris.instrument_imports(include=_PACKAGES)


def _show(name, report, out):
    click.echo(f"{name:22} {report.inputs:9,} inputs, {report.accepted:9,} accepted")
    for fault, (data, detail) in report.findings.items():
        out.mkdir(parents=True, exist_ok=True)
        (path := out / f"{name}-{sha256(data).hexdigest()[:8]}").write_bytes(data)
        click.echo(f"FOUND {fault}\n{detail[-2000:]}  python -m tests.fuzz {name} --replay {path}")


if __name__ == "__main__":
    main()
