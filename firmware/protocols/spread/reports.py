"""When a node speaks although it has no packet to send: on news, and otherwise ever more rarely."""

from typing import Final

BEACON_PROBABILITY: Final = 0.001
_AFTER_NEWS_PROBABILITY: Final = 0.05
_BACKOFF: Final = 0.6
_ANNOUNCEMENTS: Final = 2


class Reports:
    """Trickle's doubling interval, in Aloha's terms: each frame lowers the chance of the next."""

    def __init__(self, news_probability: float) -> None:
        self._news_probability = news_probability
        self._background = 0.0
        self.owed = 0
        """Frames to send soon."""
        self.manifest_owed = self.digest_owed = False

    def owe(self, frames: int = 1) -> None:
        self.owed = max(self.owed, frames)

    def owe_answer(self, manifest: bool, digest: bool) -> None:
        """One frame, for a neighbour whose catalogue differs. The digest goes with a manifest."""
        self.manifest_owed = self.manifest_owed or manifest
        self.digest_owed = self.manifest_owed and digest
        self.owe()

    def announce(self) -> None:
        """For news that every neighbour should hear, some of whom may be unknown."""
        self.owe(_ANNOUNCEMENTS)
        self.stir()

    def stir(self, probability: float = _AFTER_NEWS_PROBABILITY) -> None:
        self._background = max(self._background, probability)

    def probability(self, needy_neighbours: int) -> float:
        return self.prompt_probability(needy_neighbours) if self.owed else self._background

    def prompt_probability(self, needy_neighbours: int) -> float:
        return self._news_probability / max(needy_neighbours, 1)

    def note_frame(self) -> None:
        self.manifest_owed = self.digest_owed = False
        if self.owed:
            self.owed -= 1
        else:
            self._background *= _BACKOFF
            if self._background < BEACON_PROBABILITY:
                self._background = 0.0
