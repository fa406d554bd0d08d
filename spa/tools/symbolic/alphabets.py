"""Divides all possible events into the classes that some event patterns can tell apart.

With one event of each class, a search over an automaton misses nothing. That takes tests that compare
fields with constants; for others the division may be too coarse, and says so.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, islice, product
from math import prod
from typing import NamedTuple

from spa.automata.code import Reg
from spa.automata.diagnosis.concrete import Rewriter
from spa.automata.diagnosis.wording import visible
from spa.automata.elements import members_of, names_in, type_named, types_of
from spa.automata.states import Offer
from spa.automata.values import MISSING, Map, Value, number, thaw
from spa.events import Event
from spa.language.printing import is_bookkeeping, show
from spa.language.terms import (
    ANY,
    NEW,
    Term,
    Var,
    functor,
    is_ground,
    make_list,
    operands,
    substitute,
    subterms,
    variables,
)
from spa.tools.symbolic.samples import Sampler, addresses, between, distinct
from spa.tools.symbolic.witnesses import with_field

MOST_EVENTS = 5000
"""Of one type."""


class Alphabet(NamedTuple):
    events: list[Event]
    is_exact: bool


def plain_test(offer: Offer) -> Term:
    """What an offer asks of the event alone, or None if it joins it with other events or reads the time."""
    test = visible(offer.test)
    uses = Counter(part for part in subterms(test) if type(part) in (Var, Reg))
    later = set(variables(offer.after)) if uses else set()
    if any(type(part) is Reg or count > 1 or part in later for part, count in uses.items()):
        return None
    return substitute(test, dict.fromkeys(uses, ANY))


class Alphabets:
    def __init__(self, rewriter: Rewriter, stranger: str) -> None:
        """`stranger` is a type that no pattern names."""
        self._rewriter = rewriter
        self._grammar = rewriter.grammar
        self._stranger = stranger
        self._sampler = Sampler(rewriter, (), (), (), lambda _: [])
        self._known: dict[frozenset[Term], Alphabet] = {}

    def of(self, tests: Iterable[Term]) -> Alphabet:
        key = frozenset(tests)
        if key not in self._known:
            ordered = sorted(key, key=show)
            named = {name for test in ordered for name in names_in(test, self._grammar)} - {"end_of_file"}
            parts = [self._of_type(kind, ordered) for kind in [*sorted(named), self._stranger]]
            events = [event for part in parts for event in part.events]
            self._known[key] = Alphabet(events, all(part.is_exact for part in parts))
        return self._known[key]

    def can_match(self, test: Term) -> bool:
        """False only if no event at all passes the test."""
        events, is_exact = self.of([test])
        return not is_exact or any(self._rewriter.takes(test, event, 0) for event in events)

    def _of_type(self, kind: str, tests: Sequence[Term]) -> Alphabet:
        fields: dict[str, dict[Term, None]] = {}
        for test in tests:
            for name, wanted in self._field_tests(test, kind):
                fields.setdefault(name, {})[wanted] = None
        is_exact = not any(
            f"{one}.".startswith(f"{other}.") for other, one in combinations(sorted(fields), 2)
        )
        is_exact &= fields.pop("type", None) is None
        is_exact &= fields.pop("time", None) is None
        columns = []
        for name, wanted_values in fields.items():
            values, is_complete = self._values(name, list(wanted_values))
            columns.append([MISSING, *values])
            is_exact &= is_complete
        is_exact &= prod(map(len, columns)) <= MOST_EVENTS
        classes: dict[tuple[bool, ...], Event] = {}
        for row in islice(product(*columns), MOST_EVENTS):
            event: Event = {"type": kind}
            for name, value in zip(fields, row, strict=True):
                event = event if value is MISSING else with_field(event, name, thaw(value))
            passes = tuple(bool(self._rewriter.takes(test, event, 0)) for test in tests) if fields else ()
            classes.setdefault(passes, event)
        return Alphabet(list(classes.values()), is_exact)

    def _field_tests(self, test: Term, kind: str) -> Iterator[tuple[str, Term]]:
        """Those that an event of this type can meet."""
        name = functor(test)
        if name == "$field":
            yield test[1], test[2]
        elif name in (";", "not", "$all", "$fields", "$event"):
            types = types_of(test, self._grammar) if name == "$event" else None
            if types is None or (kind in types.names) != types.all_but:
                for part in test[1:]:
                    yield from self._field_tests(part, kind)
        elif (members := members_of(test, self._grammar)) is not None:
            yield from self._field_tests(members, kind)
        elif name and len(test) > 1 and type_named(test) == kind:
            yield "args", make_list(test[1:])
        elif type_named(test) is None and test is not NEW and not is_bookkeeping(test):
            yield "type", test

    def _values(self, name: str, tests: list[Term]) -> tuple[list[Value], bool]:
        """One value for each way to pass and fail these tests of a field, and whether none is missing."""
        named = [self._constants(test) for test in tests]
        values = [value for each in named for value in each or ()]
        numbers = distinct(map(number, values))
        values += [*between(numbers), *(host for value in values for host in addresses(value))]
        for test, constants in zip(tests, named, strict=True):
            if constants is None:
                values += [value for value, _ in islice(self._sampler.proposals(test, name, {}), 24)]
        values.append(self._sampler.fresh(name, values))
        classes: dict[tuple[bool, ...], Value] = {}
        checks = [("$fields", ("$field", "x", test)) for test in tests if test is not ANY]
        for value in distinct(values):
            passes = tuple(bool(self._rewriter.takes(check, {"type": "", "x": value})) for check in checks)
            classes.setdefault(passes, value)
        is_unjoined = all(map(is_ground, tests))
        return list(classes.values()), None not in named or (is_unjoined and len(classes) == 2 ** len(checks))

    def _constants(self, test: Term) -> list[Value] | None:
        """The values at which a test's answer can change, or None if they cannot be listed."""
        if test is ANY:
            return []
        if functor(test) == ";":
            parts = [self._constants(part) for part in operands(test, ";")]
            return None if None in parts else [value for part in parts for value in part or ()]
        is_comparison = functor(test) == "$compare" and test[2] is ANY
        sign, side = (test[1], test[3]) if is_comparison else ("=", test)
        if any(part is ANY or (functor(part) or "").startswith("$") for part in subterms(side)):
            return None
        value = self._rewriter.value(side)
        found: list[Value] = []
        for each in value if sign == "in" and type(value) is tuple else [value]:
            if sign == "in" and type(each) is Map and each.get("type") == "cidr":
                found += addresses(each["args"][0])
            elif each is MISSING or type(each) in (tuple, Map) or sign == "~":
                return None
            elif sign in ("=", "!=", "in") or type(each) in (int, float):
                found.append(each)
            else:
                return None
        return found
