"""Memory settings for a process that does nothing but analyse streams."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Events and attempts hold no cycles and go by reference counting. At the default threshold of 700
# the collector would walk each batch many times over, and every live key now and then.
THRESHOLDS = (200_000, 20, 20)
SHORTEST_ROUND, LONGEST_ROUND = 10_000, 800_000


@contextmanager
def long_run(keeps_frozen: bool = False) -> Iterator[None]:
    """Unless it `keeps_frozen`, its end undoes any `gc.freeze`."""
    # Once it has freed a large block, glibc stops returning each batch's memory to the system.
    bytes(16 << 20)
    before = gc.get_threshold()
    gc.set_threshold(*THRESHOLDS)
    gc.callbacks.append(_adapt)
    try:
        yield
    finally:
        gc.callbacks.remove(_adapt)
        if not keeps_frozen:
            gc.freeze()  # Or the old threshold would set off a walk over all that was made.
            gc.unfreeze()
        gc.set_threshold(*before)


def _adapt(phase: str, result: dict[str, int]) -> None:
    """While state grows, collect rarely. Garbage costs as much in small rounds, and those stall no input."""
    if phase == "stop" and result["generation"] == 0:
        threshold = gc.get_threshold()[0]
        was_wasted = result["collected"] * 2 < threshold
        gc.set_threshold(min(4 * threshold, LONGEST_ROUND) if was_wasted else SHORTEST_ROUND)
