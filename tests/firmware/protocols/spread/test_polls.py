from firmware.protocols.base import NEVER
from firmware.protocols.spread.polls import Polls
from firmware.wire.v2_spread import NUMBER_MASK, POLL_STARVED
from tests.support.spread import Mesh, both_ways


def test_a_senders_polls_do_not_put_off_that_of_a_starved_sink():
    polls = Polls(1.0)
    polls.watch(waiting=True, slot=0)
    assert polls.hear(1, lacks_packets=True)
    assert polls.due_slot != NEVER
    assert polls.hear(2 | POLL_STARVED, lacks_packets=True)
    assert polls.due_slot == NEVER


def test_numbers_wrap_and_old_polls_are_no_news():
    polls = Polls(1.0)
    for number in range(1, 300):
        assert polls.hear(number & NUMBER_MASK, lacks_packets=False)
        assert not polls.hear(number & NUMBER_MASK, lacks_packets=False)
        assert not polls.hear(number - 5 & NUMBER_MASK, lacks_packets=False)


def test_a_sender_polls_for_a_sink_that_it_left_behind_but_not_for_ever(tmp_path):
    mesh = Mesh(tmp_path, both_ways("abc"), patience_slots=300)
    mesh.emulator.power("c", on=False)
    mesh.queue(length=10)
    assert mesh.finish() == {"c"}
    (transfer,) = mesh.emulator.node("a").protocol.catalogue.by_topic.values()
    mesh.emulator.run(55_000)
    assert transfer.polls.code == 8
    assert transfer.is_idle


def test_a_starved_poll_is_news_to_a_node_that_has_heard_another_of_its_number():
    polls = Polls(1.0)
    assert polls.hear(1, lacks_packets=False)
    assert polls.hear(1 | POLL_STARVED, lacks_packets=False)
    assert polls.take_turn()
    assert not polls.hear(1 | POLL_STARVED, lacks_packets=False)
