"""The tree of rules behind a match, found by narrowing the pattern again over just the match's events.

Each call that the user wrote is wrapped in `$in(RuleCall, Body)`. An event belongs to the innermost
calls through which its pattern comes to the front.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple

from spa.automata.diagnosis.concrete import Bindings, Rewriter, deep_terms
from spa.automata.elements import is_gap, limits_of
from spa.automata.evaluating import constant
from spa.automata.narrowing import Move, Narrower, sequence
from spa.automata.running import Lookback
from spa.automata.solving import Sealed
from spa.automata.values import MISSING, Value, as_event, freeze, micros
from spa.events import Micros
from spa.language import Query
from spa.language.grammar import Grammar, Rule
from spa.language.terms import (
    CONS,
    END_OF_FILE,
    NIL,
    Const,
    Term,
    Var,
    functor,
    renumbered,
    rewrite,
    signature,
    split_list,
    substitute,
    subterms,
    variables,
)
from spa.tools.explain.attempt_traces import Seen
from spa.tools.symbolic.lengths import Lengths

MOST_EVENTS = 3000
MOST_WORK = 1_500_000
"""In parts of terms."""
IN = "$in"


class RuleCall:
    def __init__(self, term: Term, rule: Rule, own: list[Var], parent: "RuleCall | None") -> None:
        self.term = term
        self.rule = rule
        self.own = own
        """The variables that are new with this call."""
        self.parent = parent


class Leaf(NamedTuple):
    kind: str
    """`call`, `event`, `gap` or `wait`."""
    owners: tuple[RuleCall, ...]
    subject: Any
    """The RuleCall, the Seen, or the time at which the wait was over."""


class Derivation(NamedTuple):
    leaves: list[Leaf]
    bindings: Bindings

    def resolved(self, term: Term) -> Term:
        """The term with the values that its variables came to have."""
        for _ in range(len(self.bindings) + 1):
            if (later := substitute(term, self.bindings)) is term:
                break
            term = later
        return _unwrapped(term)


class KeyEvents(NamedTuple):
    """The events that a key's query saw, from a match's first, and what is known of the match."""

    events: Sequence[Seen]
    length: int
    """How many of them the match spans. The others are there to be looked ahead at."""
    is_taken: Callable[[Seen], bool | None]
    bindings: dict[str, Value]


class _Point(NamedTuple):
    term: Term
    index: int  # type: ignore[assignment]
    now: Micros | None
    pending: tuple[Term, ...]
    pushed: tuple[Term, ...]
    outs: tuple[Term, ...]
    """The reported variables, which must come out as the report has them."""
    owners: tuple[RuleCall, ...]
    log: Any
    """Nested pairs (latest, earlier) of Leaves and Bindings."""


class _Wrapping(Narrower):
    parent: RuleCall | None = None

    def step(self, term: Term) -> list[Move]:
        if functor(term) == IN:
            return self._unwrap(term)
        moves = super().step(term)
        # The narrower does without frames just where a head must see a term as it was written.
        if type(term) is not tuple or signature(term) not in self.grammar.rules or not self.uses_frames:
            return moves
        rule = self.grammar.rules[signature(term)][0]
        takes_apart = any(functor(move.term) in ("$only", "$after") for move in moves)
        if (rule.in_library or takes_apart) and (not term[0][0].isalpha() or self._is_own_recursion(term)):
            return moves
        if takes_apart:
            # Its arguments are about to be rewritten, so it is noted as it stands.
            made = RuleCall(term, rule, [], self.parent)
            return [Move((IN, Const(made), term), effect=("call", made))]
        return [self._wrapped(term, move) for move in moves]

    def _wrapped(self, call: Term, move: Move) -> Move:
        if move.rule is None:
            return move
        outer = set(variables(call))
        made = RuleCall(
            call, move.rule, [var for var in variables(move.term) if var not in outer], self.parent
        )
        return move._replace(term=(IN, Const(made), move.term), effect=("call", made))

    def _is_own_recursion(self, call: Term) -> bool:
        above: Term = self.parent.term if self.parent else ("",)
        if call[0] == "times":
            return bool(above[0] == "times" and above[2] == call[2])
        return bool(above[0] == call[0])

    def _unwrap(self, term: Term) -> list[Move]:
        _, held, body = term
        if body == NIL or functor(body) == IN:
            return [Move(body)]
        if self.is_head_form(body):
            return [
                Move(
                    (*body[:-1], (IN, held, body[-1]) if body[-1] != NIL else NIL), effect=("own", held.value)
                )
            ]
        outer, self.parent = self.parent, held.value
        try:
            return self.inside(body, lambda new: (IN, held, new))
        finally:
            self.parent = outer


def derive(query: Query, stretch: KeyEvents) -> Derivation | None:
    """None if the match is too long, or its derivation too hard to find."""
    if stretch.length > MOST_EVENTS:
        return None
    with deep_terms():
        try:
            return _DerivationSearch(query, stretch).run()
        except (RecursionError, Sealed):
            return None


def _with_wrappers(grammar: Grammar) -> Grammar:
    """The same rules, without frames, and with `$in` as something that can be narrowed."""
    grammar = copy(grammar)
    grammar.rules = {**grammar.rules, (IN, 2): [Rule((IN, *[Var()] * 2), NIL, (), None, True)]}  # type: ignore[arg-type]
    grammar.__dict__["nesting"] = frozenset()
    return grammar


def _unwrapped(term: Term) -> Term:
    return rewrite(term, lambda part: _unwrapped(part[2]) if functor(part) == IN else None)


def _unnamed(term: Term) -> Term:
    return rewrite(
        term, lambda part: (IN, part[1].value.term[0], _unnamed(part[2])) if functor(part) == IN else None
    )


class _DerivationSearch:
    def __init__(self, query: Query, stretch: KeyEvents) -> None:
        self._query = query
        self._stretch = stretch
        self._events = stretch.events
        self._rewriter = Rewriter(_with_wrappers(query.grammar), query.at, _Wrapping)
        self._rewriter.narrower.uses_frames = True
        self._lengths = Lengths(query.grammar, query.pattern)

    def run(self) -> Derivation | None:
        now = self._events[0].record[2] if self._events else None
        answers = {var: self._stretch.bindings.get(var.name, MISSING) for var in self._query.variables}
        outs = tuple(var for var, value in answers.items() if value is not MISSING)
        waiting, seen, work = [_Point(self._query.pattern, 0, now, (), (), outs, (), None)], set(), 0
        while waiting and work < MOST_WORK:
            point = waiting.pop()
            work += 10 + sum(1 for _ in subterms(point.term))
            key = (
                renumbered(("", _unnamed(point.term), *point.pending, *point.outs)),
                *point[1:3],
                point.pushed,
            )
            if (
                key in seen
                or self._lengths.of_term(_unwrapped(point.term)) > self._stretch.length - point.index
            ):
                continue
            seen.add(key)
            if point.term == NIL and not point.pending and point.index == self._stretch.length:
                values = [self._rewriter.value(_unwrapped(out)) for out in point.outs]
                if all(
                    value in (MISSING, freeze(answers[var])) for var, value in zip(outs, values, strict=True)
                ):
                    return _derivation(point.log)
            waiting += reversed(list(self._after(point)))
        return None

    def _lookback(self, index: int) -> Lookback:
        """Once the events before this one have been taken."""
        if not self._events:
            return Lookback()
        return self._events[index - 1].lookback(counted=True) if index else self._events[0].lookback()

    def _after(self, point: _Point) -> Iterator[_Point]:
        term, narrower = point.term, self._rewriter.narrower
        if ready := next((each for each in point.pending if narrower.solver.is_ready(each)), None):
            left = tuple(each for each in point.pending if each is not ready)
            yield point._replace(term=sequence(("$guard", ready), term), pending=left)
        elif not narrower.is_head_form(term):
            moves = self._rewriter.moves(term, point.now, self._lookback(point.index))
            if any(move.rule and signature(move.rule.head) in self._query.grammar.nesting for move in moves):
                # Left recursion is tried last, or it would be tried for ever.
                moves.sort(key=lambda move: sum(1 for _ in subterms(move.term)))
            for move in moves:
                yield from self._moved(_bound(point._replace(term=move.term), move.path.values), move)
        elif term[0] == CONS:
            yield from self._taking(point, term[1], term[2])
        elif term != NIL:
            over = term[1] + micros(self._rewriter.value(term[2]))
            if point.index >= self._stretch.length or self._events[point.index].record[2] > over:
                log = Leaf("wait", point.owners, over), point.log
                yield point._replace(term=term[3], now=over, owners=(), log=log)

    def _moved(self, point: _Point, move: Move) -> Iterator[_Point]:
        match move.effect:
            case ("call", made):
                yield point._replace(log=(Leaf("call", (), made), point.log))
            case ("own", call):
                yield point._replace(owners=(*point.owners, call))
            case ("pend", condition):
                yield point._replace(pending=(*point.pending, condition))
            case ("push", events):
                yield point._replace(pushed=(*split_list(events)[0], *point.pushed))
            case ("rpos", count):
                left = constant(len(self._events) - point.index)
                is_known = type(count) is not Var
                yield point if is_known else _bound(point, {count: left})
            case ("peek", test) if test == END_OF_FILE:
                yield from [point] * (point.index >= len(self._events) and not point.pushed)
            case ("peek", test):
                for term, bindings in self._ways(point, test, point.term):
                    yield _bound(point._replace(term=term), bindings)
            case _:
                yield point

    def _ways(self, point: _Point, test: Term, rest: Term) -> list[tuple[Term, Bindings]]:
        if point.pushed:
            value = self._rewriter.value(point.pushed[0])
            return (
                [] if value is MISSING else self._rewriter.takes(test, as_event(value), point.now, rest=rest)
            )
        if point.index >= len(self._events):
            return []
        seen = self._events[point.index]
        _, event, time, _, _ = seen.record
        limits: list[Term] = limits_of(test)
        if any(time > since + micros(length) for since, length in limits):
            return []
        return self._rewriter.takes(test, event, time, seen.lookback(counted=True), rest)

    def _taking(self, point: _Point, test: Term, rest: Term) -> Iterator[_Point]:
        after = point._replace(pushed=point.pushed[1:], owners=())
        if not point.pushed:
            if point.index >= self._stretch.length:
                return
            seen = self._events[point.index]
            if self._stretch.is_taken(seen) == is_gap(test):
                return
            log = Leaf("gap" if is_gap(test) else "event", point.owners, seen), point.log
            after = after._replace(index=point.index + 1, now=seen.record[2], log=log)
        for term, bindings in self._ways(point, test, rest):
            yield _bound(after._replace(term=term), bindings)


def _bound(point: _Point, bindings: Bindings) -> _Point:
    if not bindings:
        return point
    pending, pushed, outs = (tuple(substitute(each, bindings) for each in terms) for terms in point[3:6])
    term = substitute(point.term, bindings)
    return point._replace(term=term, pending=pending, pushed=pushed, outs=outs, log=(bindings, point.log))


def _derivation(log: Any) -> Derivation:
    leaves, bindings = [], {}
    while log:
        entry, log = log
        if type(entry) is Leaf:
            leaves.append(entry)
        else:
            bindings.update(entry)
    return Derivation(leaves[::-1], bindings)
