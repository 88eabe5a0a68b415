"""Whole transfers, in the emulator."""

from collections import Counter

import pytest

from controller.experiment import Emulation
from controller.scenario import parse_scenario
from firmware.wire.versions import describe
from hil.emulator.hooks import Hooks
from tests.support.emulations import random_file

GRID = """
[multicast]
source = "1"
sinks = "all"
[network]
generator = "max-dpa"
nodes = 14
seed = 7
[radio]
frame_size = 254
"""


class Air(Hooks):
    def __init__(self):
        self.sent = []

    def on_transmit(self, slot, node, frame):
        self.sent.append((slot, node, frame))


def transfer(folder, length=8000, overrides=None, extra="", seed=0):
    air, file = Air(), random_file(folder, length)
    scenario = parse_scenario(GRID + extra, folder / "s.toml", overrides or {})
    emulation = Emulation(scenario, send=file, out=folder / "out", seed=seed, hooks=[air])
    result = emulation.run()
    assert (result.protocol, result.failure) == (
        (overrides or {}).get("multicast.protocol", "spread"),
        None,
    )
    for sink in scenario.sinks:
        assert (folder / "out" / sink / file.name).read_bytes() == file.read_bytes()
    return result, air, emulation


def test_data_moves_at_once_relays_recode_and_the_source_learns_in_time(tmp_path):
    result, air, _ = transfer(tmp_path)
    slot, node, frame = air.sent[0]
    assert (slot, node) == (0, "1") and describe(frame).packet
    infos = [describe(frame) for _, node, frame in air.sent if node != "1"]
    assert any(info.packet and info.held == 0 for info in infos)
    assert result.slots <= result.confirmed_slot <= 1.2 * result.slots + 300
    assert {name: node.frames_sent for name, node in result.nodes.items()} == Counter(
        node for _, node, _ in air.sent
    )


def test_the_mesh_then_goes_quiet(tmp_path):
    _, air, emulation = transfer(tmp_path, 2000)
    emulation.emulator.run(3000)
    air.sent.clear()
    emulation.emulator.run(10_000)
    assert 0 < len(air.sent) / 14 / 10_000 < 0.002


@pytest.mark.parametrize("length", [0, 1, 700])
@pytest.mark.parametrize("clocks", ["", "[clocks]\ndrift_ppm = 100\nrandom_start = true\n"])
def test_fifty_bytes_are_enough_with_a_key_and_clock_stamps(tmp_path, clocks, length):
    (tmp_path / "key").write_text("k" * 32)
    overrides = {"radio.frame_size": 50, "security.key_file": "key", "network.nodes": 6}
    _, air, _ = transfer(tmp_path, length, overrides, clocks)
    assert max(len(frame) for _, _, frame in air.sent) <= 50


def test_a_late_node_gets_a_file_larger_than_memory_from_its_neighbours(tmp_path):
    events = '[[events]]\nslot = 4000\nleave = "1"\n[[events]]\nslot = 4001\njoin = "4"\n'
    links = [{"from": a, "to": b, "delivery": 0.9} for a, b in ("12", "23", "34")]
    overrides = {
        "network": {"links": links},
        "multicast.protocol": "spread",
        "coding.generation_size": 2,
    }
    result, _, emulation = transfer(tmp_path, 40_000, overrides, events)
    assert result.sinks["3"].finished_slot < 4000 < result.sinks["4"].finished_slot
    assert emulation.emulator.node("3").snapshot().transfer.generations > 64
    assert result.confirmed_slot is None


def test_a_cap_is_kept_and_used(tmp_path):
    result, _, _ = transfer(tmp_path, 8000, {"access.max_probability": 0.01, "network.nodes": 6})
    shares = [node.frames_sent / result.confirmed_slot for node in result.nodes.values()]
    assert 0.005 < max(shares) < 0.014


def test_an_energy_weight_trades_time_for_frames(tmp_path):
    def cost(weight):
        runs = [transfer(tmp_path, 8000, {"energy.weight": weight}, seed=s)[0] for s in range(2)]
        return sum(run.slots for run in runs), sum(run.frames["frames_sent"] for run in runs)

    (quick_slots, quick_frames), (thrifty_slots, thrifty_frames) = cost(0), cost(1)
    assert thrifty_slots > quick_slots
    assert thrifty_frames < 0.9 * quick_frames


def test_taking_turns_beats_plain_aloha(tmp_path):
    plain, phased = (
        transfer(tmp_path, 20_000, {"parameters.spread.phases": phases})[0]
        for phases in (False, True)
    )
    assert phased.slots < 0.85 * plain.slots


def test_relays_fetch_only_what_sinks_need(tmp_path):
    to_all, to_one = (
        transfer(tmp_path, overrides={"multicast.sinks": sinks})[0] for sinks in ("all", ["2"])
    )
    assert to_one.frames["frames_sent"] < 0.6 * to_all.frames["frames_sent"]


def test_without_coding_every_packet_is_a_plain_symbol_and_it_takes_longer(tmp_path):
    coded = transfer(tmp_path)[0]
    uncoded, air, _ = transfer(tmp_path, overrides={"multicast.protocol": "uncoded"})
    packets = [info.packet for _, _, frame in air.sent if (info := describe(frame)).packet]
    assert {sum(packet.data[: packet.size]) for packet in packets} == {1}
    assert uncoded.slots > 1.2 * coded.slots
