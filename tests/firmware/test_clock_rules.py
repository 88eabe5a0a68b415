"""One clock, fed stamps by hand."""

import pytest

from firmware.clock import MAX_AGE_SLOTS, SlotClock, follows_keeper
from firmware.config import NodeConfig, Settings, Timing

SLOT_NS = 10_000_000
KEEPER, SOURCE = 0, 1
ADDRESS, NEIGHBOUR = 50, 60


def make_clock(keeper=False, protocol="flow"):
    settings = Settings(source=9, sinks=())
    config = NodeConfig(name="n", address=ADDRESS, settings=settings, protocol=protocol)
    return SlotClock(config, Timing(slot_ns=SLOT_NS, delay_ns=0, byte_ns=0.0, keeper=keeper))


def rank_of(address):
    return 2 + address


def hear(clock, time_slots, root=SOURCE, age_slots=0):
    stamp = (root << 15 | age_slots).to_bytes(4)
    clock.observe(NEIGHBOUR, stamp, 0, round(time_slots * SLOT_NS))


def locked_clock(period=1.0):
    clock = make_clock()
    for slot in range(0, 4000, 100):
        hear(clock, slot * period)
    return clock


def is_unsettled(clock, slot):
    return bool(clock.stamp(slot)[-1] & 1)


def test_a_time_belongs_to_the_slot_that_began_last():
    clock = make_clock()
    times_ns = [5 * SLOT_NS, 6 * SLOT_NS - 1, 6 * SLOT_NS]
    assert [clock.slot_at(time_ns) for time_ns in times_ns] == [5, 5, 6]


def test_a_better_root_is_followed_at_once_and_confirmed_by_its_next_frame():
    clock = make_clock()
    hear(clock, 10.3, age_slots=100)
    assert (clock.start_ns(10), clock.slot_at(11 * SLOT_NS)) == (103_000_000, 10)
    status = clock.status()
    assert (status.root, status.parent, status.steps) == (9, NEIGHBOUR, 1)
    assert 100 < status.age_slots < 200
    assert not clock.synchronised
    hear(clock, 11.3, age_slots=100)
    assert clock.synchronised


@pytest.mark.parametrize(
    ("root", "age_slots"),
    [(rank_of(ADDRESS + 1), 0), (rank_of(ADDRESS), 20), (SOURCE, MAX_AGE_SLOTS - 1)],
    ids=["a worse root", "itself", "news too old"],
)
def test_what_a_root_does_not_follow(root, age_slots):
    clock = make_clock()
    hear(clock, 0.3, root, age_slots)
    status = clock.status()
    assert (status.root, status.parent, status.age_slots) == (ADDRESS, None, 0)
    assert (clock.start_ns(0), status.steps, status.outliers) == (0, 0, 0)
    assert status.synchronised == (root == rank_of(ADDRESS))


def test_three_outliers_are_counted_and_a_fourth_that_agrees_is_a_jump():
    clock = locked_clock()
    for slot in range(4000, 4003):
        hear(clock, slot + 0.3)
    clock.slot_at(4003 * SLOT_NS)
    assert (clock.start_ns(4003), clock.status().outliers) == (4003 * SLOT_NS, 3)
    assert clock.status().age_slots > 100, "a frame that is not believed brings no news"
    assert not is_unsettled(clock, 4003)
    hear(clock, 4003.3)
    assert clock.start_ns(4003) == pytest.approx(4003.3 * SLOT_NS, abs=1000)
    assert (clock.status().steps, clock.status().age_slots < 100) == (2, True)
    for slot in range(4004, 4010):
        assert is_unsettled(clock, slot)
        hear(clock, slot + 0.3)
    assert not is_unsettled(clock, 4010)


def test_the_measured_drift_outlives_a_change_of_root():
    clock = locked_clock(period=1 + 50e-6)
    hear(clock, 5000.5, KEEPER)
    assert clock.status().drift_ppm == pytest.approx(50, abs=3)
    assert follows_keeper(clock.stamp(5001))
    assert not follows_keeper(locked_clock().stamp(5001))
    assert not follows_keeper(b"")


def test_the_reported_error_is_that_of_recent_frames():
    clock = locked_clock()
    for slot in range(4000, 4100):
        hear(clock, slot + (0.01 if slot % 2 else -0.01))
    assert clock.status().error_ms == pytest.approx(0.1, rel=0.1)


def test_a_new_address_changes_the_root_only_where_addresses_decide_it():
    def root_after_moving(clock, address):
        clock.move_to(address)
        return clock.status().root

    assert root_after_moving(make_clock(), 70) == 70
    assert root_after_moving(make_clock(keeper=True), 70) is None
    hear(follower := make_clock(), 0, rank_of(40))
    assert [root_after_moving(follower, address) for address in (70, 30)] == [40, 30]


@pytest.mark.parametrize(
    ("protocol", "age_slots", "slowed"),
    [("spread", 0, True), ("spread", 16, False), ("flow", 0, False)],
)
def test_news_of_a_silent_root_ages_more_slowly_at_its_neighbours(protocol, age_slots, slowed):
    clock = make_clock(protocol=protocol)
    hear(clock, 0, age_slots=age_slots)
    clock.slot_at(5000 * SLOT_NS)
    assert (clock.status().age_slots < 5000) == slowed
