"""Which objects one node keeps, and how it tells a neighbour that has others."""

import pytest

from firmware.commands import MAX_BATCHES
from firmware.events import (
    BlockDelivered,
    Gap,
    ObjectBegun,
    ObjectForgotten,
    SendAgain,
    StoreGeneration,
)
from firmware.protocols.spread import catalogue
from firmware.wire.audience import BATCH, EVERYONE, Audience
from firmware.wire.manifest import decode_manifest
from tests.support.spread_node import RELAY, SOURCE, TOPIC, LoneNode, object_of, packet_of

LAST_VERSION = (1 << 40) - 1


def batch_of(topic, version):
    return object_of(1, topic, version, Audience(BATCH, 0))


def versions_begun(lone):
    return [decode_manifest(event.manifest).version for event in lone.said(ObjectBegun)]


def settled(*manifests):
    lone = LoneNode(RELAY)
    for manifest in manifests:
        lone.give(manifest)
    lone.run(20_000)
    return lone


def digest_of(lone):
    return lone.node.protocol.catalogue.digest


def test_only_a_later_version_replaces_a_file_and_only_an_unfinished_one_leaves_a_gap():
    lone = LoneNode()
    lone.give(object_of(version=5))
    lone.give(object_of(version=6), [0])
    for manifest in object_of(version=5), batch_of(TOPIC, 9), object_of(version=7):
        lone.hear(manifest)
    lone.hear(withdrawal := object_of(0, version=8))
    assert versions_begun(lone) == [5, 6, 7, 8]
    reasons = [gap.reason for gap in lone.said(Gap)]
    assert reasons == ["the source began another file", "the source withdrew it"]
    assert digest_of(lone) == withdrawal.tag


def test_packets_of_a_replaced_file_are_not_delivered():
    lone, old = LoneNode(), object_of(version=1)
    lone.hear(old)
    lone.hear(object_of(version=2))
    for symbol in range(2):
        lone.hear(tag=old.tag, first=3, packet=packet_of(old, 0, symbol))
    assert not lone.said(BlockDelivered)


def test_of_two_objects_with_one_tag_packets_go_to_the_one_last_named():
    lone, one, other = LoneNode(), object_of(topic=1, version=2), object_of(topic=2, version=1)
    for manifest in one, other, one, object_of(topic=2, version=5):
        lone.hear(manifest)
    for symbol in range(2):
        lone.hear(tag=other.tag, first=3, packet=packet_of(one, 0, symbol))
    assert [event.topic for event in lone.said(BlockDelivered)] == [1]


def test_a_full_catalogue_forgets_its_oldest_file_for_a_newer_one_only(monkeypatch):
    monkeypatch.setattr(catalogue, "MAX_TOPICS", 3)
    lone = LoneNode()
    for topic, version in (10, 6), (20, 5), (30, 7), (40, 4), (50, 8):
        lone.hear(object_of(topic=topic, version=version))
    assert lone.topics() == {10, 30, 50}
    for number in range(MAX_BATCHES + 2):
        lone.hear(batch_of(100 + number, 100 + number))
    assert len(lone.node.protocol.catalogue.by_topic) == 3 + MAX_BATCHES
    assert (lone.topics(), lone.said(ObjectForgotten)) == ({10, 30, 50}, [ObjectForgotten(20)])
    assert [gap.topic for gap in lone.said(Gap)] == [20]


def test_only_the_latest_idle_files_stay_in_memory():
    lone = LoneNode(RELAY)
    for topic in range(1, 7):
        lone.give(object_of(1, topic))
        lone.run(20_000)
    assert [event.topic for event in lone.said(StoreGeneration)] == [1, 2]


def test_a_replaced_file_is_never_stored_under_its_successors_topic():
    lone = settled(object_of(1, version=1))
    lone.hear(object_of(0, version=2))
    for topic in range(1, 7):
        lone.give(object_of(1, topic))
        lone.run(20_000)
    assert TOPIC not in [event.topic for event in lone.said(StoreGeneration)]


