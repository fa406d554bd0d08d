"""Lets slow work deep inside an automaton end at a time-out, and say how it is getting on."""

from collections.abc import Callable
from contextvars import ContextVar

from spa.errors import OutOfTime

should_stop: ContextVar[Callable[[], bool] | None] = ContextVar("should_stop", default=None)
show_progress: ContextVar[Callable[[str, float | None], None] | None] = ContextVar(
    "show_progress", default=None
)
"""Takes what a slow search is doing, and the share of its budget that is used, if it has a limit."""


def check_time() -> None:
    if (asked := should_stop.get()) and asked():
        raise OutOfTime


def report_progress(activity: Callable[[], str], share_used: float | None) -> None:
    """This stays plain Python, so that a compiled search which calls it lets signals and threads in."""
    if show := show_progress.get():
        show(activity(), share_used)
