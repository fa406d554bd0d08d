"""Makes up events that a pattern is waiting for, and times at which they could come."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, product
from typing import NamedTuple

from spa.automata.diagnosis.concrete import Bindings, Rewriter, with_values
from spa.automata.diagnosis.wording import visible
from spa.automata.elements import members_of, type_named, types_of
from spa.automata.evaluating import constant
from spa.automata.functions import sort_key
from spa.automata.states import Attempt
from spa.automata.values import MISSING, Map, Value, micros, thaw
from spa.events import SECOND, Event, Micros
from spa.language.printing import is_bookkeeping, show
from spa.language.terms import (
    ANY,
    END_OF_FILE,
    NEW,
    Const,
    Term,
    Var,
    functor,
    is_number,
    make_list,
    operands,
    substitute,
    subterms,
    variables,
)
from spa.tools.symbolic.samples import MOST_COMBINATIONS, Sampler, between, constants_in, distinct, spread
from spa.tools.symbolic.stepping import ORIGIN, Position, Walker, attempts_within

MOST_BRANCHES = 2000
MOST_REMEMBERED = 20_000
EPOCH_SIZED = 1e8
Draft = tuple[Event, Bindings]


class Demand(NamedTuple):
    """An event pattern that an attempt offers, with its values filled in."""

    test: Term
    ahead: tuple[Term, ...] = ()
    """The comparisons that its variables will meet later."""
    held: tuple[Value, ...] = ()


class Choice(NamedTuple):
    """One way to meet a demand."""

    label: tuple[str, ...]
    """The type and the names of the fields, with those values that the rules spell out."""
    events: list[Event]
    """The likeliest first."""


class Witnesses:
    def __init__(
        self, walker: Walker, lists: Callable[[Term], list[Value]], others: Sequence[Walker] = ()
    ) -> None:
        """`others` are patterns whose types and constants should be tried too."""
        self.walker = walker
        self.grammar = walker.query.grammar
        self.rewriter = Rewriter(self.grammar, walker.query.at)
        self._lists = lists
        self._is_timed = any(each.is_timed for each in (walker, *others))
        named = {name for each in (walker, *others) for name in each.query.needs.types} - {"end_of_file"}
        stranger = next(name for n in range(1, len(named) + 2) if (name := _other(n)) not in named)
        self.types = [*sorted(named), stranger]
        self.constants = constants_in(text for each in (walker, *others) for text in _texts(each))
        self._choices: dict[Demand, list[Choice]] = {}
        self.unmet: dict[str, None] = {}
        """The event patterns for which no event was found."""

    def demands(self, position: Position) -> list[Demand]:
        """In an order that is the same on every run."""
        found = dict.fromkeys(self._offered(attempts_within(position.attempt_set), position, ()))
        for state, values, _ in position.attempt_set.attempts:
            for peek in state.peeks:
                if peek.test != END_OF_FILE:
                    test = visible(with_values(peek.test, values))
                    for choice in self.choices(Demand(self._seen(test, position))):
                        attempt_set = position.attempt_set.before(
                            choice.events[0], position.now, position.now, position.lookback
                        )
                        more = attempt_set.attempts - position.attempt_set.attempts
                        found |= dict.fromkeys(self._offered(more, position, (test,)))
        return sorted(found, key=_order) if len(found) > 1 else list(found)

    def _offered(self, attempts: Iterable[Attempt], at: Position, also: tuple[Term, ...]) -> Iterator[Demand]:
        for state, values, _ in attempts:
            for offer in state.offers:
                test = self._seen(("$all", visible(with_values(offer.test, values)), *also), at)
                if not any(type(p) is Var or functor(p) in ("$compare", "$field") for p in subterms(test)):
                    yield Demand(test)
                    continue
                ahead = [with_values(each, values) for each in _comparisons(offer.after)]
                clocks = {limit[0].index for limit in state.limits}
                held = [v for n, v in enumerate(values) if n not in clocks and _is_data(v)]
                held = [v for v in held if not (type(v) is int and ORIGIN <= v <= (at.now or 0))]
                key = at.key if len(self.walker.query.by) > 1 and at.key is not MISSING else [at.key]
                yield Demand(test, tuple(ahead), (*held, *filter(_is_data, key)))

    def _seen(self, test: Term, position: Position) -> Term:
        """The test, for an event that also passes `over` and has the trace's key."""
        query = self.walker.query
        parts = [test] if query.over is None else [test, query.over]
        key = position.key if len(query.by) > 1 else [position.key]
        for index, names in enumerate(query.by):
            wanted = ANY if position.key is MISSING else constant(key[index])
            parts.append(("$event", ANY, ("$fields", ("$field", names[0], wanted))))
        return ("$all", *parts)

    def choices(self, demand: Demand) -> list[Choice]:
        if demand not in self._choices:
            if len(self._choices) > MOST_REMEMBERED:
                self._choices.clear()
            found = self._choices[demand] = list(self._make(demand))
            if not found:
                self.unmet[show(visible(demand.test))] = None
        return self._choices[demand]

    def _make(self, demand: Demand) -> Iterator[Choice]:
        sampler = Sampler(self.rewriter, self.constants, demand.held, demand.ahead, self._lists)
        allowed = types_of(demand.test, self.grammar)
        passes = self.walker.automaton.event_test(_timeless(demand.test))
        for branch in islice(self._branches(demand.test), MOST_BRANCHES):
            fields: dict[str, list[Term]] = {}
            for _, name, test in branch:
                fields.setdefault(name, []).append(test)
            fields.pop("time", None)
            kinds = fields.pop("type", [])
            spelled = [f"{n}: {_spelled(tests, demand.held)}" for n, tests in sorted(fields.items())]
            levels = [self._level(name, tests, sampler) for name, tests in fields.items()]
            for kind in self._types(kinds, sampler):
                if (kind in allowed.names) != allowed.all_but:
                    bound = {var: kind for var in kinds if type(var) is Var}
                    drafts = spread(levels, ({"type": kind}, bound), MOST_COMBINATIONS)
                    if events := [event for event, _ in drafts if passes(event, None)]:
                        yield Choice((kind, *spelled), events)

    def _types(self, tests: list[Term], sampler: Sampler) -> list[str]:
        fixed = [kind for test in tests if (kind := type_named(test)) is not None]
        if fixed or all(type(test) is Var for test in tests):
            # Two variables can only differ if there are two types to give them.
            spare = [_other(len(self.types) + 1)] if tests and len(self.types) == 1 else []
            return fixed[:1] or [*self.types, *spare]
        values = [value for test in tests for value, _ in islice(sampler.proposals(test, "type", {}), 4)]
        return distinct([*(v if type(v) is str else show(constant(v)) for v in values), *self.types])

    def _branches(self, test: Term) -> Iterator[tuple[Term, ...]]:
        """The ways to pass an event pattern, each a row of field tests. Negations are left to be checked."""
        name = functor(test)
        if name == ";":
            for option in operands(test, ";"):
                yield from self._branches(option)
        elif name in ("$all", "$event", "$fields"):
            for parts in product(*[list(islice(self._branches(part), MOST_BRANCHES)) for part in test[1:]]):
                yield tuple(field for part in parts for field in part)
        elif name == "$field":
            yield from ((("$field", test[1], option),) for option in operands(test[2], ";"))
        elif name == "not" and functor(test[1]) == "not":
            yield from self._branches(test[1][1])
        elif name == "not" or test is NEW or is_bookkeeping(test):
            yield ()
        elif (members := members_of(test, self.grammar)) is not None:
            yield from self._branches(members)
        elif type(test) is Const and type(test.value) is Map:
            yield tuple(("$field", field, constant(value)) for field, value in test.value.items())
        elif name and len(test) > 1 and type_named(test):
            yield ("$field", "type", type_named(test)), ("$field", "args", make_list(test[1:]))
        elif test != END_OF_FILE:
            yield (("$field", "type", test),)

    def _level(self, name: str, tests: list[Term], sampler: Sampler) -> Callable[[Draft], Iterator[Draft]]:
        whole = ("$fields", *(("$field", name, test) for test in tests))
        known: dict[Term, list[tuple[Value, Bindings]]] = {}

        def options(bound: Bindings) -> Iterator[tuple[Value, Bindings]]:
            values = distinct(v for test in tests for v, _ in sampler.proposals(test, name, bound))
            numbers = [value for value in values if is_number(value)] if len(tests) > 1 else []
            for value in distinct([*values, *between(numbers)]):
                trial = {"type": "", name: value}
                for _, bindings in self.rewriter.takes(substitute(whole, bound), trial)[:1]:
                    yield value, bindings

        def level(draft: Draft) -> Iterator[Draft]:
            event, bound = draft
            related = ("", whole, *(each for each in sampler.ahead if _shares(each, whole)))
            if (key := substitute(related, bound)) not in known:
                known[key] = list(options(bound))
            return ((with_field(event, name, thaw(value)), bound | more) for value, more in known[key])

        return level

    def times(self, position: Position, horizon: int) -> list[Micros | None]:
        """When the next of `horizon` events might come: soon, then after each wait that may matter."""
        if not self._is_timed:
            return [None]
        needs = self.walker.query.needs
        amounts = [each for each in self.constants if is_number(each)] if "time" in needs.fields else []
        moments = [
            micros(each) + step for each in amounts if each > EPOCH_SIZED for step in (0, SECOND, -SECOND)
        ]
        now = position.now
        if now is None:
            return [ORIGIN, *moments]
        deadlines = [due for due, _ in islice(self.walker.deadlines(position), 4)]
        found = [now + pace(deadlines[0] - now, horizon) if deadlines else now + SECOND]
        for due, following in zip(deadlines, [*deadlines[1:], None], strict=False):
            found.append(due + (SECOND if following is None else max(1, pace(following - due, horizon))))
        if position.priors:
            reach = needs.prior_reach or max((micros(n) for n in self.constants if is_number(n)), default=0)
            found += [max(now, last + reach + SECOND) for _, last in position.priors]
        found += [
            now + micros(each) + step for each in amounts if each <= EPOCH_SIZED for step in (SECOND, 0)
        ]
        found += [now] if amounts or "time" in needs.fields or position.priors else []
        return [time for time in distinct([*found, *moments]) if now <= time < 2 * 10**17]


