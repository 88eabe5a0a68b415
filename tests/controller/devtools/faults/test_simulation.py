import dataclasses
import subprocess
import sys
from collections import Counter

import networkx as nx
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from controller.configure import settings_for
from controller.devtools.faults.case import Case, Incident
from controller.devtools.faults.command import main
from controller.devtools.faults.draw import PROTOCOLS, draw_case
from controller.devtools.faults.promise import promised_from_slot
from controller.devtools.faults.simulation import simulate
from controller.scenario import Scenario
from controller.scenario.model import TransportOptions
from firmware.node import Node
from firmware.protocols.base import NEVER
from firmware.protocols.flow.neighbours import Neighbours
from firmware.protocols.flow.transport import sink
from firmware.protocols.flow.transport.sink import Sink
from firmware.protocols.flow.transport.source import Source
from firmware.protocols.flow.transport.transport import Transport
from firmware.protocols.rivals.deluge import Deluge
from firmware.protocols.spread import reports
from firmware.protocols.spread.access import Access
from firmware.protocols.spread.catalogue import Catalogue
from firmware.protocols.spread.generations import KEPT_FINISHED, Generations
from firmware.protocols.spread.protocol import Spread
from firmware.protocols.spread.transfer import Transfer
from firmware.wire import block, v1
from firmware.wire.manifest import Manifest
from hil.apps import topics
from hil.apps.batches import SeenBatches
from hil.apps.receive_files import _Download
from hil.emulator.hooks import Hooks
from hil.runner.runner import Runner
from radio.topology import Topology
from tests.support.spread import both_ways

SEEDS = 40
FEATURES = {
    **{name: lambda case, name=name: case.protocol == name for name in PROTOCOLS},
    "central": lambda case: case.tuning == "central",
    "dual": lambda case: case.tuning == "dual",
    "runners of flow": lambda case: case.real_time and case.goes_by_flow,
    "runners of spread": lambda case: case.real_time and case.protocol == "spread",
    "signal strengths": lambda case: case.scenario.topology.physics,
    "carrier sense": lambda case: case.scenario.backoff_steps,
    "datagrams by flow": lambda case: case.load == "datagrams" and case.goes_by_flow,
    "datagrams by spread": lambda case: case.load == "datagrams" and case.senders,
}


def small_cases(protocol, needs, first_seed=0):
    """To save time, only small cases that have the fault which a bug needs are run."""
    cases = (draw_case(seed, protocol) for seed in range(first_seed, 3000))
    return (case for case in cases if len(case.scenario.topology.nodes) < 5 and needs(case))


def assert_keeps_its_promises(case):
    violation = simulate(case).violation
    assert not violation, f"{violation}\nreplay: python -m controller.faults {case.seed} --verbose"


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_firmware_keeps_its_promises(seed):
    assert_keeps_its_promises(draw_case(seed))


@pytest.mark.parametrize("feature", FEATURES)
def test_each_protocol_driver_channel_and_load_keeps_them(feature):
    assert_keeps_its_promises(next(small_cases(None, FEATURES[feature], SEEDS)))


def test_seeds_cover_every_fault_and_extreme_and_their_settings_fit():
    cases = [draw_case(seed, "flow") for seed in range(500)]
    fitted = [settings_for(case.scenario, authenticated=case.authenticated) for case in cases]
    assert min(settings.frame_bytes for settings in fitted) == 95
    assert {1, 120} <= {settings.generation_size for settings in fitted}
    assert {1, 127} <= {settings.window_generations for settings in fitted}
    assert {case.tuning for case in cases} == {"local", "planned", "fixed", "central", "dual"}
    assert len({incident.kind for case in cases for incident in case.incidents}) == 9
    rebooted = Counter(
        "source" if name == case.scenario.source else name in case.scenario.sinks
        for case in cases
        for incident in case.incidents
        for name in incident.nodes
        if incident.kind == "reboot"
    )
    assert len(rebooted) == 3


def test_seeds_of_spread_cover_its_hard_cases_and_their_settings_fit():
    cases = [draw_case(seed, "spread") for seed in range(150)]
    fitted = [settings_for(case.scenario, None, case.authenticated, "spread") for case in cases]
    scenarios = [case.scenario for case in cases]
    assert min(settings.frame_bytes for settings in fitted) == 50
    assert {len(s.topology.nodes) - len(s.sinks) == 1 for s in scenarios} == {True, False}
    assert {-1, 0, 1} <= {case.boot_step for case in cases}
    assert 0.01 in {s.options(s.source).max_probability for s in scenarios}
    assert any(map(needs_a_one_way_link, cases))
    assert any(map(outgrows_memory, cases))
    assert {0, 1, 2, 3} <= {len(set(case.senders)) for case in cases}


