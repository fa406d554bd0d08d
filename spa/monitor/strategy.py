"""Picks how each query is run. A faster strategy only ever refines the general one."""

from typing import NamedTuple

from spa.language import Query
from spa.monitor.checking import CheckRunner
from spa.monitor.matching import MatchRunner
from spa.monitor.runner import Runner


class Strategy(NamedTuple):
    name: str
    why: str
    runner: type[Runner]


def strategy_for(query: Query, general: bool = False) -> Strategy:
    """With `general`, the strategy that always works."""
    if query.is_history:
        from spa.monitor.linearizability import LinearizabilityRunner

        return Strategy("history", "it searches for an order that the model allows", LinearizabilityRunner)
    if query.verb == "check":
        return Strategy("check", "all attempts of a key begin together, and step as one set", CheckRunner)
    return Strategy("general", "attempts begin at any event, and run side by side", MatchRunner)