def with_field(event: Event, name: str, value: object) -> Event:
    """A copy of the event with this field, nested if its name has dots."""
    head, _, rest = name.partition(".")
    if head and rest and type(inner := event.get(head, {})) is dict:
        return {**event, head: with_field(inner, rest, value)}
    return {**event, name: value}


def pace(room: Micros, horizon: int) -> Micros:
    """A round step of at most a second, of which `horizon` fit in the room."""
    step = SECOND
    while step * horizon > room:
        step //= 10
    return step


def _other(number: int) -> str:
    return "other" if number == 1 else f"other{number}"


def _is_data(value: Value) -> bool:
    return type(value) in (str, int, float, tuple, Map)


def _shares(one: Term, other: Term) -> bool:
    return not set(variables(one)).isdisjoint(variables(other))


def _order(demand: Demand) -> tuple[object, ...]:
    return show(demand.test), [show(each) for each in demand.ahead], sort_key(demand.held)


def _spelled(tests: list[Term], held: tuple[Value, ...]) -> str:
    """What tells one choice from another. Joined values do not, as they differ from trace to trace."""
    return " ".join(show(test) for test in tests if _is_written(test, held))


def _is_written(test: Term, held: tuple[Value, ...]) -> bool:
    return not any(type(part) in (Var, Const) or part is ANY or part in held for part in subterms(test))


def _comparisons(term: Term) -> list[Term]:
    found = [part for part in subterms(term) if functor(part) == "$compare"]
    guards = [part[1] for part in subterms(term) if functor(part) == "$guard"]
    found += [part for guard in guards for part in operands(guard, ",") if functor(part) == "$fn"]
    return [each for each in found if variables(each) and not any(map(_is_internal, subterms(each)))]


def _is_internal(part: Term) -> bool:
    return functor(part) == "$fn" and bool(part[1].startswith("$"))


def _timeless(test: Term) -> Term:
    """An event's time is chosen apart from its fields."""
    if type(test) is not tuple:
        return test
    return tuple(_timeless(part) for part in test if not (functor(part) == "$field" and part[1] == "time"))


def _texts(walker: Walker) -> list[Term]:
    grammar, roots = walker.query.grammar, [walker.query.pattern, walker.query.over]
    rules, classes = grammar.used_by(roots)
    own = grammar.own_rules(rules)
    return [
        *roots,
        *(half for rule in own for half in rule[:2]),
        *(grammar.classes[c].members for c in classes),
    ]