def needs_a_one_way_link(case):
    topology = case.scenario.topology
    two_way = nx.Graph(link for link in topology.links if link[::-1] in topology.links)
    two_way.add_nodes_from(topology.nodes)
    return not nx.is_connected(two_way)


def outgrows_memory(case):
    size = case.scenario.coding.generation_size or 63
    return max(case.lengths_bytes) > KEPT_FINISHED * size * case.scenario.radio.frame_size


@pytest.mark.parametrize("real_time", [False, True])
def test_a_seed_gives_the_same_frames_again(real_time):
    class Tape(Hooks):
        def __init__(self):
            self.frames = []

        def on_transmit(self, *frame):
            self.frames.append(frame)

    first, second = Tape(), Tape()
    case = next(small_cases(None, lambda case: case.real_time == real_time))
    assert simulate(case, [first]) == simulate(case, [second])
    assert first.frames == second.frames != []


def wrap(patch, owner, name, change):
    """`change` is given the real function, then the arguments."""
    real = getattr(owner, name)
    patch.setattr(owner, name, lambda *arguments, **named: change(real, *arguments, **named))


def checksums_are_not_checked(patch):
    patch.setattr(v1, "crc32", lambda _: v1._CRC_RESIDUE)
    patch.setattr(block, "crc32", lambda _: 0)


def short_frames_are_indexed(patch):
    wrap(patch, Node, "receive", lambda real, node, raw, *rest: (raw[3], real(node, raw, *rest)))


def gaps_go_unreported(patch):
    patch.setattr(sink, "Gap", lambda reason: sink.GenerationDecoded(0, 0, 0))


def every_frame_is_remembered(patch):
    def hear(real, table, *arguments):
        vars(table).setdefault("history", []).append(arguments)
        real(table, *arguments)

    wrap(patch, Neighbours, "hear", hear)


def the_authenticator_is_not_budgeted(patch):
    patch.setattr(
        "firmware.protocols.flow.protocol.fixed_bytes",
        lambda sinks, keyed, timed: sinks + 27 + 4 * timed,
    )


def a_failed_write_is_acknowledged(patch):
    patch.setattr(Sink, "reject", lambda _: None)


def a_sink_that_once_lacked_always_does(patch):
    def acknowledge(real, self):
        self._lacking = self.once = self._lacking or getattr(self, "once", False)
        real(self)

    wrap(patch, Sink, "_acknowledge", acknowledge)


def a_file_loses_a_byte(patch):
    def finish(real, download, path):
        real(download, path)
        path.write_bytes(path.read_bytes()[1:])

    wrap(patch, _Download, "finish", finish)


def relays_never_give_up(patch):
    patch.setattr(Transport, "is_busy", lambda transport, _: bool(transport.window.generations))


def patience_runs_out_early(patch):
    wrap(patch, Source, "check_patience", lambda real, self, slot: real(self, 2 * slot))


def patience_never_runs_out(patch):
    patch.setattr(Source, "check_patience", lambda *_: None)


def a_broken_download_stays_open(patch):
    patch.setattr(_Download, "discard", lambda download: download._file.close())


def a_rebooted_sink_waits_for_what_is_gone(patch):
    patch.setattr(Sink, "_skip_to", lambda *_: None)


def has(kind):
    return lambda case: any(incident.kind == kind for incident in case.incidents)


