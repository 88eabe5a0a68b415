import pytest

from firmware.config import NodeConfig, Settings
from firmware.errors import InputError
from firmware.node import Node
from firmware.protocols.registry import PROTOCOLS

SETTINGS = Settings(source=1, sinks=(2,), frame_bytes=95)


@pytest.mark.parametrize(
    ("held", "heard", "follows"),
    [(5, 6, True), (6, 5, False), (0xFFFF, 0, True), (0, 0xFFFF, False)],
)
def test_a_later_file_is_followed_and_an_earlier_one_is_not_across_the_wrap(held, heard, follows):
    rival = Node(NodeConfig(name="b", address=2, settings=SETTINGS, protocol="mpl"), 0).protocol
    rival.follow(held, 0)
    rival.follow(heard, 1)
    assert rival.transfer_state().session == (heard if follows else held)


@pytest.mark.parametrize("protocol", ["flood", "mpl", "deluge"])
def test_a_frame_that_holds_little_but_the_header_is_refused(protocol):
    rival = PROTOCOLS.find(protocol)
    with pytest.raises(InputError, match="needs frames of"):
        rival.fit(Settings(source=1, sinks=(2,), frame_bytes=13 + rival.data_header_bytes))
