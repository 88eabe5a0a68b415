import pytest
from msgspec.structs import replace

from firmware.commands import Delivery
from firmware.config import CONTROLLER, Settings
from firmware.errors import InputError
from firmware.protocols.spread.protocol import Spread
from firmware.protocols.spread.roster import Roster
from firmware.wire.addresses import name_id
from firmware.wire.audience import EVERYONE, MAX_NAMED
from tests.support.spread_node import OTHER_SINK, RELAY, SINK, SOURCE, TOPIC, config_of


def places(audience):
    nodes = SINK, OTHER_SINK, SOURCE, RELAY
    return [Roster(config_of(address)).place_in(audience) for address in nodes]


def test_the_source_has_a_bit_only_in_what_others_send():
    source, sink = Roster(config_of(SOURCE)), Roster(config_of(SINK))
    assert places(audience := source.audience(Delivery(TOPIC))) == [0, 1, -1, -1]
    assert source.recipients(audience) == (SINK, OTHER_SINK)
    assert places(audience := sink.audience(Delivery(TOPIC))) == [0, 1, 2, -1]
    assert sink.recipients(audience) == (SINK, OTHER_SINK, SOURCE)


def test_nobody_answers_for_a_member_of_another_roster():
    settings = Settings(source=SOURCE, sinks=(OTHER_SINK, SINK))
    other = Roster(config_of(SOURCE, settings=settings))
    assert places(other.audience(Delivery(TOPIC))) == [-1] * 4
    assert other.source_topic != Roster(config_of(SOURCE)).source_topic


def test_without_acks_or_without_a_roster_an_object_is_for_everyone():
    joined = config_of(RELAY, settings=Settings(source=CONTROLLER, sinks=()))
    for config, confirmed in (config_of(SOURCE), False), (joined, True):
        audience = Roster(config).audience(Delivery(TOPIC, confirmed=confirmed))
        assert (audience.kind, audience.count) == (EVERYONE, 0)


def test_named_recipients_have_one_bit_each_and_a_bound():
    roster, relay = Roster(config_of(SOURCE)), name_id(f"n{RELAY}")
    names = (7, 7, relay, *range(100, 98 + MAX_NAMED))
    assert places(roster.audience(Delivery(TOPIC, names))) == [-1, -1, -1, 1]
    with pytest.raises(InputError, match="at most 32 recipients"):
        roster.audience(Delivery(TOPIC, (*names, 8)))


def test_recipients_whose_names_do_not_fit_a_frame_are_refused_before_the_offer():
    delivery, config = Delivery(TOPIC, tuple(range(MAX_NAMED))), config_of(SOURCE)
    with pytest.raises(InputError, match="cannot hold"):
        Spread.recipients(config, delivery, 1000)
    roomy = replace(config, settings=replace(config.settings, frame_bytes=254))
    assert Spread.recipients(roomy, delivery, 1000) == delivery.to