@pytest.mark.parametrize(
    ("plant", "needs", "complaint"),
    [
        (checksums_are_not_checked, lambda case: case.faults.corruption, "never sent"),
        (short_frames_are_indexed, lambda case: case.faults.truncation, "IndexError"),
        (gaps_go_unreported, has("reboot"), "out of turn"),
        (every_frame_is_remembered, bool, "Neighbours has grown"),
        (the_authenticator_is_not_budgeted, lambda case: case.authenticated, "the limit is"),
        (a_failed_write_is_acknowledged, lambda case: case.unwritable, "and it does not"),
        (a_sink_that_once_lacked_always_does, lambda case: case.unwritable, "for no cause"),
        (a_file_loses_a_byte, bool, "wrong bytes"),
        (relays_never_give_up, lambda case: case.lost_source_slot, "never falls quiet"),
        (patience_runs_out_early, lambda case: case.lost_sink, "after only"),
        (patience_never_runs_out, lambda case: case.lost_sink, "hangs"),
        (a_broken_download_stays_open, has("outage"), "still waits"),
        (a_rebooted_sink_waits_for_what_is_gone, has("reboot"), "hangs"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, plant, needs, complaint):
    plant(monkeypatch)
    cases = small_cases("flow", lambda case: case.tuning == "local" and needs(case))
    assert any(complaint in (simulate(case).violation or "") for case in cases)


def a_refusal_is_not_passed_on(patch):
    patch.setattr(Spread, "reject", lambda _: None)


def a_decoded_block_is_reversed(patch):
    wrap(patch, Manifest, "unwrap", lambda real, *given: (b := real(*given)) and b[:1] + b[:0:-1])


def the_store_is_not_read(patch):
    patch.setattr(Generations, "restore", lambda *_: None)


def requests_are_not_relayed(patch):
    patch.setattr(Transfer, "_relay", lambda *_: None)


def caps_are_ignored(patch):
    def settle(real, access, probability):
        access._cap = 1.0
        return real(access, probability)

    wrap(patch, Access, "settle", settle)


def beacons_never_slow_down(patch):
    patch.setattr(reports, "_BACKOFF", 1.0)


@pytest.mark.parametrize(
    ("plant", "needs", "complaint"),
    [
        (a_refusal_is_not_passed_on, lambda case: case.unwritable, "and it does not"),
        (a_decoded_block_is_reversed, bool, "never sent"),
        (
            the_store_is_not_read,
            lambda case: outgrows_memory(case) and has("reboot")(case),
            "hangs",
        ),
        (requests_are_not_relayed, needs_a_one_way_link, "hangs"),
        (caps_are_ignored, lambda case: case.scenario.node_options, "its cap"),
        (beacons_never_slow_down, bool, "never falls quiet"),
    ],
)
def test_a_bug_planted_in_spread_is_caught(monkeypatch, plant, needs, complaint):
    plant(monkeypatch)
    cases = small_cases("spread", lambda case: not case.senders and needs(case))
    assert any(complaint in (simulate(case).violation or "") for case in cases)


def a_late_frame_is_kept_for_ever(patch):
    def serve(real, runner):
        return 1_000_000 if runner.late_slots > 3 else real(runner)

    wrap(patch, Runner, "_serve_slots", serve)


def a_restart_forgets_the_batches_delivered(patch):
    patch.setattr(SeenBatches, "add", lambda *_: True)


def a_missed_batch_is_not_repaired(patch):
    patch.setattr(Catalogue, "missing_from", lambda *_: [])
    patch.setattr(Catalogue, "next_to_name", lambda *_: None)


def a_rival_serves_only_once(patch):
    def hear(real, self, *request):
        if not self.counters.paced_frames:
            real(self, *request)

    wrap(patch, Deluge, "_hear_request", hear)


def has_batches(case):
    return case.load == "datagrams" and (has("reboot")(case) or has("outage")(case))


@pytest.mark.parametrize(
    ("plant", "protocol", "needs", "complaint"),
    [
        (a_late_frame_is_kept_for_ever, "spread", has("overload"), "nothing has moved"),
        (a_restart_forgets_the_batches_delivered, "spread", has_batches, "twice"),
        (a_missed_batch_is_not_repaired, "spread", has_batches, "never gets it all"),
        (a_rival_serves_only_once, "deluge", bool, "nothing has moved"),
    ],
)
def test_a_bug_planted_elsewhere_is_caught(monkeypatch, plant, protocol, needs, complaint):
    plant(monkeypatch)
    assert any(complaint in (simulate(c).violation or "") for c in small_cases(protocol, needs))


def star(protocol, *incidents, patience_slots=None, **rest):
    transport = TransportOptions(patience_slots=patience_slots)
    topology = Topology(tuple("abc"), both_ways("bac"))
    scenario = Scenario("a", ("b", "c"), topology, transport=transport)
    healing_slot = max(incident.end_slot for incident in incidents)
    return Case(0, scenario, protocol, incidents=incidents, healing_slot=healing_slot, **rest)


@pytest.mark.parametrize("protocol", [name for name in PROTOCOLS if name != "flow"])
def test_files_are_promised_whatever_befalls_the_nodes(protocol):
    case = star(protocol, Incident(50, "outage", tuple("abc"), 900), patience_slots=300)
    assert promised_from_slot(case) == 0


def test_flow_promises_what_a_patient_source_begins_once_its_sinks_stay_on():
    sink_off, source_off = Incident(5, "outage", ("c",), 90), Incident(200, "outage", ("a",), 9)
    assert promised_from_slot(star("flow", source_off)) == 0
    assert promised_from_slot(star("flow", sink_off, source_off)) == 96
    assert promised_from_slot(star("flow", source_off, patience_slots=300)) == NEVER


@pytest.mark.parametrize(("protocol", "sent_again"), [("flow", ("file0",)), ("auto", ())])
@pytest.mark.parametrize(
    ("incident", "patience_slots", "length_bytes"),
    [
        pytest.param(Incident(1500, "reboot", ("c",), 1), None, 1_500_000, id="a sink restarts"),
        pytest.param(Incident(0, "partition", ("c",), 3000), 300, 50_000, id="it is left behind"),
    ],
)
def test_the_limit_of_flow_is_real_and_auto_is_free_of_it(
    protocol, sent_again, incident, patience_slots, length_bytes
):
    case = star(protocol, incident, patience_slots=patience_slots, lengths_bytes=(length_bytes,))
    outcome = simulate(case)
    assert (outcome.violation, outcome.sent_again) == (None, sent_again)


def test_a_restarted_sender_loses_no_datagram_to_those_of_its_earlier_life():
    load = {"load": "datagrams", "lengths_bytes": (9,) * 4, "senders": ("a",) * 4}
    incidents = Incident(1899, "deafness", ("a",), 3000), Incident(1900, "reboot", ("a",), 1)
    case = star("spread", *incidents, first_boot=9, boot_step=-1, **load)
    outcomes = (simulate(dataclasses.replace(case, seed=seed)) for seed in range(6))
    assert [outcome.violation for outcome in outcomes] == [None] * 6


@pytest.mark.parametrize(("patience_slots", "arrives"), [(300, False), (None, True)])
def test_a_sender_that_lost_its_state_must_outwait_the_version_of_its_earlier_life(
    patience_slots, arrives
):
    incidents = Incident(20, "partition", ("c",), 2000), Incident(21, "reboot", ("a", "b"), 1)
    load = {"senders": ("a",), "lengths_bytes": (50_000,), "first_boot": 9, "boot_step": -1}
    case = star("spread", *incidents, patience_slots=patience_slots, **load)
    assert (simulate(case).violation is None) == arrives


def test_uncoded_finds_the_one_packet_that_a_child_behind_a_one_way_link_lacks():
    ring = Topology(tuple("abc"), {("a", "b"): 0.8, ("b", "c"): 0.3, ("c", "a"): 0.9})
    case = Case(0, Scenario("a", ("b",), ring), "uncoded", lengths_bytes=(170_000,))
    outcome = simulate(case)
    assert not outcome.violation
    assert outcome.slots < 15_000


def test_being_left_behind_is_no_excuse_for_a_sink_of_spread(monkeypatch):
    def transmit(real, spread, slot):
        frames = real(spread, slot)
        own = spread.catalogue.by_topic.get(spread.node.roster.source_topic)
        return [] if own and own.acks.at_source and own.source is None else frames

    case = star("spread", Incident(0, "outage", ("c",), 1000), patience_slots=300)
    assert not simulate(case).violation
    wrap(monkeypatch, Spread, "transmit", transmit)
    assert "never gets it all" in simulate(case).violation


def test_a_sink_that_was_left_behind_is_owed_every_file_of_every_sender(monkeypatch):
    load = {"senders": tuple("aab"), "lengths_bytes": (5000,) * 3}
    case = star("spread", Incident(0, "outage", ("c",), 5000), patience_slots=300, **load)
    assert not simulate(case).violation
    monkeypatch.setattr(topics, "file_topic", lambda sender, name: 1 + ord(sender))
    assert "never gets it all" in simulate(case).violation


def test_being_left_behind_is_no_excuse_for_a_sink_that_hangs(monkeypatch):
    def take(real, self, *generation):
        return self._index and real(self, *generation)

    wrap(monkeypatch, Sink, "take", take)
    case = Case(0, Scenario("a", ("b", "c"), Topology(tuple("abc"), both_ways("bac"))))
    assert "b hangs: it was left behind" in simulate(case).violation


def test_sessions_that_follow_the_boot_count_are_caught(monkeypatch):
    def forget(real, self, config, *rest):
        real(self, replace(config, last_session=None), *rest)

    scenario = Scenario("a", ("c",), Topology(tuple("abc"), both_ways("bac")))
    incidents = (
        Incident(200, "partition", ("b",), 1000),
        Incident(201, "outage", ("a",), 9),
        Incident(205, "reboot", ("c",), 1),
    )
    load = {"lengths_bytes": (3_000_000,), "healing_slot": 1200}
    case = Case(0, scenario, incidents=incidents, boot_step=3000, **load)
    assert not simulate(case).violation
    wrap(monkeypatch, Source, "__init__", forget)
    assert "for no cause" in simulate(case).violation


def test_a_failure_prints_a_command_that_replays_it(monkeypatch):
    every_frame_is_remembered(monkeypatch)
    batch = CliRunner().invoke(main, ["0", "3", "--protocol", "flow"])
    complaint, replay = batch.output.splitlines()[:2]
    assert batch.exit_code == 1
    again = CliRunner().invoke(main, replay.split("python -m controller.faults")[1].split())
    assert complaint in again.output


def test_other_processes_reach_the_same_verdicts():
    command = [sys.executable, "-m", "controller.faults", "4", "7", "--processes", "2"]
    apart = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    together = CliRunner().invoke(main, ["4", "7"]).output
    assert apart.split(" slots")[0] == together.split(" slots")[0]


def test_a_backwards_range_is_refused():
    assert CliRunner().invoke(main, ["5", "4"]).exit_code == 2
