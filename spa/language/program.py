"""Checked rules, as the rest of spa receives them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spa.errors import UsageError
from spa.events import Event, Micros
from spa.language.grammar import Grammar
from spa.language.lines import LineRules
from spa.language.source import Span, suggestion
from spa.language.terms import Term, Var


class Aggregate(NamedTuple):
    text: str
    function: str
    variable: str | None
    field: str | None


class Having(NamedTuple):
    condition: Term
    aggregates: tuple[Aggregate, ...]
    slots: tuple[Var, ...]
    """The variable that stands for each aggregate in the condition."""
    window: Micros | None = None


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
        self.by: tuple[tuple[str, ...], ...] = ()
        self.over: Term = None
        self.within: Micros | None = None
        self.overlapping = False
        self.having: Having | None = None
        self.cooldown: Micros | None = None
        self.every: Micros | None = None
        self.resume = False
        self.say: tuple[str, ...] | None = None
        """Literal text at even places, names at odd ones."""
        self.emit: Emit | None = None
        self.is_history = False
        """Whether the query is `linearizable(Model)`; `pattern` is then the model."""
        self.needs = Needs(frozenset(), frozenset(), frozenset(), False, False, (), None)
        self.compiled: dict[str, Any] = {}
        """Automata and the like, kept for every engine that runs this query."""

    @property
    def needs_time(self) -> bool:
        return self.needs.time or (self.within, self.cooldown, self.every) != (None, None, None)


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
