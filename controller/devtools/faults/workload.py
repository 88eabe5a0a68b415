"""What the simulation asks of the applications that it runs."""

from collections.abc import Mapping

from hil.apps.base import Consumer, Feed
from hil.emulator.hooks import Hooks


class Workload(Hooks):
    feed: Feed | None = None
    """The source's."""
    consumers: Mapping[str, Consumer]
    sent: bytearray
    """The bytes of every block given to a node."""

    def is_over(self) -> bool:
        """Whether all has been sent, and has had any verdict that is due."""
        raise NotImplementedError

    def send_again(self) -> tuple[str, ...]:
        """Queue what the promise did not cover, and a live sink was reported to lack."""
        return ()

    def unserved_sinks(self) -> list[str]:
        """The live sinks that lack anything."""
        raise NotImplementedError

    def half_done(self) -> list[str]:
        """The sinks that have neither finished something, nor said why not."""
        return []

    def close(self) -> None:
        for consumer in self.consumers.values():
            consumer.close()
