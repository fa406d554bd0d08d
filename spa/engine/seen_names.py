"""Notes which types and fields the input has, to say what the queries waited for in vain."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from spa.automata.values import MISSING
from spa.engine.columns import FieldColumn
from spa.engine.compiling import load_rows
from spa.events import Event, EventBatch
from spa.events.batch import parsed
from spa.events.table_rows import TableRow
from spa.language import Program, Query, packs_folder
from spa.language.lines import CONTESTED
from spa.language.reads import computed_root, is_plain, needed_inputs, reads_of, table_queries
from spa.language.source import nearest
from spa.language.terms import CONS, Var, functor, operands, subterms

if TYPE_CHECKING:
    from spa.language.tables import LookupTable

MOST_NAMES = 2000
SAMPLE = 8
"""Of each batch, so many events are parsed whole, for the names of their fields."""
MOST_LISTED = 8
MOST_SUGGESTIONS = 40
_OTHER_MESSAGE = "line rules read a record's `message`; --message-field names another field"
_UNTYPED = {
    "event": ", the default; name the field that holds the type with --type-field",
    "line": ", which no line rule fitted",
}


class SeenNames:
    def __init__(self, program: Program) -> None:
        queries = [
            each for each in (*program.queries, *table_queries(program.queries)) if not _is_optional(each)
        ]
        self._wants = [(query.needs.awaited, _own_fields(query)) for query in queries]
        self._topics = [each for each in dict.fromkeys(query.grammar for query in queries) if each.topics]
        self._line_types = {rule.name for rule in program.line_rules.declared}
        self._double_types = program.line_rules.double_types
        emits = [query.emit for query in queries if query.emit]
        made = {name for emit in emits for name, _ in emit.fields} | {"time", "type"}
        self.awaited = {name for query in queries if not query.is_history for name in query.needs.awaited}
        self.awaited -= {emit.type for emit in emits}
        self.awaited -= {table.emits for query in queries for table in query.expects}
        made.update(name for query in queries for table in query.expects for name in _row_fields(table))
        self.needed = {names for _, fields in self._wants for names in fields if made.isdisjoint(names)}
        """Each is a field's alternative names."""
        self._variables = {name for query in queries for name in _event_variables(query)}
        counts = [query.say for query in queries if query.say and query.verb == "count"]
        self._unfillable = [f"{fault.at}: {fault.message}" for say in counts for fault in say.faults]
        self.types: set[str] = set()
        self.fields: set[str] = set()

    def note(self, batch: EventBatch) -> None:
        self._note(batch)
        if self._topics and (self.awaited or self.needed):
            from spa.engine.views import with_topics

            for grammar in self._topics:
                self._note(with_topics(batch, grammar))

    def __getstate__(self) -> dict[str, object]:
        """Only what it has noted goes back from a worker."""
        return vars(self) | {"_topics": []}

    def _note(self, batch: EventBatch) -> None:
        if self.awaited or self._variables:
            types = set(batch.types) - {CONTESTED}
            types = {each for kind in types for each in self._double_types.get(kind, (kind,))}
            self.awaited -= types
            if len(self.types) < MOST_NAMES:
                self.types |= types
        if self.needed:
            self.needed = {names for names in self.needed if not any(_occurs(n, batch) for n in names)}
            if self.needed and len(self.fields) < MOST_NAMES:
                self.fields |= _some_fields(batch.rows).difference(*self.needed)

    def unseen(self) -> list[str]:
        if not self.types and not self.fields:
            return self._unfillable
        # A type that a line rule makes is not misspelt. Of many queries, most may well wait in vain.
        types = self.awaited if self._line_types.isdisjoint(self.types) else self.awaited - self._line_types
        served = [fields for awaited, fields in self._wants if not awaited or awaited - self.awaited]
        fields = {names[0] for each in served for names in each if names in self.needed}
        unfitted = sorted(self.awaited - types) if len(self._wants) == 1 else []
        lacks_message = self.types == {"event"} and not self._line_types.isdisjoint(types)
        return [
            *_sentences("of type", types, self.types),
            *([_OTHER_MESSAGE] if lacks_message else []),
            *([f"no line fitted the line rule {_listed(unfitted, ' or ')}"] if unfitted else []),
            *_sentences("with the field", fields, self.fields),
            *self._unfillable,
            *(
                f"`{name}` is a variable, which fits any event; for the type of that name, write ['{name}']"
                for name in sorted(self._variables & self.types)
            ),
        ]


def fields_of(query: Query) -> list[tuple[str, ...]]:
    fields = [] if query.is_history else [*query.needs.fields]
    return [*query.clause_fields(), *zip(fields, strict=True)]


def _own_fields(query: Query) -> list[tuple[str, ...]]:
    """In place of a computed field stand those that it needs. Of `(a ; b)` it needs only one."""
    grammar, computed = query.grammar, reads_of(query).computed
    own = [names for names in fields_of(query) if not any(computed_root(name, grammar) for name in names)]
    return [*own, *needed_inputs(grammar, computed)]


def _is_optional(query: Query) -> bool:
    """A pack computes its fields from those of many kinds of input, and most inputs lack most of them."""
    return not is_plain(query) and Path(query.at.source.name).parent == packs_folder()


def _row_fields(table: "LookupTable") -> set[str]:
    """Other than its key's, which the input's events must have too."""
    load_rows([table])
    return set().union(*(row for row, _ in table.rows.events[:MOST_NAMES])).difference(*table.by)


def _event_variables(query: Query) -> list[str]:
    """The variables that stand for whole events, which may have been meant as types."""
    if not query.variables:
        return []
    tests = [part[1] for part in subterms(query.pattern) if functor(part) in (CONS, "$event")]
    return [each.name for test in tests for each in operands(test, ";") if type(each) is Var]


def _occurs(name: str, batch: EventBatch) -> bool:
    column = FieldColumn(batch.rows, name)
    return any(column.at(row) is not MISSING for row in range(batch.size))


def _some_fields(rows: list[Any]) -> set[str]:
    if rows and type(rows[0]) is TableRow:
        return {"type", *rows[0].table.field_names()}
    dicts = [row for row in rows if type(row) is dict]
    sample = dicts[: 6 * SAMPLE] or list(map(parsed, rows[:SAMPLE]))
    return set().union(*dicts, *sample, *map(_nested, sample))


def _nested(event: Event) -> list[str]:
    return [f"{name}.{inner}" for name, value in event.items() if type(value) is dict for inner in value]


def _sentences(what: str, unseen: set[str], seen: set[str]) -> list[str]:
    known = [name for name in seen if type(name) is str and len(name) < 200]
    close = {name: nearest(name, known) for name in sorted(unseen)[:MOST_SUGGESTIONS]}
    sentences = [
        f"no event {what} `{name}` was seen; the nearest was `{near}`" for name, near in close.items() if near
    ]
    if others := [name for name in sorted(unseen) if not close.get(name)]:
        more = f" or {len(others) - MOST_LISTED:,} more" if len(others) > MOST_LISTED else ""
        were = f"; there were {_listed(sorted(known), ', ')}" if 0 < len(known) <= MOST_LISTED else ""
        if what == "of type" and len(known) == 1:
            were += _UNTYPED.get(known[0], "")
        sentences.append(f"no event {what} {_listed(others, ' or ')}{more} was seen{were}")
    return sentences


def _listed(names: list[str], joint: str) -> str:
    quoted = [f"`{name}`" for name in names[:MOST_LISTED]]
    return ", ".join([*quoted[:-2], joint.join(quoted[-2:])])
