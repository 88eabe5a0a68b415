from itertools import count

from firmware.config import CONTROLLER, NodeConfig, Settings
from firmware.node import Node
from firmware.wire.versions import decode

SETTINGS = Settings(source=CONTROLLER, sinks=(), frame_bytes=95)


def test_a_newcomer_that_gives_way_asks_and_answers_by_its_new_address():
    one, twin = (
        Node(NodeConfig(name=name, address=7, settings=SETTINGS, protocol="auto"), seed)
        for seed, name in enumerate("yz")
    )
    slots = count()

    def next_frame(node):
        return next(raw for _ in range(5000) for raw in node.transmit(next(slots)))

    one.receive(next_frame(twin), next(slots))
    assert one.protocol._spread.node.address == one.address != 7
    assert decode(next_frame(one)).sender == one.address
