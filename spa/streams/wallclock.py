"""The two rules that use the wall clock. They apply to live sources only."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from spa.events import SECOND, Batch, Micros
from spa.times import iso

FUTURE_LIMIT: Micros = 300 * SECOND
# Many logs date events to the second, so a shorter silence says nothing about the stream's time.
SHORTEST_SILENCE: Micros = SECOND
# Idle time trails the wall clock by this much, so that an event still on its way is not late.
DELIVERY_ALLOWANCE: Micros = SECOND // 4


def _wall_time() -> Micros:
    return time.time_ns() // 1000


def _steady_time() -> Micros:
    return time.monotonic_ns() // 1000


def _newest(batch: Batch) -> tuple[Micros | None, bool]:
    """The latest time in it, and whether every event has a time."""
    times: list[Any] = [*batch.times] if batch.horizon is None else [*batch.times, batch.horizon]
    with suppress(TypeError):
        if times and times[0] is not None:
            return max(times), True
    return max((each for each in times if each is not None), default=None), not times


class WallClock:
    """Dates events on arrival, and moves the stream's time on while it is silent."""

    def __init__(
        self,
        future_limit: Micros = FUTURE_LIMIT,
        latest: Micros | None = None,
        *,
        silence: Micros = 0,
        now: Callable[[], Micros] = _wall_time,
        steady: Callable[[], Micros] = _steady_time,
    ) -> None:
        self.latest = latest
        """The latest time that an event has shown. Pass it in again after a restart."""
        self.silence = silence
        """How long all sources have been caught up since then. Pass it in again too."""
        self.future_dated = 0
        self._future_limit = future_limit
        self._now = now
        self._steady = steady
        self._idle_since: Micros | None = None

    def admit(self, batch: Batch, live: bool = True) -> None:
        """Call with each batch before it is fed. Gives undated and future-dated events their arrival time."""
        newest, all_dated = _newest(batch)
        if live and not (all_dated and (newest or 0) <= self._now() + self._future_limit):
            self._date_on_arrival(batch)
            newest, _ = _newest(batch)
        # Events behind the latest must not hold time still, or one slow source would stall the others.
        if newest is not None and (self.latest is None or newest >= self.latest):
            self.latest = newest
            self.silence = 0
            self._idle_since = None

    def idle_time(self, caught_up: bool) -> Micros | None:
        """Call often, saying whether every source is caught up. Gives the time to advance to, if any."""
        if not caught_up:
            self._idle_since = None
            return None
        instant = self._steady()
        if self._idle_since is not None:
            self.silence += instant - self._idle_since
        self._idle_since = instant
        if self.latest is None or self.silence < SHORTEST_SILENCE:
            return None
        return self.latest + self.silence - DELIVERY_ALLOWANCE

    def _date_on_arrival(self, batch: Batch) -> None:
        now = self._now()
        limit = now + self._future_limit
        times = list(batch.times)
        notes = []
        for index, own in enumerate(times):
            if own is None:
                times[index] = now
            elif own > limit:
                times[index] = now
                place = f"{batch.sources[index]}:{batch.lines[index]}"
                notes.append(
                    ("future", f"{place}: dated {iso(own)}, in the future; taken at its arrival time")
                )
        batch.times = times
        if notes:
            self.future_dated += len(notes)
            batch.notes = [*batch.notes, *notes]
        if batch.horizon is not None and batch.horizon > limit:
            batch.horizon = now
