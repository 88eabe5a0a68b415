from itertools import pairwise

import pytest

from controller import planning
from controller.experiment import Emulation, emulate
from controller.scenario import Scenario
from controller.scenario.model import CodingOptions, RadioOptions
from firmware.protocols.flow.tuning.local.parameters import LocalParameters
from firmware.protocols.flow.tuning.local.relaying import MAX_REPORTS, Relaying
from firmware.wire.v1 import decode
from firmware.wire.v1_tuning import (
    RELAYED_REQUESTS,
    RELAYED_STATE,
    Envelope,
    read_envelope,
    read_sections,
)
from hil.emulator.hooks import Hooks
from radio.topology import Topology
from tests.support.emulations import line

ME, ORIGIN, TARGET, OTHER = range(4)
COST = (0, 1, 2, 3)


def ring(names):
    links = dict.fromkeys(pairwise(names + names[0]), 0.9)
    coding = CodingOptions(generation_size=32, symbol_size=8)
    return Scenario("a", ("c",), Topology(tuple(names), links), coding=coding)


def envelope(origin=ORIGIN, target=TARGET, via=ME, stamp=5, relays_left=1, share=0):
    return Envelope(origin, target, via, stamp, relays_left, share)


def said(relaying, room_bytes=255):
    sections = read_sections(relaying.take(room_bytes))
    return [(read_envelope(prefix), list(items)) for _, prefix, items in sections]


class Kinds(Hooks):
    def __init__(self):
        self.frames = []

    def on_transmit(self, slot, node, frame):
        self.frames.append([kind for kind, _, _ in read_sections(decode(frame).tuning)])


@pytest.fixture
def relaying():
    return Relaying(ME, LocalParameters())


def test_a_ring_of_one_way_links_delivers_most_of_its_plan():
    scenario = ring("abcd")
    plan = planning.plan_for_running(planning.Problem.of(scenario))
    assert emulate(scenario, slots=6000).throughput > 0.6 * plan.rate


@pytest.mark.parametrize("seed", [4, 14])
def test_an_idle_node_that_holds_reports_still_advertises_its_route_in_small_frames(seed):
    links = {("a", "b"): 0.7, ("b", "a"): 0.5, ("b", "c"): 0.9, ("c", "b"): 0.9}
    topology = Topology(tuple("abcd"), links | {("c", "d"): 0.2, ("d", "b"): 0.8})
    sizes = {"coding": CodingOptions(generation_size=15), "radio": RadioOptions(frame_size=95)}
    scenario = Scenario("a", tuple("bcd"), topology, **sizes)
    assert emulate(scenario, slots=8000, send=bytes(1900), protocol="flow", seed=seed).complete


def test_relayed_sections_follow_all_that_the_first_release_can_read():
    Emulation(ring("abc"), hooks=[kinds := Kinds()]).run(2500)
    relayed = [[kind >= RELAYED_STATE for kind in frame] for frame in kinds.frames]
    assert [False, True] in [sorted(set(frame)) for frame in relayed]
    assert all(frame == sorted(frame) for frame in relayed)


def test_two_way_links_need_no_relaying():
    Emulation(line("abc"), hooks=[kinds := Kinds()]).run(2500)
    assert max(max(frame, default=0) for frame in kinds.frames) < RELAYED_STATE


@pytest.mark.parametrize(
    ("heard", "passed_on"),
    [
        (envelope(), True),
        (envelope(via=ORIGIN), True),
        (envelope(via=OTHER), False),
        (envelope(relays_left=0), False),
        (envelope(origin=ME), False),
        (envelope(target=ME), False),
    ],
)
def test_who_passes_a_report_on(relaying, heard, passed_on):
    assert relaying.hear(RELAYED_STATE, heard, [COST], 0) == (heard.target == ME)
    assert said(relaying) == [(heard._replace(relays_left=0), [COST])] * passed_on


def test_an_older_report_never_replaces_a_newer_even_where_the_stamp_wraps(relaying):
    for stamp, cost in ((0xFFFF, 1), (2, 2), (0xFFFE, 3)):
        relaying.hear(RELAYED_STATE, envelope(stamp=stamp), [(0, 0, cost, 0)], 0)
    assert said(relaying) == [(envelope(stamp=2, relays_left=0), [(0, 0, 2, 0)])]


def test_an_echo_does_not_keep_a_report_alive(relaying):
    life_slots = LocalParameters().report_life_slots
    for slot in (0, life_slots - 1):
        relaying.hear(RELAYED_STATE, envelope(), [COST], slot)
    relaying.expire(life_slots)
    assert not relaying.reports


def test_the_smallest_page_carries_each_subject_in_turn(relaying):
    items = [(subject, 0, 0, 0) for subject in range(3)]
    relaying.hear(RELAYED_STATE, envelope(), items, 0)
    assert [said(relaying, 15)[0][1] for _ in items] == [[item] for item in items]


def test_a_report_that_steers_flow_gets_more_turns(relaying):
    origins = []
    for stamp in range(40):
        relaying.hear(RELAYED_REQUESTS, envelope(stamp=stamp, share=240), [(1,)], 0)
        relaying.hear(RELAYED_REQUESTS, envelope(OTHER, stamp=stamp), [(1,)], 0)
        origins.append(said(relaying, 15)[0][0].origin)
    assert 0 < origins.count(OTHER) < origins.count(ORIGIN) / 4


def test_the_table_is_bounded(relaying):
    for origin in range(10, 200):
        relaying.hear(RELAYED_STATE, envelope(origin), [COST], origin)
    assert len(relaying.reports) == MAX_REPORTS
