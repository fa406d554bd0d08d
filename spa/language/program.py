"""Checked rules, as the rest of spa receives them."""

from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

from spa.deferred import NamedTuple
from spa.errors import UsageError
from spa.events import Event, Micros
from spa.language.expressions import fields_read
from spa.language.grammar import Grammar
from spa.language.histories import HistoryCall
from spa.language.lines import LineRules
from spa.language.source import Fault, Span, suggestion
from spa.language.terms import Term, Var, variables

if TYPE_CHECKING:
    from spa.language.tables import LookupTable

KeyNames = tuple[tuple[str, ...], ...]
"""For each part of a key, its alternative names."""
ELAPSED = Var("elapsed()")
"""In an aggregate's expression: the seconds from a match's first event to its last."""
Derived = TypeVar("Derived")
More = ParamSpec("More")


class Aggregate(NamedTuple):
    """It is of a variable, a field or an expression; or else of the matches whose last event fits a test."""

    text: str
    function: str
    slot: Var
    """Stands for its result in the clauses' terms."""
    variable: str | None = None
    field: str | None = None
    expression: Term = None
    test: Term = None
    parameter: Any = None

    @property
    def fields(self) -> tuple[str, ...]:
        """Those of a match's last event that its value is made of."""
        return (self.field,) if self.field else fields_read(self.expression)


class Measure(NamedTuple):
    """A named value that is worked out from the aggregates, for each report."""

    name: str
    term: Term
    is_shown: bool
    """Whether it stands in the report's `values`."""


class Having(NamedTuple):
    condition: Term
    window: Micros | None = None


class TopKeys(NamedTuple):
    size: int
    measure: str | None
    """None to go by the count."""


class Until(NamedTuple):
    event: Term
    key: KeyNames
    """The fields of that event which give its alarm's key."""
    after: Micros | None


class Placeholder(NamedTuple):
    text: str
    """All that stands between its braces."""
    name: str
    format: str


class Message(NamedTuple):
    parts: tuple[str | Placeholder, ...]
    faults: tuple[Fault, ...]
    """The placeholders that can never be filled, and so stay as they were written."""

    @property
    def names(self) -> list[str]:
        return [part.name for part in self.parts if isinstance(part, Placeholder)]


class Emit(NamedTuple):
    type: str
    fields: tuple[tuple[str, Term], ...]


class Needs(NamedTuple):
    """What a pattern asks of its input, found by expanding its rules."""

    types: frozenset[str]
    """Every type that it names, through classes too."""
    awaited: frozenset[str]
    """Those of them that it names other than under `not` or `no`."""
    fields: frozenset[str]
    time: bool
    position: bool
    priors: tuple[Term, ...]
    """The event patterns of its `no_prior` calls."""
    prior_reach: Micros | None
    """The longest that they look back, if that is written as a number."""
    look_ahead: bool = False
    """Whether it may wait to see the next event, or the end of the input."""


