"""How a long job tells its caller how far it is."""

from collections.abc import Callable

OnProgress = Callable[[float, float], None]
"""Called with what is done, and the total."""


def ignore_progress(done: float, total: float) -> None:
    pass
