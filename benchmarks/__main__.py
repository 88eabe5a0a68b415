"""Every benchmark in turn, or those named: `python -m benchmarks [NAME ...]`."""

import subprocess
import sys

NAMES = (
    "spread",
    "comparison",
    "rivals",
    "messages",
    "codec",
    "emulator",
    "throughput",
    "tuning",
    "ablation",
    "planner",
    "clocks",
    "capture",
    "realtime",
    "estimate",
    "agreement",
    "modems",
)


def main(names: list[str]) -> int:
    if unknown := set(names).difference(NAMES):
        sys.exit(f"no benchmark {', '.join(sorted(unknown))}; there are {', '.join(NAMES)}")
    status = 0
    for name in names or NAMES:
        print(f"\n## {name}\n", flush=True)
        # A process each, so that one's memory and imports do not count against the next.
        status |= subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
