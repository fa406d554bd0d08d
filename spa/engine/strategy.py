"""Picks what runs each query: the kernel if its automaton is a finite table, and else the general engine."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from spa.automata.narrowing import LeastCounted
from spa.deferred import NamedTuple
from spa.engine.compiling import automaton_of, new_automaton
from spa.engine.outbox import Outbox
from spa.engine.runner import Runner
from spa.engine.settings import Settings
from spa.language import Query
from spa.language.program import once_per_query

if TYPE_CHECKING:
    from spa.engine.kernel.table import Table

LEAST_COUNTED = 6
"""Fewer rounds of one event are as quick with a state for each."""
LEAST_COUNTED_IN_A_WINDOW = 4
"""With gaps, where each state would keep all its starts."""


class Strategy(NamedTuple):
    name: str
    why: str
    runner: Callable[[int, Settings, Outbox], Runner]
    has_counters: bool = False


def strategy_for(query: Query) -> Strategy:
    return next(strategies_for(query))


def strategies_for(query: Query) -> Iterator[Strategy]:
    """The best first. A later one is for stored attempts whose states an earlier one lacks."""
    if query.history and query.history.name != "linearizable":
        from spa.engine.histories.operation_checks import OperationCheckRunner

        why = "it takes each operation of a history once that has ended"
        yield Strategy("history", why, partial(OperationCheckRunner, query, automaton_of(query)))
        return
    if query.history:
        from spa.engine.histories.linearizable import LinearizabilityRunner

        why = "it searches for an order that the model allows"
        yield Strategy("history", why, partial(LinearizabilityRunner, query, automaton_of(query)))
        return
    why = "its stored attempts are in states that the kernel lacks"
    for least_counted in _ways_to_count(query):
        table = _table_of(query, least_counted)
        if isinstance(table, str):
            why = table
            continue
        counters = sum(1 for node in table.nodes.values() if node.rounds)
        size = (
            f"its automaton is a table of {len(table.nodes)} states"
            + f", {counters} with a counter" * bool(counters)
        )
        yield Strategy("kernel", size, partial(_kernel_runner(query), table, query), bool(counters))
    from spa.engine.general.checking import GeneralChecker
    from spa.engine.general.matching import GeneralMatcher

    general = GeneralChecker if query.verb == "check" else GeneralMatcher
    yield Strategy("general", why, partial(general, query, automaton_of(query)))


def _ways_to_count(query: Query) -> Iterator[LeastCounted | None]:
    """The most counters first. One repetition that cannot have a counter leaves no table with it."""
    if query.verb != "check":
        if query.within is not None and LEAST_COUNTED_IN_A_WINDOW < LEAST_COUNTED:
            yield LeastCounted(LEAST_COUNTED, LEAST_COUNTED_IN_A_WINDOW)
        yield LeastCounted(LEAST_COUNTED, LEAST_COUNTED)
    yield None


def _kernel_runner(query: Query) -> Callable[..., Runner]:
    if query.verb == "check":
        from spa.engine.kernel.checker import KernelChecker

        return KernelChecker
    from spa.engine.kernel.runners import KernelMatcher

    return KernelMatcher


@once_per_query
def _table_of(query: Query, least_counted: LeastCounted | None) -> "Table | str":
    """Or why it has none."""
    from spa.engine.kernel.exploring import NoTable
    from spa.engine.kernel.table import Table

    if query.needs.position or query.needs.priors:
        return "it asks about a key's past"
    if query.needs.look_ahead:
        return "it looks ahead"
    automaton = new_automaton(query) if least_counted else automaton_of(query)
    automaton.narrower.least_counted = least_counted
    try:
        return Table(automaton)
    except NoTable as obstacle:
        return str(obstacle)
