"""Weak one-way links, where no node can hear whether the next has heard it."""

from itertools import pairwise
from statistics import fmean

from msgspec.structs import replace

from firmware.node import Node
from radio.topology import LinkChange
from tests.support.spread import Mesh, both_ways


def one_way(path, delivery):
    return dict.fromkeys(pairwise(path), delivery)


def slots_until(mesh, condition):
    start = mesh.emulator.slot
    mesh.run_until(condition)
    return mesh.emulator.slot - start


def test_acks_return_round_a_ring_that_leads_away_from_the_source(tmp_path):
    links = both_ways("ab") | one_way("bc", 0.9) | one_way("cdefgb", 0.25)

    def wait_slots(seed):
        (folder := tmp_path / str(seed)).mkdir()
        mesh = Mesh(folder, links, "c", seed, patience_slots=0)
        mesh.queue(length=10)
        mesh.run_until(lambda: mesh.has("c"))
        return slots_until(mesh, lambda: mesh.feed.finished)

    assert fmean(map(wait_slots, range(6))) < 4500


def test_requests_get_round_a_long_ring_of_weak_links(tmp_path):
    links = one_way("ab", 0.9) | one_way("bcdefghia", 0.3)
    mesh = Mesh(tmp_path, links, "b", generation_size=1, patience_slots=0)
    mesh.queue(length=1000)
    assert slots_until(mesh, lambda: mesh.has("b")) < 6000


def test_a_request_goes_as_many_hops_as_it_must(tmp_path):
    mesh = Mesh(tmp_path, one_way("abcdefghijklmnopa", 1.0), "b", generation_size=1)
    mesh.queue(length=600)
    assert slots_until(mesh, lambda: mesh.has("b")) < 3000


def test_a_named_recipient_is_served_through_relays_that_cannot_hear_it(tmp_path):
    mesh = Mesh(tmp_path, one_way("abcda", 0.9))
    mesh.send("a", to=("d",))
    mesh.finish_sending()
    assert mesh.holders("a") == {"d"}


def test_a_listed_sink_catches_up_through_relays_that_never_fetched(tmp_path):
    mesh = Mesh(tmp_path, both_ways("abcd"), "bd", patience_slots=300)
    mesh.emulator.power("d", on=False)
    mesh.queue()
    assert mesh.finish() == {"d"}
    assert not mesh.held("c").complete
    mesh.emulator.power("a", on=False)
    mesh.emulator.power("d", on=True)
    mesh.run_until(lambda: mesh.has("d"))


def test_a_node_learns_of_many_objects_from_a_neighbour_that_cannot_hear_it(tmp_path):
    mesh = Mesh(tmp_path, one_way("ab", 0.5) | one_way("bc", 0.9) | both_ways("ac"))
    mesh.emulator.power("b", on=False)
    for number in range(12):
        mesh.send("a", str(number), length=1, confirmed=False)
    mesh.finish_sending()
    mesh.emulator.run(3000)
    mesh.emulator.power("b", on=True)
    known = mesh.emulator.node("b").protocol.catalogue.by_topic
    assert slots_until(mesh, lambda: len(known) == 12) < 20_000


def test_requests_for_several_files_that_can_reach_nobody_die_away(tmp_path):
    mesh = Mesh(tmp_path, one_way("abc", 0.9), generation_size=1)
    for name in "xy":
        mesh.send("a", name)
    mesh.emulator.run(15_000)
    mesh.frames.clear()
    mesh.emulator.run(20_000)
    assert len(mesh.frames) / 20_000 / 3 < 0.0045


def test_acks_pass_a_relay_with_a_key_that_restarted_behind_a_one_way_link(tmp_path):
    mesh = Mesh(tmp_path, one_way("abcda", 1.0), "b", key=b"sixteen byte key")
    mesh.emulator.apply([LinkChange(0, ("d", "a"), 0.0)])
    mesh.queue(length=10)
    mesh.run_until(lambda: mesh.has("b"))
    mesh.emulator.run(500)
    mesh.emulator.reboot("d")
    mesh.emulator.apply([LinkChange(mesh.emulator.slot, ("d", "a"), 1.0)])
    assert mesh.finish() == set()


def test_the_source_is_patient_while_it_hears_packets_passed_on(tmp_path):
    links = both_ways("bac", delivery=1.0) | both_ways("cd", delivery=0.15)
    mesh = Mesh(tmp_path, links, "bd", patience_slots=300)
    mesh.queue(length=10_000)
    assert mesh.finish() == set()


def test_a_parent_stops_serving_a_child_that_can_no_longer_hear_it(tmp_path):
    mesh = Mesh(tmp_path, both_ways("ab"))
    mesh.queue(length=20_000)
    mesh.run_until(lambda: mesh.emulator.node("b").counters.innovative_packets > 20)
    mesh.emulator.apply([LinkChange(mesh.emulator.slot, ("a", "b"), 0.0)])
    assert mesh.probability_after(10_000) < 0.004


def test_a_starved_poll_passes_a_node_whose_every_frame_could_be_a_packet(tmp_path):
    def capped(config, *rest):
        return Node(replace(config, max_probability=0.03), *rest)

    mesh = Mesh(tmp_path, both_ways("ab") | one_way("acdb", 0.9), "b", make_node=capped)
    mesh.emulator.apply([LinkChange(0, ("c", "d"), 0.0)])
    mesh.queue(length=8000)
    mesh.run_until(lambda: mesh.emulator.node("b").counters.innovative_packets > 3)
    slot = mesh.emulator.slot
    mesh.emulator.apply([LinkChange(slot, ("a", "b"), 0.0), LinkChange(slot, ("c", "d"), 0.9)])
    assert mesh.emulator.run(45_000, lambda: mesh.has("b"))
