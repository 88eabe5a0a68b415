from dataclasses import replace

import pytest

from controller.experiment import Emulation, emulate
from controller.scenario import parse_scenario
from controller.scenario.model import CodingOptions, TransportOptions
from firmware.config import NodeConfig
from firmware.node import Node
from firmware.protocols.flow.tuning.base import Route
from hil.emulator.hooks import Hooks
from radio.topology import NodeChange
from tests.support.emulations import line, random_file
from tests.support.flow import fit_settings


def twenty(seed):
    scenario = parse_scenario(f'[network]\ngenerator = "max-dpa"\nnodes = 20\nseed = {seed}\n')
    return replace(scenario, coding=CodingOptions(generation_size=100, symbol_size=8))


@pytest.mark.parametrize("seed", [11, 12])
def test_real_acknowledgements_beat_the_papers_free_flush_and_near_the_model(seed):
    ours = emulate(twenty(seed), slots=24_000, tuning="planned")
    one_at_a_time = replace(twenty(seed), transport=TransportOptions(window=1))
    papers = emulate(one_at_a_time, slots=12_000, tuning="planned", free_flush=True)
    assert papers.throughput < 0.8 * ours.model_rate < ours.throughput < 1.1 * ours.model_rate


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_a_source_that_hardly_listens_does_not_starve_itself_of_acknowledgements(names):
    scenario = replace(line(names), coding=CodingOptions(generation_size=100, symbol_size=8))
    result = emulate(scenario, slots=30_000)
    assert result.access["a"] > 0.9
    assert result.throughput > 0.8 * result.model_rate


def test_no_frame_outgrows_a_small_radio():
    class Longest(Hooks):
        length = 0

        def on_transmit(self, slot, node, frame):
            self.length = max(self.length, len(frame))

    longest = Longest()
    text = '[network]\ngenerator = "max-dpa"\nnodes = 9\n[radio]\nframe_size = 95\n'
    assert emulate(parse_scenario(text), slots=4000, hooks=[longest]).throughput > 0
    assert 85 <= longest.length <= 95


def with_dead_sink(patience_slots):
    scenario = line("abcd", sinks="cd")
    transport = TransportOptions(window=4, patience_slots=patience_slots)
    return replace(scenario, transport=transport, changes=lambda: [NodeChange(300, "d", "leave")])


@pytest.mark.parametrize("tuning", ["local", "fixed"])
def test_a_dead_sink_is_left_behind_and_named(tmp_path, tuning):
    file = random_file(tmp_path, 100_000)
    result = emulate(with_dead_sink(2000), send=file, out=tmp_path / "out", tuning=tuning)
    assert (tmp_path / "out" / "c" / file.name).read_bytes() == file.read_bytes()
    assert not result.complete
    assert result.sinks["d"].left_behind_slot >= 2000
    assert "sink d" in result.failure
    assert "sink c" not in result.failure
    assert not list((tmp_path / "out").glob("d/*"))


def test_endless_patience_waits_until_the_run_counts_as_stalled(tmp_path):
    file = random_file(tmp_path, 100_000)
    result = emulate(with_dead_sink(0), send=file, out=tmp_path / "out", tuning="fixed")
    assert "no sink has made progress" in result.failure
    assert not result.sinks["c"].complete


def test_a_planned_network_floods_round_a_dead_relay(tmp_path):
    scenario = parse_scenario(
        '[multicast]\nsource = "s"\nsinks = ["t"]\n[network]\nlinks = [\n'
        '{ from = "s", to = "a", delivery = 1 }, { from = "a", to = "t", delivery = 1 },\n'
        '{ from = "s", to = "b", delivery = 0.5 }, { from = "b", to = "t", delivery = 0.5 },\n'
        '{ from = "a", to = "b", delivery = 1 }]\n[coding]\ngeneration_size = 4\n'
        '[[events]]\nslot = 5\nleave = "a"\n'
    )
    file = random_file(tmp_path, 9000)
    assert emulate(scenario, send=file, out=tmp_path / "out", tuning="planned").complete


def test_a_stalled_node_floods_briskly_for_a_sink_that_it_has_no_route_to():
    scenario = line("abcd", "[[events]]\nslot = 1\nleave = 'd'", sinks="cd")
    with Emulation(scenario, send=bytes(3000), protocol="flow") as run:
        run.step(3000)
        counters = run.emulator.node("c").counters
        before = counters.spare_frames
        run.step(1000)
        assert counters.spare_frames - before > 120


def test_a_rate_that_has_collapsed_does_not_put_off_flooding():
    settings = fit_settings(1, (2,), generation_size=4, symbol_bytes=8, window_generations=2)
    node = Node(NodeConfig(name="n", address=1, settings=settings), 0)
    node.send(b"block", 0)
    pacer = node.protocol.transport.pacer
    pacer.follow(Route(rate=1e-4), 0.04)
    assert pacer.choose(1000) is None
    assert pacer.choose(2000) == (0, True)
