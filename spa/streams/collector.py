"""Memory settings for a process that does nothing but analyse streams."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# Events and attempts hold no cycles and go by reference counting. At the default threshold of 700
# the collector would walk each batch many times over, and every live key now and then.
THRESHOLDS = (200_000, 20, 20)


@contextmanager
def long_run() -> Iterator[None]:
    bytes(
        16 << 20
    )  # Once it has freed a large block, glibc stops returning each batch's memory to the system.
    before = gc.get_threshold()
    gc.set_threshold(*THRESHOLDS)
    try:
        yield
    finally:
        gc.set_threshold(*before)
