"""What a node asks for, and what it makes of its forwarders' requests."""

import pytest

from firmware.protocols.flow.parameters import TransportParameters
from firmware.protocols.flow.transport.requests import OVERDUE, UNREQUESTED, Demand, Requests
from firmware.protocols.flow.transport.window import GenerationState, Window
from firmware.protocols.flow.tuning.base import Route
from firmware.wire import v1
from tests.support.flow import fit_settings

BASE, SIZE = 10, 20
NEAR, FAR = 5, 6
TWO_FEEDERS = frozenset((7, 8))
PARAMETERS = TransportParameters()


def settings_of(size=SIZE):
    return fit_settings(1, (2, 3), generation_size=size, symbol_bytes=8, window_generations=8)


def window_with(*ranks, size=SIZE):
    window = Window(settings_of(size))
    window.merge(7, BASE, BASE + len(ranks), [2 * BASE] * 2)
    for state, rank in zip(window.generations, ranks, strict=True):
        for symbol in range(rank):
            gain(state, symbol, slot=1000)
    return window


def gain(state, symbol, slot):
    packet = (1 << 8 * symbol).to_bytes(state.size + 8, "little")
    assert state.absorb(v1.Frame(0, b"", b"", b"", 0, state.size, packet), slot)


def reviewed(window, route=None, slot=1000, is_sink=True, credit=1.0, stuck=False):
    requests = Requests(settings_of(window.generations[0].size), PARAMETERS, window, is_sink)
    requests.review(slot, route or Route(rate=0.1, feeders=TWO_FEEDERS), credit, stuck)
    return requests


def asked(*arguments, **options):
    return list(reviewed(*arguments, **options).encode(255))


def test_a_sink_asks_for_what_it_lacks_up_to_the_first_generation_that_it_has_not_begun():
    assert asked(window_with(SIZE, 5, SIZE, 19, 0, 0, 0)) == [1, 15, 0, 1, SIZE]
    assert asked(window_with(SIZE, SIZE)) == [2]


def test_large_generations_are_asked_for_in_larger_units_rounded_up():
    assert asked(window_with(1, 0, size=200)) == [0, 100, 100]
    assert asked(window_with(0, size=127)) == [0, 127]


def test_a_packet_between_reviews_lowers_the_request_at_once():
    requests = reviewed(window := window_with(SIZE, 5, 6))
    for offset, symbol in (1, 5), (2, 6):
        gain(window.generations[offset], symbol, 1000)
        requests.changed_offset = offset
        assert requests.encode(255)[offset] == SIZE - symbol - 1
    assert list(requests.encode(2)) == [1, 14]


def test_a_request_is_overdue_after_a_silence_when_stuck_or_with_one_feeder():
    def overdue(**options):
        return [bool(code & OVERDUE) for code in asked(window_with(5, 0), **options)[1:]]

    assert overdue(slot=1100) == [False, False]
    assert overdue(slot=1200) == [True, False]
    assert overdue(slot=1200, credit=2.0) == [False, False]
    assert overdue(stuck=True) == [True, False]
    assert overdue(route=Route(rate=0.1, feeders={7})) == [True, True]


def test_a_relay_asks_only_for_what_its_forwarders_need_beyond_its_backlog():
    window = window_with(5, 5, 5, 5)
    owing, covered, past_quota, unwanted = window.generations
    owing.demand, owing.backlog = 12.0, 4.0
    covered.demand, covered.backlog = 3.0, 4.0
    past_quota.demand, past_quota.sent = 10.0, float(SIZE)
    unwanted.demand = UNREQUESTED

    def asked_with(share):
        route = Route(0.1, [{NEAR: 1.0}, {}], share, TWO_FEEDERS)
        return asked(window, route, is_sink=False)

    assert asked_with(0.5) == [0, 8, 0, round(10 * PARAMETERS.top_up_share), 0]
    assert asked_with(1.0) == [0, 15, 15, 15, 0]
    assert asked(window, is_sink=False) == [0]


def test_credit_is_spent_from_the_backlog_and_counted_against_the_demand():
    state = GenerationState(settings_of())
    assert not state.sendable
    state.receive_credit(0.5)
    state.receive_credit(2.0)
    state.charge(2.0, outlook=1.5)
    assert (state.backlog, state.sent, state.demand, state.sendable) == (0.5, 3, SIZE - 3, True)
    state.charge(2.0, outlook=1.0)
    assert (state.sent, state.sendable) == (5, False)


def demand_on(window, *splits):
    demand = Demand(settings_of(), window)
    assert demand.follow(Route(splits=splits))
    assert not demand.follow(Route(splits=splits))
    return demand


def owed(demand, window):
    return [demand.assess(number, state) for number, state in enumerate(window.generations, BASE)]


@pytest.mark.parametrize(
    ("base", "requests"), [(BASE, [1, 8, 0, 9]), (BASE - 2, [1, 3, 0, 8, 0, 9])]
)
def test_what_was_sent_since_a_request_is_taken_off_it(base, requests):
    demand = demand_on(window := window_with(0, 0, 0, 0, 0), {NEAR: 1.0}, {})
    for sent, state in enumerate(window.generations, 1):
        state.sent = float(sent)
    demand.hear(NEAR, base, bytes(requests))
    window.generations[1].sent += 3
    assert owed(demand, window) == [UNREQUESTED, 5, UNREQUESTED, 9, SIZE - 5]
    demand.forget_reports()
    assert owed(demand, window)[0] == SIZE - 1


def test_only_an_overdue_request_is_met_past_the_quota():
    demand = demand_on(window := window_with(0, 0), {NEAR: 1.0}, {})
    for state in window.generations:
        state.sent = SIZE + 2.0
    demand.hear(NEAR, BASE, bytes((0, 4, 4 | OVERDUE)))
    assert owed(demand, window) == [pytest.approx(-2), 4]


def test_forwarders_count_by_their_shares_and_the_neediest_unfinished_sink_decides():
    demand = demand_on(window := window_with(0, 0, 0), {NEAR: 0.25, FAR: 0.75}, {FAR: 1.0})
    demand.hear(NEAR, BASE, bytes((0, 16, 16, 0)))
    demand.hear(FAR, BASE, bytes((0, 4, 4, 8)))
    window.acks[0] += 2
    assert owed(demand, window) == [4, 7, 8]
    window.acks[1] += 6
    assert owed(demand, window) == [UNREQUESTED, 7, 6]


def test_the_request_of_a_former_forwarder_is_forgotten():
    demand = demand_on(window := window_with(0), {NEAR: 1.0}, {})
    demand.hear(NEAR, BASE, bytes((0, 4)))
    for forwarder in FAR, NEAR:
        demand.follow(Route(splits=[{forwarder: 1.0}, {}]))
    assert owed(demand, window) == [SIZE]
