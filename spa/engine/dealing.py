"""Deals a batch's rows to the runners. Those that see the events alike share their columns and an index."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any

from spa.deferred import NamedTuple
from spa.engine.columns import Columns
from spa.engine.computed_fields import computed_fields
from spa.engine.order import Stretch
from spa.engine.outbox import Outbox
from spa.engine.runner import Runner
from spa.engine.seen_names import fields_of
from spa.language import Query
from spa.language.grammar import Grammar
from spa.language.lines import CONTESTED, LineRules
from spa.language.reads import computed_root, event_tables, is_plain, reads_of

if TYPE_CHECKING:
    from spa.engine.contested_lines import ContestedLines
    from spa.engine.predicates import PredicateIndex
    from spa.engine.views import View

Owner = Callable[[Columns, list[int]], list[bool]]
"""For a shard that is also sent other shards' events: whether the key of each of these rows is its own."""


class Hand(NamedTuple):
    """One runner's rows of a batch, each with a mask of the predicates that it fits."""

    runner: Runner
    batch: Columns
    rows: list[int]
    masks: list[int]


class RunnerGroup:
    def __init__(self, runners: list[Runner], new_view: "Callable[..., View]") -> None:
        self.runners = runners
        query = runners[0].query if runners else None
        self.grammar = None if query is None or is_plain(query) else query.grammar
        self.view: View | None = None
        self.waits = query is not None and _waits(query)
        """Whether it is dealt only when the tables that it reads have taken the batch."""
        if query is not None and self.grammar is not None:
            fields = computed_fields(query)
            shown = {name for each in runners for name in reads_of(each.query).computed}
            self.view = new_view(fields, sorted(shown.union(fields.made.row_keys if fields else ())))

    @cached_property
    def index(self) -> "PredicateIndex | None":
        """None for checks of histories alone, which take every row."""
        return None if all(each.query.is_history for each in self.runners) else index_for(self.runners)

    def viewed(self, own: Columns) -> Columns:
        return own if self.view is None else self.view.of(own)

    def fields(self) -> Iterator[str]:
        """The events' own fields that it reads."""
        names = [*self.index.fields] if self.index else []
        names += [name for runner in self.runners for name in runner.fields or ()]
        names += [name for runner in self.runners for each in fields_of(runner.query) for name in each]
        names = [name for name in names if type(name) is str]
        if self.grammar is None:
            return iter(names)
        own = [name for name in names if computed_root(name, self.grammar) is None]
        own += [name for runner in self.runners for name in reads_of(runner.query).sources]
        return iter([*own, "topic"] if self.grammar.topics else own)


def groups_of(runners: Iterable[Runner], new_view: "Callable[..., View]") -> list[RunnerGroup]:
    members: dict[Any, list[Runner]] = {}
    for runner in runners:
        query = runner.query
        kind = (
            None if is_plain(query) else runner if _waits(query) else (query.grammar, computed_fields(query))
        )
        members.setdefault(kind, []).append(runner)
    return [RunnerGroup(each, new_view) for each in members.values()]


def _waits(query: Query) -> bool:
    return bool(event_tables(query))


def index_for(runners: Sequence[Runner]) -> "PredicateIndex":
    from spa.engine.audits import audits_of
    from spa.engine.predicates import PredicateIndex

    return PredicateIndex(
        [(each, each.subscription, each.automaton.event_solver) for each in runners],
        [(audit, each.automaton.event_solver) for each in runners for audit in audits_of(each.query)],
    )


def contested_lines(
    line_rules: LineRules, stretch: Stretch, positions: Sequence[int]
) -> "ContestedLines | None":
    """None if all queries read the whole stretch alike."""
    if line_rules.rule_sets is None and not line_rules.double_types:
        return None
    types = set(stretch.batch.types)
    if CONTESTED not in types and line_rules.double_types.keys().isdisjoint(types):
        return None
    from spa.engine.contested_lines import ContestedLines

    return ContestedLines(line_rules, stretch, positions)


class Dealer:
    """Serves one stretch of events."""

    def __init__(
        self,
        stretch: Stretch,
        positions: Sequence[int],
        outbox: Outbox,
        lines: "ContestedLines | None" = None,
        owner: Owner | None = None,
    ) -> None:
        self._stretch, self._positions, self._outbox, self._lines = stretch, positions, outbox, lines
        self._owner = owner
        self._columns: dict[Grammar | None, Columns] = {}

    def hands(self, group: RunnerGroup) -> Iterator[Hand]:
        """Of the runners that have any rows."""
        if not self._stretch.batch.size:
            return
        batch, index, late = group.viewed(self._typed_by(group.grammar)), group.index, self._stretch.late
        if index is None:
            shares = [(each, list(range(batch.size)), [0] * batch.size) for each in group.runners]
        else:
            shares = [(share.subscriber, share.rows, share.masks) for share in index.deal(batch)]
        for runner, rows, masks in shares:
            if self._lines:
                rows, masks = self._lines.own(runner.query, rows, masks)
            if self._owner:
                rows, masks = self.owned(Hand(runner, batch, rows, masks))
            if late:
                runner.counts["late"] += len(late.intersection(rows))
            yield Hand(runner, batch, rows, masks)
        while index and index.not_numbers:
            field, (row, text) = index.not_numbers.popitem()
            self._outbox.not_a_number(field, text, batch.record(row))

    def owned(self, hand: Hand) -> tuple[list[int], list[int]]:
        """A table takes every shard's events, and a query only its own shard's."""
        if self._owner is None or hand.runner.query.fills:
            return hand.rows, hand.masks
        is_own = self._owner(hand.batch, hand.rows)
        return list(compress(hand.rows, is_own)), list(compress(hand.masks, is_own))

    def _typed_by(self, grammar: Grammar | None) -> Columns:
        grammar = grammar if grammar and grammar.topics else None
        if grammar not in self._columns:
            batch = self._stretch.batch
            if grammar is not None:
                from spa.engine.views import with_topics

                batch = with_topics(batch, grammar)
            self._columns[grammar] = Columns(batch, self._positions, self._stretch.clocks)
        return self._columns[grammar]
