import pytest

from firmware.protocols.spread.acks import Acks
from firmware.wire.frame import BadFrame
from firmware.wire.v2_spread import ACKS_OVERDUE, ACKS_PENDING, ACKS_SETTLED, Message
from tests.support.spread_node import message_of


def page(bitmap, offset=0, state=ACKS_SETTLED):
    return message_of(acks=bytes(bitmap), acks_offset=offset, acks_state=state)


def next_page(acks, room_bytes=1):
    acks.fill(message := Message(), room_bytes)
    assert len(message.acks) <= room_bytes
    return message


def test_an_answer_changes_its_own_sinks_bits_and_no_others():
    acks = Acks(3)
    acks.answer(0, kept=True)
    acks.answer(1, kept=True)
    acks.answer(1, kept=False)
    assert (acks.done, acks.failed, acks.all_answered) == (0b001, 0b010, False)
    acks.answer(2, kept=True)
    assert (acks.done, acks.failed, acks.all_answered) == (0b101, 0b010, True)
    acks.answer(1, kept=True)
    assert (acks.done, acks.failed) == (0b111, 0)
    acks.retract(1)
    assert (acks.done, acks.failed) == (0b101, 0b010)


@pytest.mark.parametrize(
    ("sinks", "bitmap", "offset"), [(3, [0x40], 0), (3, [0, 1], 0), (8, [], 2), (41, [4], 10)]
)
def test_a_page_that_reaches_past_the_last_sink_is_refused_whole(sinks, bitmap, offset):
    acks = Acks(sinks)
    with pytest.raises(BadFrame):
        acks.merge(page(bitmap, offset), from_upstream=False, from_child=False)
    assert not acks.known


@pytest.mark.parametrize("room_bytes", [1, 2, 5, 11])
def test_a_long_bitmap_crosses_in_pages_without_a_bit_added_or_lost(room_bytes):
    child, parent = Acks(41), Acks(41)
    for sink in range(41):
        child.answer(sink, kept=sink % 3 != 1)
    for _ in range(-(-11 // room_bytes)):
        assert parent.merge(next_page(child, room_bytes), from_upstream=False, from_child=True)
    assert (parent.known, parent.all_answered) == (child.known, True)


def test_a_page_goes_to_what_is_unsettled_unless_the_whole_bitmap_fits():
    acks = Acks(40)
    acks.merge(page([1]), from_upstream=True, from_child=False)
    acks.answer(31, kept=True)
    assert [next_page(acks).acks_offset for _ in range(2)] == [3, 3]
    assert next_page(acks, room_bytes=4).acks == bytes((1, 0, 0, 0x80))


def test_bits_are_repeated_until_all_are_heard_from_upstream_and_again_if_it_forgets():
    acks = Acks(3)
    acks.merge(page([0b011]), from_upstream=False, from_child=False)
    for bit in 0b001, 0b010:
        assert acks.probability > 0
        acks.merge(page([bit]), from_upstream=True, from_child=False)
    assert (acks.probability, next_page(acks).acks_state) == (0, ACKS_SETTLED)
    acks.repeat()
    assert acks.probability > 0


def test_unheard_bits_grow_overdue_and_rare_and_a_new_answer_starts_afresh():
    acks, states, probabilities = Acks(3), [], []
    acks.answer(0, kept=False)
    while acks.probability:
        probabilities.append(acks.probability)
        states.append(next_page(acks).acks_state)
        assert len(states) < 100
    assert probabilities == sorted(set(probabilities), reverse=True)
    assert states == sorted(states)
    assert (states[0], states[-1]) == (ACKS_PENDING, ACKS_OVERDUE)
    acks.answer(0, kept=True)
    assert acks.probability == probabilities[0]


@pytest.mark.parametrize(
    ("state", "from_child", "answers"),
    [
        (ACKS_SETTLED, True, False),
        (ACKS_PENDING, False, False),
        (ACKS_PENDING, True, True),
        (ACKS_OVERDUE, False, True),
    ],
)
def test_each_page_that_asks_is_answered_once(state, from_child, answers):
    acks, offsets = Acks(40), []
    acks.at_source = True
    for offset in 1, 3:
        acks.merge(page([1], offset, state), from_upstream=False, from_child=from_child)
    while acks.probability and len(offsets) < 5:
        offsets.append(next_page(acks).acks_offset)
    assert offsets == ([1, 3] if answers else [])
