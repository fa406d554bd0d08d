"""How an engine is to run."""

from collections.abc import Callable
from typing import NamedTuple

from spa.events import Micros


class Settings(NamedTuple):
    lateness: Micros = 0
    expire: bool = False
    """Whether the end of the input lets every deadline pass."""
    max_keys: int = 1_000_000
    """For each query."""
    max_attempts: int = 100_000
    """For each key of a query."""
    tolerant: bool = False
    """Whether a rule's fault at run time costs one key and a notice, rather than raising RuleError."""
    should_stop: Callable[[], bool] | None = None
    """Asked now and then during slow work."""
    stream: str = ""
    """Goes into every id, to keep apart the reports of streams that run side by side."""
