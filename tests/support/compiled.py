"""Runs whose outcomes must not depend on whether the package is compiled."""

import math
import sys
from pathlib import Path
from zlib import crc32

import alohamesh
import firmware.node
from controller.inputs.keys import read_key
from firmware.protocols.registry import PROTOCOLS


class LooseTuner(alohamesh.Tuner):
    """Uses other types than the declared ones, which compiled code might refuse."""

    probability = 0.3
    route = alohamesh.Route(0, [{}, {}], 1, set())

    def step(self, slot):
        self.neighbours.refresh(slot, self.probability)
        self.next_step_slot = slot + 7.5 if slot < 500 else math.inf

    def advertise(self, room_bytes):
        return bytearray(b"x")


class Digest(alohamesh.Hooks):
    value = 0

    def on_receive(self, slot, sender, node, frame):
        self.value = crc32(frame, self.value)
        return alohamesh.Delay(bytearray(frame), 1) if slot % 50 == 0 else bytearray(frame)


def outcomes(project):
    samples = project / "tests/samples/captures-0.1.0"
    for capture in sorted(samples.glob("*.gz")):
        key = read_key(samples / "key") if "key" in capture.name else None
        expected = None if "local" in capture.name else True
        assert alohamesh.replay(capture, key=key).identical is expected, capture.name
        yield capture.name
    alohamesh.register_tuner("loose", LooseTuner)
    scenario = alohamesh.load_scenario(project / "examples/diamond.toml")
    built_in = [n for n in PROTOCOLS.names() if PROTOCOLS.find(n).__module__.startswith("firmware")]
    for choice in [{"tuning": "loose"}, *({"protocol": name} for name in built_in)]:
        digest = Digest()
        send = None if choice.get("protocol", "flow") == "flow" else bytes(range(250)) * 80
        result = alohamesh.emulate(scenario, send=send, slots=2000, hooks=[digest], **choice)
        yield f"{choice} {result.throughput} {digest.value}"


if __name__ == "__main__":
    print(firmware.node.__file__, *outcomes(Path(sys.argv[1])), sep="\n")
