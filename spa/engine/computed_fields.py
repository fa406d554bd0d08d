"""How each computed field follows from other fields, for a batch's columns and for single events alike."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from spa.automata.values import MISSING, Value, field, lookup
from spa.deferred import NamedTuple, regex
from spa.engine.compiling import automaton_of
from spa.events import Event, Micros
from spa.language import Query
from spa.language.reads import computed_root, input_root, reads_of
from spa.language.terms import Term, functor, split_list

if TYPE_CHECKING:
    from spa.automata.formulas import Formula

_WHOLE_NUMBER = regex(r"0|-?[1-9][0-9]{0,17}")
FieldReader = Callable[[Event, str, Micros | None], Value]
Compute = Callable[[Sequence[Value]], Value]


class FieldInput(NamedTuple):
    name: str
    is_own: bool
    """Whether it is the event's own field, even if one of that name is computed."""


class FieldRecipe(NamedTuple):
    inputs: tuple[FieldInput, ...]
    compute: Compute


class MadeEvents(NamedTuple):
    """The events that spa itself makes for a query. They bring fields that were worked out elsewhere."""

    emitted: frozenset[str]
    """Types whose own fields come before computed ones: an emitted key has been computed already."""
    expected: frozenset[str]
    """Types whose own fields stand in where nothing can be computed: a table's rows."""
    row_keys: frozenset[str]
    """The key fields of those rows. A file cannot tell `7` from `"7"`, so here they are one value."""


class ComputedFields:
    def __init__(self, query: Query, made: MadeEvents) -> None:
        self._query = query
        self.made = made
        self._recipes: dict[str, FieldRecipe | None] = {}

    def recipe(self, name: str) -> FieldRecipe | None:
        """None for a field that is read as the event has it."""
        if name not in self._recipes:
            recipe = self._computed(name)
            if name in self.made.row_keys:
                inputs, compute = recipe or ((FieldInput(name, True),), _first)
                recipe = FieldRecipe(inputs, partial(_as_row_key, compute))
            self._recipes[name] = recipe
        return self._recipes[name]

    def _formula(self, term: Term) -> "Formula":
        """A lookup by fields as they stand needs no generated code."""
        from spa.automata.formulas import Formula, compile_formula

        if functor(term) == "$fn" and len(term) == 5 and functor(term[2]) == "$table":
            table = self._query.grammar.tables[term[2][1]]
            key = [term[3]] if table.key_size == 1 else split_list(term[3])[0]
            if key and all(functor(part) == "$read" for part in key):
                from spa.automata.table_reads import TableRead

                return Formula(tuple(part[1] for part in key), TableRead(table, term[4]).of_parts)  # type: ignore[arg-type]
        return compile_formula(automaton_of(self._query), term)

    def _computed(self, name: str) -> FieldRecipe | None:
        grammar = self._query.grammar
        if (root := computed_root(name, grammar)) is None:
            return None
        if root != name:
            inputs, compute = (FieldInput(root, False),), partial(_inside, name[len(root) :])
        else:
            fields, compute = self._formula(grammar.fields[name].term)  # type: ignore[assignment]
            inputs = tuple(FieldInput(each, input_root(each, name, grammar) is None) for each in fields)  # type: ignore[assignment]
        if not self.made.emitted and not self.made.expected:
            return FieldRecipe(inputs, compute)
        brought = FieldInput("type", True), FieldInput(name, True)
        return FieldRecipe((*inputs, *brought), partial(_unless_brought, self.made, compute))

    def value(
        self, event: Event, name: str, time: Micros | None, known: dict[str, Value] | None = None
    ) -> Value:
        """A field of one event, as `values.field` gives an event's own."""
        if type(event) is ShownEvent:
            event = event.own
        if (recipe := self.recipe(name)) is None:
            return field(event, name, time)
        known = {} if known is None else known
        if name not in known:
            known[name] = recipe.compute(
                [
                    field(event, each, time) if is_own else self.value(event, each, time, known)
                    for each, is_own in recipe.inputs
                ]
            )
        return known[name]


class ShownEvent(dict[str, Any]):
    """An event with its computed fields, as a query's tests see it. A report shows its `own`."""

    __slots__ = ("own",)
    own: Event


def own_event(event: Event) -> Event:
    return event.own if type(event) is ShownEvent else event


def computed_fields(query: Query) -> ComputedFields | None:
    """One for all the queries of a file that compute them alike. None if there are none."""
    grammar = query.grammar
    if not query.expects and not reads_of(query).computed:
        return None
    made = MadeEvents(
        grammar.emitted_types & query.needs.types,
        frozenset(str(table.emits) for table in query.expects),
        frozenset(names[0] for table in query.expects for names in table.by),
    )
    fields: ComputedFields = grammar.derived.setdefault((ComputedFields, made), ComputedFields(query, made))
    return fields


def field_reader(query: Query) -> FieldReader:
    """Reads any field of one event, as this query sees it."""
    fields = computed_fields(query)
    return field if fields is None else fields.value


def _first(values: Sequence[Value]) -> Value:
    return values[0]


def _inside(dotted_rest: str, values: Sequence[Value]) -> Value:
    return lookup({"_": values[0]}, f"_{dotted_rest}")


def _as_row_key(compute: Compute, values: Sequence[Value]) -> Value:
    value = compute(values)
    return int(value) if type(value) is str and _WHOLE_NUMBER.fullmatch(value) else value


def _unless_brought(made: MadeEvents, compute: Compute, values: Sequence[Value]) -> Value:
    *inputs, kind, own = values
    if own is not MISSING and kind in made.emitted:
        return own
    value = compute(inputs)
    return own if value is MISSING and kind in made.expected else value
