"""What real nodes keep in their state files, held in memory, and new nodes started from it."""

from collections import Counter
from collections.abc import Mapping
from random import Random

from msgspec.structs import replace

from firmware.config import SESSION_STEP, NodeConfig, session_after_start
from firmware.events import EpochsChanged, Event, SessionOpened
from firmware.node import Node
from hil.station import NodeFactory


class NodeStates:
    def __init__(self, seed: int, key: bytes | None, make_node: NodeFactory) -> None:
        self._seed, self._key, self._make_node = seed, key, make_node
        self._boots: Counter[str] = Counter()
        self._epochs_heard: dict[str, Mapping[int, int]] = {}
        self._last_sessions: dict[str, int] = {}

    def start(self, name: str, config: NodeConfig, boot: int | None = None) -> Node:
        """`boot` stands in for the count of its earlier starts."""
        boot = self._boots[name] if boot is None else boot
        self._boots[name] += 1
        seed = Random(f"{self._seed}/{boot}/{name}").getrandbits(64)
        if (last_session := self._last_sessions.get(name, config.last_session)) is None:
            last_session = boot * SESSION_STEP
        self._last_sessions[name] = session_after_start(last_session)
        config = replace(config, boot=boot, last_session=last_session)
        return self._make_node(config, seed, self._key, self._epochs_heard.get(name))

    def note(self, name: str, event: Event) -> None:
        if isinstance(event, EpochsChanged):
            self._epochs_heard[name] = event.epochs_heard
        elif isinstance(event, SessionOpened):
            self._last_sessions[name] = event.session
