"""Lint: the types and fields that the rules name, held against those that events have."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice, repeat
from typing import Any

from spa.automata.diagnosis.wording import value_text
from spa.automata.elements import SOME_TYPES, Types, types_of
from spa.engine import Engine, Settings
from spa.engine.keys import Key
from spa.engine.outbox import Report
from spa.engine.views import with_topics
from spa.events import Event, EventBatch, Micros, Record
from spa.language import Program, Query
from spa.language.mistakes import Finding
from spa.language.reads import needed_inputs, reads_in, table_queries
from spa.language.source import nearest
from spa.language.terms import Term, functor
from spa.tools.explain.attempt_traces import Ending, Seen
from spa.tools.explain.near_lines import is_untyped
from spa.tools.explain.replay import Replay
from spa.tools.lint.line_rules import unfitting_line_rules
from spa.tools.lint.rule_files import RuleFile, place_of_name
from spa.tools.lint.state_growth import SYSLOG_FIELDS, fragile_sequence, is_fragile
from spa.wording import counted, listed

MOST_NAMES = 2000
MOST_LINES = 20_000
DEEPEST_FIELD = 6
MOST_INDEXES = 16
Vocabulary = dict[str, set[str]]
"""The fields of each type."""


class Sample:
    """Takes the engine's place in the pipeline. It notes names, and the attempts that strangers break."""

    interest = None
    exit_code = 0

    def __init__(self, file: RuleFile, settings: Settings) -> None:
        self._file = file
        self.vocabulary: Vocabulary = {}
        self.is_complete = True
        """Whether the vocabulary holds every name."""
        self._fragile = [query for query in file.program.queries if is_fragile(query)]
        self._broken: Counter[str] = Counter()
        self._first: dict[str, Seen] = {}
        self._untyped: list[Record] = []
        program = Program(list(map(_untimed, self._fragile)), file.program.line_rules, (), (), file.grammar)
        self._engine = Engine(program, settings, watchers=dict.fromkeys(range(len(self._fragile)), Replay))
        for follower in self._engine.runners:
            assert isinstance(follower, Replay)
            follower.listener = partial(self._listen, follower.query)
            follower.most_recent = 0

    def _listen(self, query: Query, what: str, key: Key, seen: Seen | None, subject: Any) -> None:
        if (
            type(subject) is Ending
            and what == "ended"
            and seen
            and seen.record[1]["type"] not in query.needs.types
        ):
            self._broken[query.name] += 1
            self._first.setdefault(query.name, seen)

    def feed(self, batch: EventBatch) -> list[Report]:
        for event in with_topics(batch, self._file.grammar).events:
            if event["type"] in self.vocabulary or len(self.vocabulary) < MOST_NAMES:
                fields = self.vocabulary.setdefault(event["type"], set())
                self.is_complete &= len(fields) < MOST_NAMES
                fields.update(_field_names(event) if len(fields) < MOST_NAMES else ())
            else:
                self.is_complete = False
        if self._file.program.line_rules and (room := MOST_LINES - len(self._untyped)):
            records = map(Record, repeat(0), batch.events, batch.times, batch.sources, batch.lines)
            self._untyped += islice(filter(is_untyped, records), room)
        return self._engine.feed(batch)

    def advance(self, time: Micros, is_idle: bool = False) -> list[Report]:
        return self._engine.advance(time, is_idle)

    def finish(self, stopped: str | None = None) -> list[Report]:
        return self._engine.finish(stopped)

    def summary(self) -> dict[str, int]:
        return self._engine.summary()

    def unseen(self) -> list[str]:
        return []

    def findings(self) -> Iterator[Finding]:
        if self.is_complete:
            yield from misspelt_names(self._file, self.vocabulary, "the sample")
            yield from unfitting_line_rules(self._file, self._untyped, self.vocabulary)
        for query in self._fragile:
            if seen := self._first.get(query.name):
                _, event, _, source, line = seen.record
                broke = counted(self._broken[query.name], "key" if query.verb == "check" else "attempt")
                first = f"first `{value_text(event['type'])}` at {source}:{line}"
                yield fragile_sequence(
                    self._file, query, f"in the sample, other events broke {broke}, {first}"
                )

    def absent_types(self) -> list[str]:
        """Those that the queries wait for and the sample lacks. That may be no fault of the rules."""
        queries = _takers(self._file)
        emitted = _made_types(self._file)
        awaited = {kind for query in queries for kind in query.needs.awaited}
        return sorted(awaited - emitted - self.vocabulary.keys()) if self.is_complete else []


def _takers(file: RuleFile) -> list[Query]:
    queries = file.program.queries
    return [query for query in (*queries, *table_queries(queries)) if not query.is_history]


def _made_types(file: RuleFile) -> set[str]:
    """Those of the events that queries and tables emit."""
    rows = {table.emits for table in file.grammar.tables.values() if table.emits}
    return rows.union(query.emit.type for query in file.program.queries if query.emit)


def _untimed(query: Query) -> Query:
    if query.verb == "count":
        return query.as_match(verb="count")
    return query.variant(emit=None, cooldown=None, until=None, quiet=False)


