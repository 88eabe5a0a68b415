"""Makes and alters captures. `python -m tests.support.captures` rewrites the stored sample."""

import shutil
import struct
import subprocess
import tempfile
from pathlib import Path
from random import Random
from typing import NamedTuple

import pytest

from controller.experiment import Emulation
from controller.inputs.keys import read_key
from controller.scenario.load import parse_scenario
from firmware.coding import crc32
from hil.capture.recorder import Recorder
from hil.capture.records import FrameRecord
from hil.capture.storage.reader import Capture
from hil.capture.storage.writer import CaptureWriter

SAMPLE = Path(__file__).parents[1] / "samples" / "capture-v1.pcapng"
RELEASED_CAPTURES = sorted(SAMPLE.parent.glob("captures-0.1.0/*.gz"))
"""Each tuning with a reboot and a changed link; and again with a key and drifting clocks."""
REPEATABLE_CAPTURES = [path for path in RELEASED_CAPTURES if "local" not in path.name]
"""The others were made by a `local` tuner that behaves differently."""
RELEASED_KEY = read_key(SAMPLE.with_name("captures-0.1.0") / "key")
SAMPLE_FILE = bytes(range(100))
KEY = b"0123456789abcdef-a-key-for-tests"
FORK = """
[multicast]
source = "a"
sinks = ["c", "d"]
protocol = "flow"
[network]
links = [
  { from = "a", to = "b", delivery = 0.9 },
  { from = "b", to = "c", delivery = 0.8, back = 0.6 },
  { from = "b", to = "d", delivery = 0.7, back = 0.5 },
]
[access]
probability = 0.2
[coding]
generation_size = 8
symbol_size = 32
"""
KEYED = FORK + '[security]\nkey_file = "key"\n'


class Run(NamedTuple):
    path: Path
    sent: bytes
    emulation: Emulation


def record(folder, scenario=FORK, *, data=None, slots=None, tuning="fixed", **options):
    """Emulate into folder/run.pcapng: a file called data.bin, or with `slots` an endless source."""
    data = Random(1).randbytes(2000) if data is None else data
    (folder / "key").write_bytes(KEY)
    (folder / "data.bin").write_bytes(data)
    if slots is None:
        options |= {"send": folder / "data.bin", "out": folder / "live"}
    with Recorder(folder / "run.pcapng") as recorder:
        loaded = parse_scenario(scenario, folder / "scenario.toml")
        emulation = Emulation(loaded, tuning=tuning, make_node=recorder.make_node, **options)
        emulation.run(slots)
    return Run(recorder.path, data, emulation)


def frames(path, **wanted):
    records = (record for record in Capture(path) if isinstance(record, FrameRecord))
    return [r for r in records if all(getattr(r, key) == value for key, value in wanted.items())]


def write(path, records):
    with path.open("wb") as file:
        writer = CaptureWriter(file)
        for one in records:
            writer.write(one)
    return path


def split_by_node(path, folder):
    records = list(Capture(path))
    nodes = sorted({record.node for record in records})
    return {n: write(folder / f"{n}.pcapng", (r for r in records if r.node == n)) for n in nodes}


def blocks(data):
    """The offset, type and length of each block, found without our reader."""
    offset = 0
    while offset < len(data):
        block_type, length = struct.unpack_from("<II", data, offset)
        yield offset, block_type, length
        offset += length


def alter(path, out, packet, byte, mend_checksum=False):
    """Copy a capture with one bit flipped in one packet, as a hex editor would."""
    data = bytearray(path.read_bytes())
    start = [offset for offset, kind, _ in blocks(data) if kind == 6][packet - 1] + 28
    end = start + struct.unpack_from("<I", data, start - 8)[0]
    data[byte + (start if byte >= 0 else end)] ^= 1
    if mend_checksum:
        struct.pack_into("<I", data, end - 4, crc32(data[start : end - 4]))
    out.write_bytes(data)
    return out


def run_tool(name, *arguments):
    if not shutil.which(name):
        pytest.skip(f"needs {name}")
    command = [name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def tshark(path, *fields, options=()):
    """A row of these fields for each packet."""
    chosen = [word for field in fields for word in ("-e", field)]
    lines = run_tool("tshark", "-n", *options, "-r", path, "-T", "fields", *chosen).splitlines()
    return [line.split("\t") for line in lines]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copyfile(record(Path(scratch), data=SAMPLE_FILE).path, SAMPLE)
