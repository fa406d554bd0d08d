"""How an engine is to run."""

from collections.abc import Callable

from spa.deferred import NamedTuple
from spa.events import SECOND, Micros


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
    future_limit: Micros = 300 * SECOND
    """In a file, a lone event that is further than this ahead of its neighbours does not move the clock."""
    input_ends: bool = False
    """Whether the notice of late events can wait for the end, and so name a lateness that suits them all."""
    stream: str = ""
    """Goes into every id, to keep apart the reports of streams that run side by side."""
    timeout: Micros | None = None
    """`should_stop` enforces it. With one, the search of a history has no limit on work of its own."""
    is_shard: bool = False
    """Whether other engines have the other keys."""
    is_piped: bool = False
    """Whether the end of the input, though it will come, may be hours away."""

    @property
    def lone_limit(self) -> Micros:
        """An event within the lateness of its neighbours is not lone: it is put in order."""
        return max(self.future_limit, self.lateness)
