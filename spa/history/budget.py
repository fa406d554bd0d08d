"""What a search may use, and how much it has used."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from spa.automata.timeouts import report_progress
from spa.errors import OutOfTime

CANDIDATES_PER_ATTEMPT = 10
WORK_PER_ATTEMPT = 400
LEAST_WORK = 1_000_000
WORK_PER_EVENT = 1000
WORK_PER_SEARCH = 20_000
"""Each search gets this much, even when earlier ones have used up everything."""
WORK_BETWEEN_REPORTS = 200_000
SLICE = 2000
UNLIMITED = 1 << 60


class OutOfWork(OutOfTime):
    """A search has used up its budget. Other searches can go on."""


class Budget:
    """Work is counted in moves tried, so that a search takes the same course on any machine.

    It is a token bucket: each event adds a little, so only a search that stops advancing empties it.
    """

    def __init__(
        self, max_attempts: int, should_stop: Callable[[], bool] | None = None, limits_work: bool = True
    ) -> None:
        self.max_candidates = min(max_attempts * CANDIDATES_PER_ATTEMPT, UNLIMITED)
        self.max_operations = min(max_attempts, UNLIMITED)
        self.should_stop = should_stop
        self.work = 0
        self.model_work = 0
        """What stepping the model has cost. It depends on caches, so it must not steer a search."""
        self.candidates = 0
        """How many were ever stored. A search holds the difference since it began."""
        self.pause = SLICE
        """The work at which an inner loop hands control back."""
        capacity = max(max_attempts * WORK_PER_ATTEMPT, LEAST_WORK) if limits_work else UNLIMITED
        self.capacity = self.limit = min(capacity, UNLIMITED)
        self.activity: Callable[[], str] = str
        self._next_report = WORK_BETWEEN_REPORTS

    @property
    def used(self) -> int:
        return self.work + self.model_work

    def grant(self, events: int, activity: Callable[[], str]) -> None:
        """A search is about to take so many more events."""
        used = self.work + self.model_work
        refilled = max(self.limit, used + WORK_PER_SEARCH) + events * WORK_PER_EVENT
        self.limit, self.activity = min(refilled, used + self.capacity), activity

    @contextmanager
    def at_most(self, work: int) -> Iterator[None]:
        """For a search that may be given up: the block ends quietly once it has used so much."""
        limit, self.limit = self.limit, min(self.limit, self.used + work)
        try:
            yield
        except OutOfWork:
            pass
        finally:
            self.limit = limit

    def check_time(self) -> None:
        """Raises OutOfTime, or OutOfWork."""
        if self.should_stop is not None and self.should_stop():
            raise OutOfTime
        used = self.work + self.model_work
        if used > self.limit:
            raise OutOfWork
        if used > self._next_report:
            self._next_report = used + WORK_BETWEEN_REPORTS
            left = (self.limit - used) / self.capacity
            report_progress(self.activity, None if self.capacity == UNLIMITED else 1 - left)

    def allows(self, until: int) -> bool:
        """Whether work is left before `until`. If so, the next slice of it begins."""
        self.check_time()
        self.pause = min(until, self.work + SLICE)
        return self.work < until