def test_versions_rise_with_each_file_each_start_and_whatever_is_heard():
    lone, restarted = LoneNode(SOURCE), LoneNode(SOURCE, boot=1)
    lone.offer()
    lone.offer()
    restarted.offer()
    first, second = versions_begun(lone)
    assert first + 1 == second < versions_begun(restarted)[0]
    assert not lone.said(SendAgain)
    lone.hear(object_of(version=1 << 30), RELAY)
    assert lone.said(SendAgain) == [SendAgain(TOPIC)]
    lone.offer()
    assert versions_begun(lone)[-1] > 1 << 30


def test_the_last_version_in_another_topic_does_not_use_up_ours():
    lone = LoneNode(SOURCE)
    lone.hear(object_of(topic=1, version=LAST_VERSION), RELAY)
    lone.offer()
    lone.offer()
    assert versions_begun(lone)[1] < versions_begun(lone)[2] < LAST_VERSION


def test_two_lives_with_one_boot_count_and_seed_give_different_files_different_versions():
    lives = LoneNode(SOURCE), LoneNode(SOURCE)
    for length, lone in enumerate(lives):
        lone.offer(length)
    assert versions_begun(lives[0]) != versions_begun(lives[1])


def test_a_new_file_avoids_the_tags_in_use():
    lone = LoneNode(SOURCE)
    lone.offer(topic=11)
    lone.offer(topic=10)
    first, second = [decode_manifest(event.manifest) for event in lone.said(ObjectBegun)]
    assert (second.version, second.tag) == (first.version + 2, first.tag + 1)


def test_the_source_does_not_deliver_the_file_of_its_earlier_life_to_itself():
    lone, everyone = LoneNode(SOURCE), Audience(EVERYONE, 0)
    own_topic = lone.node.protocol.node.roster.source_topic
    for topic in own_topic, TOPIC:
        lone.give(object_of(1, topic, audience=everyone), sender=RELAY)
    assert [event.topic for event in lone.said(BlockDelivered)] == [TOPIC]


def test_a_neighbour_that_lacks_one_file_is_told_of_it_and_one_that_agrees_of_nothing():
    files = [object_of(1, topic, topic * topic) for topic in (3, 50, 700)]
    lone = settled(*files)
    lone.hear(digest=digest_of(lone))
    assert not lone.run(30)
    lone.hear(digest=digest_of(lone) ^ files[0].tag)
    (answer,) = lone.run(30)
    assert (answer.manifest, answer.digest) == (files[0].encoded, digest_of(lone))


def test_a_neighbour_whose_digest_tells_nothing_is_told_of_each_object_in_turn():
    files = [object_of(1, topic, version=topic) for topic in (1, 2, 3)]
    lone, named = settled(*files, batch_of(4, 4), batch_of(5, 5), batch_of(6, 6)), []
    for number in range(6):
        lone.hear(digest=0x5550 + number)
        named += [decode_manifest(message.manifest).topic for message in lone.run(30)]
    assert set(named) == {1, 2, 3, 4, 5, 6}


@pytest.mark.parametrize("unknown", [{"digest": 5}, {"tag": 5, "packet": b"packet"}])
def test_a_node_that_knows_of_nothing_asks_what_it_has_missed(unknown):
    lone = LoneNode()
    lone.hear()
    assert not lone.run(30)
    lone.hear(**unknown)
    assert [message.digest for message in lone.run(30)] == [0]


def test_answers_that_change_nothing_grow_rare_until_the_neighbours_digest_changes():
    lone, answers = settled(object_of(1)), []
    for _ in range(300):
        lone.hear(digest=5)
        answers.append(len(lone.run(10)))
    assert sum(answers[:30]) > 4 >= sum(answers[-30:])
    lone.hear(digest=6)
    assert lone.run(30)