def _field_names(event: Event, depth: int = 0) -> Iterator[str]:
    for name, value in event.items():
        yield name
        value = (
            dict(zip(map(str, range(MOST_INDEXES)), value, strict=False)) if type(value) is list else value
        )
        if type(value) is dict and depth < DEEPEST_FIELD:
            yield from (f"{name}.{inner}" for inner in _field_names(value, depth + 1))


def written_vocabulary(file: RuleFile) -> Vocabulary:
    """What the line rules give."""
    vocabulary: Vocabulary = {}
    for rule in file.program.line_rules.rules:
        vocabulary.setdefault(rule.name, set(SYSLOG_FIELDS)).update(rule.fields)
    return vocabulary


def misspelt_names(file: RuleFile, vocabulary: Vocabulary, sample: str | None = None) -> Iterator[Finding]:
    """Without a sample the vocabulary is partial, so only a name that is close to a known one is suspect."""
    queries, emitted = _takers(file), _made_types(file)
    named = {kind for query in queries for kind in query.needs.types}
    written, everywhere = written_vocabulary(file), {name for each in vocabulary.values() for name in each}
    declared = {*written, *emitted, *file.grammar.classes, *(rule.name for rule in file.grammar.topics)}
    for query in queries:
        for kind in sorted(query.needs.types - vocabulary.keys() - declared - {"line"}):
            at, lack = (
                place_of_name(file, query, kind),
                f"no event in {sample} has" if sample else "no line rule gives",
            )
            if close := nearest(kind, {*(vocabulary.keys() - named), *(declared if vocabulary else ())}):
                yield Finding("misspelt", at, f"{lack} the type `{kind}`", f"Did you mean `{close}`?")
            elif sample and vocabulary and query.needs.awaited.isdisjoint({*vocabulary, *declared}):
                kinds = listed([f"`{value_text(each)}`" for each in sorted(vocabulary)])
                yield Finding("misspelt", at, f"{lack} the type `{kind}`", f"Its types are {kinds}.")
        for types, names, is_needed in _own_fields_read(file, query):
            kinds_seen = [kind for kind in vocabulary if (kind in types.names) != types.all_but]
            known = {name for kind in kinds_seen for name in (*vocabulary[kind], *written.get(kind, ()))}
            known |= {
                "time",
                "type",
                *(name for rule in file.grammar.topics for name in ("topic", *rule.fields)),
            }
            is_partial = not emitted.isdisjoint(types.names) or (not sample and types.all_but)
            if not kinds_seen or is_partial or not known.isdisjoint(names):
                continue
            close = next((each for each in sorted(known) if each.endswith(f".{names[0]}")), None)
            close = close or nearest(names[0], known - {"time", "type"})
            if close or (sample and is_needed and (names in query.by or everywhere.isdisjoint(names))):
                which = "" if types.all_but else listed([f"`{k}`" for k in sorted(kinds_seen)], "or", 3) + " "
                origin = f"in {sample}" if sample else "from the line rules"
                message = f"no {which}event {origin} has the field `{names[0]}`"
                others = listed([f"`{name}`" for name in sorted(known - {"time", "type"})], most=10)
                hint = f"Did you mean `{close}`?" if close else f"Such events have {others}." * bool(others)
                yield Finding("misspelt", place_of_name(file, query, names[0]), message, hint)


def _own_fields_read(file: RuleFile, query: Query) -> Iterator[tuple[Types, tuple[str, ...], bool]]:
    """In place of a computed field stand those that it is computed from."""
    for types, names, is_needed in _fields_read(file, query):
        if reads := reads_in(file.grammar, (), names).computed:
            yield from (
                (types, each, is_needed and len(names) == 1) for each in needed_inputs(file.grammar, reads)
            )
        else:
            yield types, names, is_needed


def _fields_read(file: RuleFile, query: Query) -> Iterator[tuple[Types, tuple[str, ...], bool]]:
    """The types of which a field is asked, its alternative names, and whether it must be there."""
    _, classes = file.grammar.used_by([query.pattern, query.over])
    texts = [*file.texts_of(query), query.over, *(file.grammar.classes[name].members for name in classes)]
    for test in _events_in(texts):
        for part in test[2][1:]:
            yield (
                types_of(test[1], file.grammar),
                ((part[1] if part[0] == "not" else part)[1],),
                part[0] != "not",
            )
    own = Types(query.needs.types, False, False) if query.needs.types else SOME_TYPES
    yield from ((own, names, True) for names in (*query.by, *query.group_fields))
    yield from ((own, (name,), True) for each in query.aggregates for name in each.fields)
    bound = {
        "count",
        *(each.name for each in query.measures),
        *(var.name for var in query.variables),
        *(names[0] for names in query.by),
    }
    yield from (
        (own, (name,), False)
        for name in (query.say.names if query.say else ())
        if name not in bound and "(" not in name
    )


def _events_in(texts: Iterable[Term]) -> Iterator[Term]:
    """Those inside `items` and `leaves` test a field's elements, not events."""
    waiting = list(texts)
    while waiting:
        term = waiting.pop()
        if functor(term) == "$event":
            yield term
        elif type(term) is tuple and term[0] != "$guard":
            waiting += term[1:]
