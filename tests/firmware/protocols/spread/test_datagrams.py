"""Batches of datagrams, from any node."""

from itertools import pairwise

from firmware.commands import DATAGRAMS, MAX_BATCHES, Offer
from firmware.events import BatchDelivered, Part
from firmware.protocols.spread import catalogue
from firmware.wire.content import Kind
from tests.support.spread import Mesh, both_ways


def send(mesh, sender, data):
    node, block = mesh.emulator.node(sender), bytes((Kind.DATAGRAMS,)) + data
    mesh.run_until(lambda: node.has_room_for(DATAGRAMS.topic))
    node.execute(Offer(block, Part.WHOLE, DATAGRAMS), mesh.emulator.slot)
    mesh.emulator.fill_window(sender)


def received(mesh, node):
    return sorted(e.block[1:] for e in mesh.events[node] if isinstance(e, BatchDelivered))


def test_every_other_node_gets_each_batch_once_and_stores_nothing(tmp_path):
    mesh = Mesh(tmp_path, both_ways("abcd", delivery=0.7))
    batches = [b"\0" * 4095, b"one", b"two"]
    for batch in batches:
        send(mesh, "b", batch)
    mesh.run_until(lambda: all(len(received(mesh, node)) == 3 for node in "acd"))
    assert mesh.probability_after(1000) < 0.003
    assert [received(mesh, node) for node in "abcd"] == [batches, [], batches, batches]
    assert {type(event) for events in mesh.events.values() for event in events} == {BatchDelivered}


def test_the_difference_of_two_digests_names_the_missed_batches(tmp_path):
    mesh = Mesh(tmp_path, both_ways("ab"))
    held, digests = mesh.emulator.node("a").protocol.catalogue, []
    for number in range(8):
        digests.append(held.digest)
        send(mesh, "a", bytes((number,)))
    batches = list(held.by_topic.values())
    assert held.missing_from(digests[-1]) == batches[-1:]
    assert held.missing_from(digests[-2]) == batches[-2:]


def test_batches_are_bounded_and_never_displace_a_file(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogue, "MAX_TOPICS", 1)
    mesh = Mesh(tmp_path, both_ways("abc"))
    mesh.emulator.power("c", on=False)
    mesh.send("a", length=300, confirmed=False)
    mesh.finish_sending()
    for number in range(2 * MAX_BATCHES):
        send(mesh, "ab"[number % 2], bytes((number,)))
    assert len(mesh.emulator.node("b").protocol.catalogue.by_topic) == MAX_BATCHES + 1
    mesh.emulator.power("c", on=True)
    mesh.run_until(lambda: mesh.holders("a") == {"b", "c"})
    for node in "abc":
        assert len(set(got := received(mesh, node))) == len(got)


def test_with_a_key_a_node_reboots_unheard_by_its_only_parent(tmp_path):
    ring = dict.fromkeys(pairwise("abca"), 1.0)
    mesh = Mesh(tmp_path, ring, key=b"sixteen byte key")
    send(mesh, "a", b"one")
    mesh.emulator.run(500)
    mesh.emulator.reboot("b")
    send(mesh, "a", b"two")
    mesh.run_until(lambda: b"two" in received(mesh, "b"))


def test_a_batch_is_still_asked_for_after_a_long_break_in_the_way_round(tmp_path):
    mesh = Mesh(tmp_path, dict.fromkeys(pairwise("abca"), 1.0), generation_size=1)
    mesh.emulator.power("c", on=False)
    send(mesh, "a", batch := bytes(500))
    mesh.emulator.run(15_000)
    assert not received(mesh, "b")
    mesh.emulator.power("c", on=True)
    mesh.run_until(lambda: received(mesh, "b") == [batch])
