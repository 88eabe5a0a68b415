from random import Random

import pytest

from firmware.events import LoadGeneration, StoreGeneration
from firmware.protocols.spread.generations import KEPT_FINISHED, Generations
from firmware.wire.audience import BATCH, Audience
from firmware.wire.v2_spread import KEPT_AHEAD, WINDOW
from tests.support.spread_node import TOPIC, content_of, object_of, packet_of

MANIFEST = object_of(50)


def holding(generations, manifest=MANIFEST, persistent=False):
    held = Generations(manifest, events := [], persistent)
    for generation in range(generations):
        held.append(content_of(manifest, generation))
    return held, events


def stored(events):
    return [event.generation for event in events if isinstance(event, StoreGeneration)]


def can_send(held, generation):
    return bool(held.recode(generation, Random(0)))


def test_packets_are_kept_only_so_far_ahead_and_counted_only_within_the_window():
    held, _ = holding(2)
    packets = [(generation, packet_of(MANIFEST, generation, 0)) for generation in range(50)]
    kept = [generation for generation, packet in packets if held.add(generation, packet)]
    assert kept == list(range(2, 2 + KEPT_AHEAD))
    assert not held.add(*packets[2])
    assert held.symbols == 4 + WINDOW
    held.add(2, packet_of(MANIFEST, 2, 1))
    assert held.take_block()[1:] == content_of(MANIFEST, 2)
    assert held.symbols == 6 + WINDOW
    held.rewind(1)
    assert (held.symbols, held.ranks()) == (2, [0] * WINDOW)


def test_old_generations_go_to_the_driver_once_and_come_back_only_if_sound():
    held, events = holding(KEPT_FINISHED + 2)
    assert stored(events) == [0, 1]
    first, second = [event.data for event in events]
    held.restore(1, first)
    assert not can_send(held, 1)
    assert events[-1] == LoadGeneration(1, TOPIC)
    held.restore(1, second)
    assert can_send(held, 1)
    held.unload()
    assert stored(events) == list(range(KEPT_FINISHED + 2))


def test_a_generation_that_was_rewound_is_neither_stored_nor_taken_back():
    held, events = holding(KEPT_FINISHED + 1)
    held.rewind(0)
    held.restore(0, events.pop().data)
    held.unload()
    assert not events
    held, events = holding(4)
    held.rewind(2)
    held.unload()
    assert stored(events) == [0, 1]


@pytest.mark.parametrize("persistent", [False, True])
def test_only_a_persistent_node_stores_at_once_and_none_stores_datagrams(persistent):
    assert stored(holding(3, persistent=persistent)[1]) == ([0, 1, 2] if persistent else [])
    held, events = holding(3, object_of(audience=Audience(BATCH, 0)), persistent)
    held.unload()
    assert (events, can_send(held, 0)) == ([], True)


def test_without_coding_the_symbols_take_turns():
    held, _ = holding(2)
    assert [held.repeat(1) for _ in range(4)] == [packet_of(MANIFEST, 1, n) for n in (0, 1, 0, 1)]
    held.unload()
    assert held.repeat(1) == b""


def test_without_coding_turns_are_remembered_for_only_so_many_generations():
    held, _ = holding(0, manifest := object_of(100))
    for generation in range(100):
        held.append(content_of(manifest, generation))
        held.repeat(generation)
    assert len(held._turns) == KEPT_AHEAD + KEPT_FINISHED
