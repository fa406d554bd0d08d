"""Says why an event does not fit what an attempt waits for, in the words of the rules."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from spa.automata.code import Reg
from spa.automata.diagnosis.concrete import Bindings, Rewriter, with_values
from spa.automata.diagnosis.guards import GuardProbe
from spa.automata.diagnosis.wording import value_text, visible
from spa.automata.elements import is_gap, members_of, type_named, types_of
from spa.automata.narrowing import sequence
from spa.automata.running import NO_LOOKBACK, Lookback
from spa.automata.states import Attempt, Offer, State, Top, Values
from spa.automata.values import MISSING, Value, as_text, field, freeze, number
from spa.deferred import NamedTuple
from spa.errors import RuleError
from spa.events import Event, Micros
from spa.language import Query
from spa.language.printing import show
from spa.language.source import nearest
from spa.language.terms import END_OF_FILE, Term, functor, operands, rewrite, substitute
from spa.wording import clipped

MOST_OFFERS_EXAMINED = 32
FALLS_SHORT = {
    ">": "not above",
    ">=": "below",
    "<": "not below",
    "<=": "above",
    "in": "not in",
    "~": "which does not match",
}


_EXACT: dict[type, type] = {kind: type("Exact", (kind,), {}) for kind in (int, float)}
"""A number that an event gave. Unlike one in the rules, it does not equal the text that spells it."""


class Awaited(NamedTuple):
    state: State
    values: Values
    offer: Offer

    @property
    def test(self) -> Term:
        def exact(part: Term) -> Term:
            if functor(part) == "$field" and type(part[2]) is Reg and not part[2].loose:
                value = self.values[part[2].index]
                return (*part[:2], _EXACT[type(value)](value)) if type(value) in _EXACT else None
            return None

        return with_values(rewrite(self.offer.test, exact), self.values)


class Mismatches:
    def __init__(self, query: Query) -> None:
        self._grammar = query.grammar
        self._rewriter = Rewriter(query.grammar, query.at)
        self._guards = GuardProbe(query)

    def offers_of(self, attempts: Iterable[Attempt]) -> list[Awaited]:
        """The offers that would take an event or look at it, gaps aside."""
        return [
            Awaited(state, values, offer)
            for state, values, _ in attempts
            for offer in (*state.offers, *state.peeks)
            if not is_gap(offer.test) and offer.test != END_OF_FILE
        ]

    def closest(
        self, offers: Iterable[Awaited], event: Event, time: Micros | None, lookback: Lookback = NO_LOOKBACK
    ) -> list[str] | None:
        """What is wrong with the event, for the offer that it fits best. None if it is of no awaited type."""
        found = [
            faults for each in offers if (faults := self._against(each, event, time, lookback)) is not None
        ]
        return min(found, key=lambda faults: (len(faults), faults), default=None)

    def refusal(
        self, attempts: Iterable[Attempt], event: Event, time: Micros | None, lookback: Lookback = NO_LOOKBACK
    ) -> list[str]:
        """For an event that none of the attempts took. Empty if its type says all, or nothing can be said."""
        offers = self.offers_of(attempts)
        types = {test: types_of(test, self._grammar) for test in {each.offer.test for each in offers}}
        offers = [
            e for e in offers if (event["type"] in types[e.offer.test].names) != types[e.offer.test].all_but
        ]
        with suppress(RuleError, RecursionError):
            if len(offers) <= MOST_OFFERS_EXAMINED:
                # An offer that takes the event, and fails only at a guard, is the one that was meant.
                taking = [each for each in offers if self._rewriter.takes(each.test, event, time, lookback)]
                return self.closest(taking or offers, event, time, lookback) or []
        return []

    def _after(self, awaited: Awaited, event: Event, time: Micros | None, lookback: Lookback) -> list[Top]:
        """The states, with their values filled in, to which the offer takes the event."""
        mode, pattern, *rest = with_values(awaited.offer.after, awaited.values)
        ways = self._rewriter.takes(awaited.test, event, time, lookback)
        return [substitute((mode, sequence(goals, pattern), *rest), bindings) for goals, bindings in ways]

    def _against(
        self, awaited: Awaited, event: Event, time: Micros | None, lookback: Lookback
    ) -> list[str] | None:
        outcomes = [
            self._guards.failures(each, time, lookback)
            for each in self._after(awaited, event, time, lookback)
        ]
        if not outcomes:
            return self._faults(visible(awaited.test), event, time, {})
        return [] if None in outcomes else outcomes[0]

    def _faults(self, test: Term, event: Event, time: Micros | None, bound: Bindings) -> list[str] | None:
        """`bound` gains what the parts that do fit bind."""
        test = substitute(test, bound)
        if ways := self._rewriter.takes(test, event, time):
            bound.update(ways[0][1])
            return []
        name, types = functor(test), types_of(test, self._grammar)
        if name == "$fields":
            return [fault for part in test[1:] for fault in self._field(part, event, time, bound)]
        if (event["type"] in types.names) == types.all_but:
            return None
        if (members := members_of(test, self._grammar)) is not None:
            return self._faults(members, event, time, bound)
        if name == ";":
            options = [self._faults(part, event, time, dict(bound)) for part in operands(test, ";")]
            return min((each for each in options if each is not None), key=len, default=None)
        if name in ("$all", "$event"):
            parts = [self._faults(part, event, time, bound) for part in test[1:]]
            return None if None in parts else [fault for part in parts for fault in part or ()]
        if name == "not":
            return [f"`{clipped(show(test))}` rules it out"]
        if name and len(test) > 1 and type_named(test):
            return list(self._arguments(test, event, bound))
        return None

    def _arguments(self, test: Term, event: Event, bound: Bindings) -> Iterator[str]:
        given = event.get("args")
        if type(given) is not list or len(given) != len(test) - 1:
            yield f"its arguments numbered {len(given) if type(given) is list else 0}, not {len(test) - 1}"
            return
        for index, (value, wanted) in enumerate(zip(given, test[1:], strict=True), 1):
            name = f"argument {index}"
            yield from self._field(("$field", name, wanted), {"type": "", name: value}, None, bound)

    def _field(self, test: Term, event: Event, time: Micros | None, bound: Bindings) -> list[str]:
        test = substitute(test, bound)
        if ways := self._rewriter.takes(("$fields", test), event, time):
            bound.update(ways[0][1])
            return []
        name = (test[1] if test[0] == "not" else test)[1]
        actual = field(event, name, time)
        if actual is MISSING:
            return [f"it had no field `{name}`{other_spelling(name, event)}"]
        if test[0] == "not":
            return [f"{name} was {value_text(actual)}, which `{clipped(show(test))}` rules out"]
        return [f"{name} was {self._instead(actual, test[2])}"]

    def _instead(self, actual: Value, wanted: Term) -> str:
        was = value_text(actual)
        if functor(wanted) == "$compare":
            sign, value = wanted[1], self._rewriter.value(wanted[3])
            other = value_text(value) if value is not MISSING else clipped(show(wanted[3]))
            if sign not in FALLS_SHORT:
                return f"{was}, which `{sign} {other}` rules out" if sign == "!=" else f"{was}, not {other}"
            if sign[0] in "<>" and number(actual) is MISSING and number(value) is not MISSING:
                return f"{was}, which is not a number"
            if sign == "~" and type(value) is str and not value_text(value).startswith('"'):
                other = f'"{other}"'
            return f"{was}, {FALLS_SHORT[sign]} {other}"
        if functor(wanted) == ";":
            return f"{was}, not {' or '.join(clipped(show(each)) for each in operands(wanted, ';'))}"
        is_value = functor(wanted) is None or len(wanted) == 1 or wanted[0] in ("+", "-", "*", "/", "$fn")
        if is_value and (value := self._rewriter.value(wanted)) is not MISSING:
            return contrast(actual, freeze(value))
        return f"{was}, which does not fit {clipped(show(wanted))}"


def contrast(actual: Value, wanted: Value) -> str:
    """`bob, not alice`, with a word on a difference that is easily overlooked."""
    one, other = value_text(actual), value_text(wanted)
    if (type(actual) is str) != (type(wanted) is str) and as_text(actual) == as_text(wanted):
        kinds = [
            "the text " if type(v) is str else "the number " * (number(v) == v) for v in (actual, wanted)
        ]
        return f"{kinds[0]}{one}, not {kinds[1]}{other}"
    if type(actual) is type(wanted) is str and actual.strip().lower() == wanted.strip().lower():
        return f"{one}, not {other} ({'blanks' if actual.lower() != wanted.lower() else 'capitals'} count)"
    return f"{one}, not {other}"


def other_spelling(name: str, event: Event) -> str:
    nested = [f"{outer}.{inner}" for outer, value in event.items() if type(value) is dict for inner in value]
    deeper = [each for each in nested if each.endswith(f".{name}")]
    close = deeper[0] if deeper else nearest(name, [str(each) for each in (*event, *nested)][:500])
    return f" (it has `{close}`)" if close and close not in ("type", "time") else ""
