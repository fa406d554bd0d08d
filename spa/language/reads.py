"""What each query reads, through rules, classes and computed fields; and which queries must run before it."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from spa.deferred import NamedTuple
from spa.language.expressions import fields_read
from spa.language.grammar import Grammar
from spa.language.program import Query, once_per_query
from spa.language.source import Fault
from spa.language.terms import Term, functor, subterms

if TYPE_CHECKING:
    from spa.language.tables import LookupTable

MOST_FIELDS_DEEP = 32


class Reads(NamedTuple):
    computed: tuple[str, ...]
    sources: tuple[str, ...]
    """The events' own fields that those are computed from."""
    tables: "tuple[LookupTable, ...]"


NO_READS = Reads((), (), ())


def computed_root(name: str, grammar: Grammar) -> str | None:
    """The computed field that a name is, or that its dots lead into."""
    while name and name not in grammar.fields:
        name = name.rpartition(".")[0]
    return name or None


def input_root(name: str, of_field: str, grammar: Grammar) -> str | None:
    """The same for a name in a field's definition, where its own name means the event's own field."""
    root = computed_root(name, grammar)
    return None if root == of_field else root


def reads_in(grammar: Grammar, terms: Iterable[Term], names: Iterable[str]) -> Reads:
    if not grammar.fields and not grammar.tables:
        return NO_READS
    terms = list(terms)
    rules, classes = grammar.used_by(terms)
    terms += [half for name in rules for rule in grammar.rules[name] for half in rule[:2]]
    terms += [grammar.classes[name].members for name in classes]
    tested = [part[1] for part in subterms(("", *terms)) if functor(part) in ("$field", "$read")]
    waiting = [root for name in (*names, *tested) if (root := computed_root(name, grammar))]
    computed: set[str] = set()
    sources: set[str] = set()
    while waiting:
        if (name := waiting.pop()) not in computed:
            computed.add(name)
            terms.append(grammar.fields[name].term)
            for each in fields_read(terms[-1]):
                waiting.append(root) if (root := input_root(each, name, grammar)) else sources.add(each)
    tables = {part[1] for part in subterms(("", *terms)) if functor(part) == "$table"}
    return Reads(
        tuple(sorted(computed)),
        tuple(sorted(sources)),
        tuple(grammar.tables[name] for name in sorted(tables)),
    )


@once_per_query
def reads_of(query: Query) -> Reads:
    grammar = query.grammar
    if not grammar.fields and not grammar.tables:
        return NO_READS
    names = [name for names in query.clause_fields() for name in names]
    names += query.say.names if query.say else ()
    names += query.fills.columns if query.fills else ()
    if query.is_history:  # Its operations are paired and compared by fields that no rule names.
        names += grammar.fields
    return reads_in(grammar, query.terms(), names)


def needed_inputs(grammar: Grammar, computed: Iterable[str]) -> Iterator[tuple[str, ...]]:
    """The events' own fields that these cannot do without. Each is a set of names, of which one will do."""
    for name in computed:
        waiting = [grammar.fields[name].term]
        while waiting:
            term = waiting.pop()
            if functor(term) == "$read" or (functor(term) == "$either" and all(map(fields_read, term[1:]))):
                names = fields_read(term)
                yield from [] if any(input_root(each, name, grammar) for each in names) else [names]
            elif functor(term) not in (None, "$either", "$holds"):
                waiting += term[1:]


def is_plain(query: Query) -> bool:
    """Whether it takes the events as they are read, and nothing else."""
    return not (query.grammar.topics or query.expects or query.fills or any(reads_of(query)))


def event_tables(query: Query) -> "list[LookupTable]":
    """The tables of events that it reads."""
    return [table for table in reads_of(query).tables if table.query]


def table_queries(queries: Iterable[Query], unread_too: bool = False) -> list[Query]:
    """Those that fill the tables that these queries read.

    With `unread_too`, also the other tables in their own files, which a query that is added later may read.
    """
    queries = [query for query in queries if query.grammar.tables]
    files = dict.fromkeys((query.grammar, query.at.source.name) for query in queries if unread_too)
    unread = [
        table.query
        for grammar, name in files
        for table in grammar.tables.values()
        if table.query and table.at.source.name == name
    ]
    return [query for query in upstream([*queries, *unread], ()) if query.fills]


def file_tables(queries: Sequence[Query]) -> "list[LookupTable]":
    """Those of these queries' files, and those whose rows they take as events."""
    grammars = dict.fromkeys(query.grammar for query in queries)
    tables = [table for grammar in grammars for table in grammar.tables.values() if table.path]
    takers = [*queries, *table_queries(queries, unread_too=True)]
    return list(dict.fromkeys([*tables, *(table for query in takers for table in query.expects)]))


