"""Finds the guard that stopped an attempt, and shows it as it was written."""

from collections.abc import Iterator

from spa.automata.diagnosis.concrete import Bindings, Rewriter, with_values
from spa.automata.narrowing import HOLE, Move, Narrower, sequence
from spa.automata.running import Lookback
from spa.automata.states import Frame, Top
from spa.automata.values import micros
from spa.events import Micros
from spa.language import Query
from spa.language.printing import show
from spa.language.terms import (
    ANY,
    CONS,
    END_OF_FILE,
    NIL,
    Term,
    Var,
    functor,
    numbered,
    plain,
    renumbered,
    rewrite,
    signature,
    substitute,
    subterms,
    variables,
)
from spa.wording import clipped, duration_text, listed

MOST_WORK = 30_000
MOST_GROWTH = 150
"""Both in parts of terms. Left recursion is unrolled here, and would grow for ever."""
MOST_PASSED = 2


class _Noting(Narrower):
    last: Term = None
    """The innermost part that was narrowed."""
    excused: Term = None
    """A guard that is taken to hold."""

    def step(self, term: Term) -> list[Move]:
        self.last = term
        return [Move(NIL)] if self.excused and term == self.excused else super().step(term)


class GuardProbe:
    def __init__(self, query: Query) -> None:
        self._grammar = grammar = query.grammar
        self._rewriter = Rewriter(grammar, query.at, _Noting)
        bodies = grammar.own_bodies([query.pattern])
        guards = [p[1] for text in (query.pattern, *bodies) for p in subterms(text) if functor(p) == "$guard"]
        self._written = [part for guard in guards for part in _conditions(guard)]

    def failures(
        self, state: Top, now: Micros | None, lookback: Lookback, at_end: bool = False
    ) -> list[str] | None:
        """Why no attempt comes of a state whose values are filled in. None if one does."""
        found: dict[str, None] = {}
        for term, faults in self._ways(state, now, lookback, at_end):
            if not faults and term is not None and (term == NIL or not at_end):
                return None
            found |= dict.fromkeys(faults[:1])
        return list(found)[:3] or ([] if at_end else ["nothing in the pattern can follow it"])

    def barriers(
        self, state: Top, now: Micros | None, lookback: Lookback
    ) -> Iterator[tuple[Term, list[str]]]:
        """The event patterns that the state would offer but for some guards, with those guards."""
        for term, faults in self._ways(state, now, lookback, at_end=False):
            if faults and functor(term) == CONS:
                yield term[1], list(faults)

    def _ways(
        self, state: Top, now: Micros | None, lookback: Lookback, at_end: bool
    ) -> Iterator[tuple[Term, tuple[str, ...]]]:
        """Each head form, or None for a dead end, with what failed on the way. Failed guards are passed."""
        narrower = self._rewriter.narrower
        assert isinstance(narrower, _Noting)
        waiting: list[tuple[Term, Term, tuple[str, ...]]] = [(state[1], state[3][1:], ())]
        seen: set[Term] = set()
        work, largest = 0, _size(state[1]) + MOST_GROWTH
        while waiting:
            term, pending, faults = waiting.pop()
            work += 10 + (size := _size(term))
            if work > MOST_WORK:
                yield NIL, ()
                return
            if size > largest:
                yield NIL, faults
                continue
            if (key := (renumbered(("", term, *pending)), faults)) in seen:
                continue
            seen.add(key)
            if ready := next((each for each in pending if narrower.solver.is_ready(each)), None):
                others = tuple(each for each in pending if each is not ready)
                waiting.append((sequence(("$guard", ready), term), others, faults))
                continue
            if narrower.is_head_form(term):
                yield term, faults
                continue
            moves = self._rewriter.moves(term, now, lookback)
            if not moves and (fault := self._fault(narrower.last, now, lookback)):
                yield None, (faults := (*faults, fault))
                if functor(narrower.last) == "$guard" and len(faults) <= MOST_PASSED:
                    narrower.excused = narrower.last
                    moves, narrower.excused = self._rewriter.moves(term, now, lookback), None
            for move in reversed(moves):
                effect = move.effect or ("", None)
                if effect[0] == "peek" and not (at_end and effect[1] == END_OF_FILE):
                    yield (CONS, effect[1], NIL), faults
                    continue
                later = move.path.resolve(("", *pending, *effect[1:2] * (effect[0] == "pend")))[1:]
                waiting += [(move.path.resolve(each), later, faults) for each in _resumed(move)]

    def _fault(self, part: Term, now: Micros | None, lookback: Lookback) -> str | None:
        if functor(part) == "$guard":
            return self._guard_fault(part[1], now, lookback)
        call = part[2] if functor(part) == "$only" else part
        rules = self._grammar.rules.get(signature(call)) if type(call) is tuple else None
        if rules and not rules[0].in_library:
            return f"no rule for `{plain(call[0])}` fits `{clipped(show(_anonymous(call)))}`"
        return None

    def _guard_fault(self, condition: Term, now: Micros | None, lookback: Lookback) -> str | None:
        if condition[:2] == ("$fn", "$absent"):
            test, reach = condition[2], duration_text(micros(self._rewriter.value(condition[3])))
            ago = duration_text(max(0, (now or 0) - lookback.priors.get(test, 0)))
            return f"{show(test)} had come {ago} before it, and `no_prior` allows none for {reach}"
        if ("$fn", "$position") in condition:
            return f"{lookback.position:,} events lay before `pos({show(condition[2])})`"
        sources = {
            show(each): found for each in self._written if (found := _fitted(each, condition)) is not None
        }
        if len(sources) != 1:
            return f"the guard {{{clipped(show(_anonymous(condition)))}}} failed" if sources else None
        [(text, bindings)] = sources.items()
        held = [
            f"{var.name} was {clipped(show(value))}"
            for var, value in bindings.items()
            if not variables(value)
        ]
        return f"the guard {{{clipped(text, 100)}}} failed" + (f": {listed(held)}" if held else "")


def _size(term: Term) -> int:
    return sum(1 for _ in subterms(term))


def _conditions(guard: Term) -> list[Term]:
    inner = [p for part in guard[1:] for p in _conditions(part)] if functor(guard) in (",", ";") else []
    return [guard, *inner]


def _anonymous(term: Term) -> Term:
    return substitute(term, dict.fromkeys(variables(term), ANY))


def _fitted(written: Term, instance: Term) -> Bindings | None:
    """The values with which the written term becomes the instance."""
    values: Bindings = {}
    pairs = [(written, instance)]
    while pairs:
        one, other = pairs.pop()
        if type(one) is Var:
            if values.setdefault(one, other) != other:
                return None
        elif type(one) is tuple and type(other) is tuple and signature(one) == signature(other):
            pairs += zip(one[:0:-1], other[:0:-1], strict=True)
        elif one != other:
            return None
    return values


def _resumed(move: Move) -> list[Term]:
    """What a move leads to; after a return, with each caller's remainder put back."""
    if not move.effect or move.effect[0] != "return":
        return [move.term]
    frame: Frame = move.effect[1]
    terms = []
    for shape, kept in frame.continuations:
        given = {var: Var() for var in variables(shape.term)}
        given |= {numbered(index): argument for index, argument in enumerate(move.effect[2:])}
        rest = substitute(with_values(shape.term, kept), given)
        terms.append(rewrite(move.term, lambda part, rest=rest: rest if part == HOLE else None))  # type: ignore[misc]
    return terms
