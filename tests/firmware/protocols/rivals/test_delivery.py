"""What all three must do."""

from random import Random

import pytest

from controller.configure import node_configs, settings_for
from controller.scenario import parse_scenario
from firmware.errors import InputError
from firmware.events import FellQuiet, Notice, Part
from firmware.protocols.registry import PROTOCOLS
from firmware.wire import v2
from firmware.wire.content import FileHeader, Kind
from tests.support.emulations import line_text
from tests.support.rivals import RivalMesh
from tests.support.spread import both_ways

pytestmark = pytest.mark.parametrize("protocol", ["flood", "mpl", "deluge"])


@pytest.mark.parametrize(
    ("length", "frame_bytes"), [(0, 254), (150, 254), (3000, 95), (1500, 40)], ids=str
)
def test_a_file_crosses_a_lossy_mesh(tmp_path, protocol, length, frame_bytes):
    links = both_ways("abcde", "bfd", delivery=0.7)
    mesh = RivalMesh(tmp_path, links, protocol, sinks="ce", frame_bytes=frame_bytes)
    mesh.queue(length=length)
    mesh.deliver("ce")
    assert not (tmp_path / "b").exists()


def test_data_pays_for_the_original_header_once(tmp_path, protocol):
    mesh = RivalMesh(tmp_path, both_ways("ab"), protocol, frame_bytes=254)
    mesh.queue()
    mesh.deliver("b")
    header_bytes = {"flood": 16 - 2 + 5, "mpl": 9, "deluge": 6}[protocol]
    assert mesh.emulator.node("b").snapshot().transfer.symbol_bytes == 254 - 9 - header_bytes
    assert max(map(len, mesh.frames)) == 254


def test_it_goes_quiet_and_still_serves_a_node_that_reboots(tmp_path, protocol):
    mesh = RivalMesh(tmp_path, both_ways("abc"), protocol)
    mesh.queue()
    mesh.deliver("bc")
    assert mesh.probability_after(60_000) < 0.002
    assert mesh.events["a"].count(FellQuiet()) == 1
    (tmp_path / "c/file").unlink()
    mesh.emulator.reboot("c")
    mesh.deliver("c")


def test_a_source_that_hears_nobody_keeps_its_file(tmp_path, protocol):
    mesh = RivalMesh(tmp_path, both_ways("ab"), protocol)
    mesh.emulator.power("b", on=False)
    mesh.queue()
    mesh.emulator.run(5000)
    assert not mesh.feed.finished
    mesh.emulator.power("b", on=True)
    mesh.deliver("b")


@pytest.mark.parametrize("seed", range(4))
def test_files_follow_in_turn_and_after_a_restart(tmp_path, protocol, seed):
    mesh = RivalMesh(tmp_path, both_ways("abc"), protocol, seed=seed)
    mesh.queue("first", 300)
    mesh.queue("second", 300)
    mesh.finish()
    mesh.emulator.reboot("a")
    mesh.queue("third", 300)
    for name in ("first", "second", "third"):
        mesh.deliver("bc", name)


def test_a_cap_on_the_probability_holds(tmp_path, protocol):
    mesh = RivalMesh(tmp_path, both_ways("ab"), protocol, config={"max_probability": 0.02})
    mesh.queue(length=20_000)
    mesh.emulator.run(10_000)
    assert 100 < mesh.emulator.node("a").counters.frames_sent < 250


def test_what_it_cannot_do_is_said(tmp_path, protocol):
    mesh = RivalMesh(tmp_path, both_ways("ab"), protocol, generation_size=8)
    mesh.emulator.run(1)
    assert any("no effect" in e.text for e in mesh.events["a"] if isinstance(e, Notice))
    block = bytes([Kind.FILE_FIRST]) + FileHeader(b"huge", 10**7, bytes(32)).encode()
    with pytest.raises(InputError, match=f"{protocol} carries at most"):
        mesh.emulator.node("a").send(block, 0, Part.FIRST)


def test_no_well_formed_frame_upsets_a_node(tmp_path, protocol):
    mesh, random = RivalMesh(tmp_path, both_ways("ab"), protocol), Random(1)
    mesh.queue()
    mesh.deliver("b")
    heard = [v2.decode(raw) for raw in mesh.frames]
    for node in map(mesh.emulator.node, "ab"):
        for slot in range(mesh.emulator.slot, mesh.emulator.slot + 1500):
            frame = random.choice(heard)
            payload = bytearray(frame.payload[: random.choice([3, 12, 99, 99])])
            for at in random.sample(range(len(payload)), min(len(payload), 2)):
                payload[at % 20] = random.choice([0, 1, 255, random.randrange(256)])
            flags = random.choice([frame.flags, random.randrange(4)])
            node.receive(
                v2.Frame(bytes(payload), flags=flags, network=frame.network).encode(), slot
            )
            assert all(len(raw) <= 95 for raw in node.transmit(slot))
        assert set(node.counters.dropped) == {"malformed"}


def test_carrier_sensing_has_defaults_of_its_own_that_a_scenario_overrides(protocol):
    (record,) = PROTOCOLS.find(protocol).parameters
    name, sensing_default = next(iter(record.with_carrier_sense.items()))

    def value(overrides):
        scenario = parse_scenario(line_text(), overrides=overrides)
        settings = settings_for(scenario, protocol=protocol)
        return getattr(record.of(node_configs(scenario, settings, protocol=protocol)["a"]), name)

    sensing = {"access.carrier_sense": True}
    assert value(sensing) == sensing_default != value({})
    assert value(sensing | {f"parameters.{protocol}.{name}": 1}) == 1


def test_only_flood_is_defeated_by_many_lossy_hops(tmp_path, protocol):
    mesh = RivalMesh(tmp_path, both_ways("abcdefghij", delivery=0.6), protocol, sinks="j")
    mesh.queue(length=2000)
    assert mesh.emulator.run(30_000, (tmp_path / "j/file").exists) == (protocol != "flood")
