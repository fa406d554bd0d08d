"""How the line rules of several files go together: each file finds all that it would find alone.

Each file reads a line by the first of its own rules that fits, or else as a plain `line`. A query
takes its file's reading, unless it names the type of another file's reading and not that of its own.

    a.spa   line root: "Failed for root".        count roots: [root].
    b.spa   line failed: "Failed for <user>".    count all: [failed].
    c.spa                                        count raw: [line].    count both: [root ; failed].

"Failed for root" is a `root` to `roots` and `both`, a `failed` to `all`, and a `line` to `raw`.

Most rules have no rival, and the readers apply them as they do one file's. The others only mark a line
as CONTESTED, and the engine gives each query its own reading of that.
"""

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

from spa.deferred import NamedTuple, regex
from spa.language.lines import CONTESTED, UNTYPED, LineRule, LineRules
from spa.language.program import Query

PLAIN = -1
"""In place of a rule's number: the line as it was read."""
_DATES = regex(r"(?i)time|date|stamp|^(ts|at|when)$")
"""A stream has one clock, so captures that may date the event are made before it is put in order."""
MOST_REMEMBERED = 10_000

RuleFile = tuple[Sequence[LineRule], Iterable[Query]]


class Viewpoint(NamedTuple):
    """What decides how a query reads a line."""

    file: int
    types: frozenset[str]


class Readings(NamedTuple):
    """The ways in which the queries read the lines that fit some rules."""

    rules: tuple[int, ...]
    taken_by: dict[str, int]
    """Each query's rule."""


class RuleSets:
    def __init__(self, files: Sequence[RuleFile]) -> None:
        self.rules = tuple(dict.fromkeys(rule for rules, _ in files for rule in rules))
        self._numbers = {rule: number for number, rule in enumerate(self.rules)}
        self._ranks = [
            {self._numbers[rule]: -rank for rank, rule in enumerate(rules[::-1])} for rules, _ in files
        ]
        """For each file, where its rules stand in it."""
        self._viewpoints = {
            query.name: Viewpoint(file, query.needs.types)
            for file, (_, queries) in enumerate(files)
            for query in queries
        }
        self._known: dict[tuple[str, tuple[tuple[int, ...], ...]], Readings] = {}

    @cached_property
    def types(self) -> set[str]:
        """Those that a contested line may turn out to have."""
        rivals = (rule for rule in self.rules if any(_may_both_fit(rule, each) for each in self.contested))
        return {"line", *(rule.name for rule in rivals)}

    @cached_property
    def contested(self) -> set[LineRule]:
        """The rules whose lines some query may read otherwise."""
        plain = [each for each in self._viewpoints.values() if each.types & UNTYPED]
        found = set()
        for number, rule in enumerate(self.rules):
            lacking = [each for each in plain if number not in self._ranks[each.file]]
            rivals = {
                other
                for ranks in self._ranks
                for other, rank in ranks.items()
                if other > number and rank < ranks.get(number, 1)
            }
            if any(rule.name not in each.types for each in lacking) or any(
                _may_both_fit(rule, self.rules[other]) for other in rivals
            ):
                found.add(rule)
        return found

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_index"}

    @cached_property
    def _index(self) -> LineRules:
        return LineRules(self.rules)

    def read(self, message: str, plain: str) -> tuple[Readings, dict[int, dict[str, Any]]]:
        """Also gives what each rule that fits captures. `plain` is the type that it has without them."""
        captures: dict[int, dict[str, Any]] = {}
        fitting = []
        # A file whose rules do not fit a whole record tries them on its first line.
        for text in dict.fromkeys(part.rstrip(" \t\r\n") for part in (message, message.partition("\n")[0])):
            before = len(captures)
            for rule in self._index.candidates(text, every=True):
                if (fields := rule.captures(text)) is not None:
                    captures.setdefault(self._numbers[rule], fields)
            fitting.append(tuple(captures)[before:])
        if (key := (plain, tuple(fitting))) not in self._known:
            if len(self._known) > MOST_REMEMBERED:
                self._known.clear()
            self._known[key] = self._readings(fitting, plain)
        return self._known[key], captures

    def _readings(self, fitting: Sequence[Collection[int]], plain: str) -> Readings:
        by_file = []
        for ranks in self._ranks:
            own = next(filter(None, (ranks.keys() & each for each in fitting)), None)
            by_file.append(min(own, key=ranks.__getitem__) if own else PLAIN)
        typed = [number for number in dict.fromkeys(by_file) if number != PLAIN]
        taken_by = {}
        for query, (file, types) in self._viewpoints.items():
            named = [number for number in typed if self.rules[number].name in types]
            if named and by_file[file] not in named:
                taken_by[query] = named[0]
            elif by_file[file] == PLAIN and typed and plain not in types:
                taken_by[query] = typed[0]
            else:
                taken_by[query] = by_file[file]
        return Readings(tuple(sorted(set(taken_by.values()))), taken_by)


def combined_line_rules(files: Sequence[RuleFile], awaited: frozenset[str]) -> LineRules:
    sets = RuleSets(files)
    contested = sets.contested
    rules = [
        rule.without_captures(CONTESTED, _DATES.search) if rule in contested else rule for rule in sets.rules
    ]
    return LineRules(rules, sets if contested else None, awaited)


def _may_both_fit(one: LineRule, other: LineRule) -> bool:
    return all(other.fixed_words.get(place, word) == word for place, word in one.fixed_words.items())
