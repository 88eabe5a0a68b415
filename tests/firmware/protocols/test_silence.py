"""What every protocol does when its source dies, and when a node with a key restarts."""

import pytest

from firmware.events import Notice
from tests.support.rivals import RivalMesh
from tests.support.spread import Mesh, both_ways

GRID = both_ways("abc", "def", "ghi", "adg", "beh", "cfi")
KEY = b"sixteen byte key"


def make_mesh(folder, links, protocol, **options):
    if protocol == "spread":
        return Mesh(folder, links, **options)
    return RivalMesh(folder, links, protocol, **options)


@pytest.mark.parametrize("protocol", ["spread", "flood", "mpl", "deluge"])
def test_nodes_fall_quiet_without_their_source_and_wake_when_it_returns(tmp_path, protocol):
    mesh = make_mesh(tmp_path, GRID, protocol)
    mesh.queue(length=25_000)
    mesh.run_until(lambda: mesh.emulator.node("b").counters.innovative_packets > 100)
    mesh.emulator.power("a", on=False)
    assert mesh.probability_after(20_000) < 0.004
    assert not mesh.has("i")
    mesh.emulator.power("a", on=True)
    for node in "bcdefghi":
        mesh.run_until((tmp_path / node / "file").exists)
        assert mesh.has(node)


@pytest.mark.parametrize("seed", range(3))
def test_a_node_with_a_key_soon_hears_again_after_a_restart(tmp_path, seed):
    mesh = Mesh(tmp_path, both_ways("ab"), key=KEY, seed=seed)
    mesh.queue(length=40_000)
    mesh.run_until(lambda: mesh.emulator.node("b").counters.innovative_packets > 20)
    mesh.emulator.reboot("b")
    assert mesh.emulator.run(200, lambda: mesh.emulator.node("b").counters.frames_received)
    assert not any(isinstance(event, Notice) for event in mesh.events["b"])


@pytest.mark.parametrize("protocol", ["spread", "flood", "mpl", "deluge"])
def test_a_node_with_a_key_catches_up_after_a_restart_on_a_quiet_mesh(tmp_path, protocol):
    mesh = make_mesh(tmp_path, both_ways("abc"), protocol, key=KEY)
    mesh.queue()
    mesh.finish()
    (tmp_path / "c/file").unlink()
    mesh.emulator.reboot("c")
    mesh.run_until((tmp_path / "c/file").exists)
    assert mesh.has("c")