def feeders(query: Query, emitters: Iterable[Query]) -> list[Query]:
    """Those that emit a type that it names, and those that fill the tables that it reads."""
    emitting = [each for each in emitters if each.emit and each.emit.type in query.needs.types]
    return emitting + [table.query for table in event_tables(query) if table.query is not query]


def upstream(queries: Iterable[Query], program: Sequence[Query]) -> list[Query]:
    """The queries, and then all that feed them, directly or not. Those of tables are among them."""
    found, emitters = list(dict.fromkeys(queries)), [query for query in program if query.emit]
    for query in found:
        found += [each for each in feeders(query, emitters) if each not in found]
    return found


def with_feeders(query: Query, program: Sequence[Query]) -> list[Query]:
    """All of a program that must run for one query's sake, and lastly the query."""
    return [each for each in upstream([query], program)[::-1] if not each.fills]


def link(queries: Sequence[Query], grammars: Iterable[Grammar], faults: list[Fault]) -> None:
    """Settles what depends on all of a program's files, and refuses cycles."""
    grammars = list(grammars)
    emitted = frozenset(query.emit.type for query in queries if query.emit)
    expected = [table for grammar in grammars for table in grammar.tables.values() if table.emits]
    if not emitted and not any(grammar.fields or grammar.tables for grammar in grammars):
        return
    for grammar in grammars:
        grammar.emitted_types = emitted
        _refuse_field_cycles(grammar, faults)
    takers = [*queries, *(table.query for each in grammars for table in each.tables.values() if table.query)]
    names: set[str] = set()
    for query in takers[len(queries) :]:
        while query.name in names:  # Its state is stored under its name, which two files may both use.
            query.name += "'"
        names.add(query.name)
    for query in takers:
        query.expects = _expected_by(query, expected)
        reads = reads_of(query)
        aging = [each for each in upstream([query], ())[1:] if each.needs_time]
        if aging or "time" in reads.sources:
            query.needs = query.needs._replace(time=True)
        if query.is_history and any(
            each.query for each in reads_in(query.grammar, [query.pattern], ()).tables
        ):
            faults.append(
                Fault(query.at, "a model is not run in the events' order, so it cannot read a table of them")
            )
    _refuse_cycles(takers, faults)


def _expected_by(query: Query, tables: "Sequence[LookupTable]") -> "tuple[LookupTable, ...]":
    """The tables whose rows it takes as events. For each type, its own file's tables hide the others."""
    named = [table for table in tables if table.emits in query.needs.types]
    own = [table for table in named if query.grammar.tables.get(table.name) is table]
    hidden = {table.emits for table in own}
    others = {
        (table.path and table.path.resolve(), table.name): table
        for table in named
        if table.emits not in hidden
    }
    return (*own, *others.values())


def _refuse_cycles(queries: Sequence[Query], faults: list[Fault]) -> None:
    from graphlib import CycleError, TopologicalSorter

    emitters = [query for query in queries if query.emit]
    feeding = [query for query in queries if query.emit or query.fills]
    try:
        TopologicalSorter({query: feeders(query, emitters) for query in feeding}).prepare()
    except CycleError as error:
        cycle: list[Query] = error.args[1]
        names = " -> ".join(query.name for query in cycle)
        if any(query.fills for query in cycle):
            fix = "fill the table from the input's events, which may test the table itself"
            faults.append(Fault(cycle[0].at, f"a table is filled by what reads it: {names}; {fix}"))
        else:
            faults.append(Fault(cycle[0].at, f"`emit` makes a cycle: {names}"))


def _refuse_field_cycles(grammar: Grammar, faults: list[Fault]) -> None:
    from graphlib import CycleError, TopologicalSorter

    inputs = {
        name: [root for each in fields_read(field.term) if (root := input_root(each, name, grammar))]
        for name, field in grammar.fields.items()
    }
    depths: dict[str, int] = {}
    try:
        for name in TopologicalSorter(inputs).static_order():
            depths[name] = 1 + max((depths[each] for each in inputs[name]), default=0)
            if depths[name] == MOST_FIELDS_DEEP + 1:
                message = f"fields are computed from each other more than {MOST_FIELDS_DEEP} deep"
                faults.append(Fault(grammar.fields[name].at, message))
    except CycleError as error:
        cycle = error.args[1]
        message = f"fields are computed from each other: {' -> '.join(cycle)}; give one a name of its own"
        faults.append(Fault(grammar.fields[cycle[0]].at, message))
