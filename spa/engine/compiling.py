"""A query's automaton, made once and shared by every engine that runs the query."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from spa.automata.automaton import Automaton
from spa.automata.states import PART, WHOLE
from spa.language import Query
from spa.language.program import once_per_query
from spa.language.terms import Var

if TYPE_CHECKING:
    from spa.language.tables import LookupTable


def outs_of(query: Query) -> tuple[Var, ...]:
    """The variables whose values an attempt must keep, even once the pattern is done with them."""
    if query.verb != "check" and not query.overlapping:
        return query.variables
    used = query.used_names()
    is_reported = query.verb != "check" or not (query.by or query.is_history)
    return tuple(var for var in query.variables if var.name in used or (is_reported and var.name[0] != "_"))


def load_rows(tables: "Iterable[LookupTable]") -> None:
    """Gives each table of a file its `rows`, once. Raises RuleError."""
    for table in tables:
        if table.path is not None and table.rows is None:
            from spa.engine.tables.reading import rows_in

            table.rows = rows_in(table, table.data)


def new_automaton(query: Query) -> Automaton:
    load_rows(query.grammar.tables.values())
    mode = WHOLE if query.verb == "check" else PART
    return Automaton(query.grammar, query.pattern, outs_of(query), mode, query.at)


automaton_of = once_per_query(new_automaton)