class Query:
    def __init__(self, verb: str, name: str, pattern: Term, grammar: Grammar, at: Span) -> None:
        self.verb = verb
        self.name = name
        self.pattern = pattern
        self.grammar = grammar
        self.at = at
        self.variables: tuple[Var, ...] = ()
        self.by: KeyNames = ()
        self.per: KeyNames | None = None
        self.over: Term = None
        self.within: Micros | None = None
        self.overlapping = False
        self.having: Having | None = None
        self.cooldown: Micros | None = None
        self.every: Micros | None = None
        self.resume = False
        self.session: Micros | None = None
        self.top: TopKeys | None = None
        self.until: Until | None = None
        self.say: Message | None = None
        self.emit: Emit | None = None
        self.labels: dict[str, Any] | None = None
        self.quiet = False
        self.metric = False
        self.aggregates: tuple[Aggregate, ...] = ()
        """Those of all its clauses."""
        self.measures: tuple[Measure, ...] = ()
        self.history: HistoryCall | None = None
        """Set for `linearizable(Model)` and the like; `pattern` is then the model."""
        self.needs = Needs(frozenset(), frozenset(), frozenset(), False, False, (), None)
        self.expects: tuple[LookupTable, ...] = ()
        """The tables whose rows it takes as events."""
        self.fills: LookupTable | None = None
        """If its verb is `table`. Such a query stands in no program, but is fed and stored as those are."""
        self._derived: dict[tuple[Any, ...], Any] = {}

    def variant(self, **changes: object) -> "Query":
        other = Query.__new__(Query)
        vars(other).update(vars(self) | changes, _derived={})
        return other

    def as_match(self, **changes: object) -> "Query":
        """Reports each match of its pattern by itself, under its `by` key, and does nothing else."""
        bare = Query("match", self.name, self.pattern, self.grammar, self.at)
        kept = ("variables", "by", "over", "within", "overlapping", "needs", "expects")
        own = {name: value for name, value in vars(bare).items() if name not in kept}
        return self.variant(**own | changes)

    def value_of(self, word: str) -> Any:
        """A clause's value, or None if it is not given."""
        value = getattr(self, word, None)
        return None if value is False else value

    @property
    def is_history(self) -> bool:
        return self.history is not None

    @property
    def needs_time(self) -> bool:
        lengths = self.within, self.cooldown, self.every, self.session, self.until and self.until.after
        return self.needs.time or lengths != (None,) * len(lengths) or self.reads_elapsed

    @property
    def reads_elapsed(self) -> bool:
        return any(ELAPSED in variables(each.expression) for each in self.aggregates)

    @property
    def reads_events(self) -> bool:
        """Whether its clauses need more of a match than its key, its time and its variables."""
        has_subject = any(each.text != "count()" for each in self.aggregates)
        return has_subject or bool(self.emit or self.group_fields)

    @property
    def report_key(self) -> KeyNames:
        return self.by if self.per is None else self.per

    @property
    def shard_key(self) -> KeyNames:
        """The parts of `by` in which all the events behind one report agree."""
        if self.top or self.per is None:
            return () if self.top else self.by
        kept = {names[0] for names in self.per} - {var.name for var in self.variables}
        return tuple(names for names in self.by if names[0] in kept)

    @property
    def group_fields(self) -> KeyNames:
        """The parts of `per` that are read from a match's last event."""
        known = {*(var.name for var in self.variables), *(names[0] for names in self.by)}
        parts = [tuple(name for name in names if name not in known) for names in self.per or ()]
        return tuple(filter(None, parts))

    def clause_fields(self) -> list[tuple[str, ...]]:
        """The fields that its clauses read, `say` aside, each with its alternative names."""
        read = [(name,) for each in self.aggregates for name in each.fields]
        by = self.by[:-1] if self.history and self.history.pair_field else self.by
        return [*by, *self.group_fields, *(self.until.key if self.until else ()), *read]

    def clause_terms(self) -> list[Term]:
        """Those of the clauses that take its matches."""
        terms = [self.having and self.having.condition, self.until and self.until.event]
        terms += [term for each in self.aggregates for term in (each.expression, each.test)]
        terms += [each.term for each in self.measures]
        terms += [term for _, term in self.emit.fields] if self.emit else []
        return [term for term in terms if term is not None]

    def terms(self) -> list[Term]:
        return [self.pattern, *([] if self.over is None else [self.over]), *self.clause_terms()]

    def used_names(self) -> set[str]:
        """The names that its clauses look for among the pattern's variables."""
        names = {var.name for var in variables(("", *self.clause_terms()))}
        names.update(each.variable for each in self.aggregates if each.variable)
        return names.union(*self.per or (), self.say.names if self.say else ())


def once_per_query(
    derive: Callable[Concatenate[Query, More], Derived],
) -> Callable[Concatenate[Query, More], Derived]:
    """For automata and the like, which every engine that runs a query shares. They go when the query does."""

    @wraps(derive)
    def derived(query: Query, /, *more: More.args, **named: More.kwargs) -> Derived:
        key = (derive, *more, *named.items())
        if key not in query._derived:
            query._derived[key] = derive(query, *more, **named)
        found: Derived = query._derived[key]
        return found

    return derived


class RuleTest(NamedTuple):
    query: str
    title: str
    events: list[Event]
    expected: int | str
    where: str


class Program:
    def __init__(
        self,
        queries: Sequence[Query],
        line_rules: LineRules,
        tests: Sequence[RuleTest],
        files: Sequence[Path],
        grammar: Grammar,
    ) -> None:
        self.queries = tuple(queries)
        self.line_rules = line_rules
        self.tests = tuple(tests)
        self.files = tuple(files)
        self.grammar = grammar

    def only(self, *names: str) -> "Program":
        known = [query.name for query in self.queries]
        for name in names:
            if name not in known:
                raise UsageError(f"there is no query `{name}`{suggestion(name, known)}")
        queries = [query for query in self.queries if query.name in names]
        tests = [test for test in self.tests if test.query in names]
        return Program(queries, self.line_rules, tests, self.files, self.grammar)
