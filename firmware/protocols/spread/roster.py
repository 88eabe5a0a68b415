"""The nodes that this one was configured with, and its own place in an object's audience."""

from firmware.commands import Delivery
from firmware.config import CONTROLLER, NodeConfig, Settings
from firmware.errors import InputError
from firmware.wire.addresses import name_id, network_tag
from firmware.wire.audience import EVERYONE, LISTED, MAX_NAMED, NAMED, Audience


class Roster:
    """Its members are the sinks and then the source. A node that has joined knows of none."""

    def __init__(self, config: NodeConfig) -> None:
        settings = self._settings = config.settings
        self._name_id, self._address = name_id(config.name), config.address
        self._hash = network_tag(Settings(source=settings.source, sinks=settings.sinks))
        self._members = len(settings.sinks) + (settings.source != CONTROLLER)
        self._index = self._members - 1 if config.address == settings.source else -1
        if config.address in settings.sinks:
            self._index = settings.sinks.index(config.address)
        self.source_topic = self._hash << 16 | settings.source
        """That of the files which the source gives to `send`."""

    def batch_topic(self, version: int) -> int:
        """One for each batch of datagrams, so that none replaces another of an earlier life."""
        return name_id(f"{self._name_id} {version}")

    def audience(self, delivery: Delivery) -> Audience:
        urgent, settings = delivery.urgent, self._settings
        if delivery.to:
            names = tuple(dict.fromkeys(delivery.to))
            if len(names) > MAX_NAMED:
                raise InputError(f"at most {MAX_NAMED} recipients can be named, not {len(names)}")
            return Audience(NAMED, len(names), 0, names, urgent)
        if not (delivery.confirmed and self._members):
            return Audience(EVERYONE, 0, 0, (), urgent)
        count = self._members - (self._address == settings.source)
        return Audience(EVERYONE if settings.to_everyone else LISTED, count, self._hash, (), urgent)

    def place_in(self, audience: Audience) -> int:
        """The number of this node's bit among the ACKs; -1 if it has none."""
        if audience.kind == NAMED:
            return audience.names.index(self._name_id) if self._name_id in audience.names else -1
        return self._index if audience.roster == self._hash and self._index < audience.count else -1

    def recipients(self, audience: Audience) -> tuple[int, ...]:
        """Of an audience of this node's making: their addresses, or the `name_id` of each."""
        if audience.kind == NAMED:
            return audience.names
        return (*self._settings.sinks, self._settings.source)[: audience.count]
