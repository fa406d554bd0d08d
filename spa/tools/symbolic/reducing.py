"""Rewrites a term to its normal forms: outermost first, then inside each constructor."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from spa.automata.diagnosis.concrete import Rewriter, deep_terms
from spa.automata.diagnosis.wording import visible
from spa.automata.evaluating import Path
from spa.automata.heads import is_reducible
from spa.automata.narrowing import Move, sequence
from spa.automata.values import MISSING
from spa.errors import RuleError
from spa.language.grammar import Grammar, Rule
from spa.language.printing import show
from spa.language.source import Fault, Span
from spa.language.terms import (
    ARITHMETIC,
    CONS,
    END_OF_FILE,
    Term,
    Var,
    functor,
    is_number,
    operands,
    plain,
    renumbered,
    signature,
    substitute,
    subterms,
    variables,
)

MOST_STEPS = 200_000
"""Between one normal form and the next."""
MOST_WORK = 3_000_000
"""Likewise, in parts of terms."""
TIMED = ("no", "no_prior")


class NormalForm(NamedTuple):
    term: str
    bindings: dict[str, str]


class _Known:
    """Bindings, on top of earlier ones that other tasks share."""

    def __init__(self, values: dict[Var, Term], earlier: "_Known | None") -> None:
        self.values = values
        self.earlier = earlier


class _PendingTerm(NamedTuple):
    """A term on its way to a normal form."""

    goals: tuple[tuple[Var, Term], ...]
    """The parts that are still to be rewritten, each with the variable that holds its place."""
    known: _Known
    pending: tuple[Term, ...] = ()
    """Guards that wait for a variable."""


def normal_forms(term: Term, names: Sequence[Var], grammar: Grammar, at: Span) -> Iterator[NormalForm]:
    """Each once, those with the shortest derivations first. There may be no end to them."""
    if any(name[0] in TIMED and grammar.rules[name][0].in_library for name in grammar.used_by([term])[0]):
        raise RuleError(Fault(at, "`no` and `no_prior` need events with times; try `spa generate`").render())
    reduction = _Reduction(term, names, grammar, at)
    while True:
        with deep_terms():
            try:
                form = reduction.next_form()
            except RecursionError:
                raise reduction.error("builds a term that nests too deep") from None
        if form is None:
            return
        yield form


class _Reduction:
    def __init__(self, term: Term, names: Sequence[Var], grammar: Grammar, at: Span) -> None:
        self._rewriter = Rewriter(grammar, at)
        self._grammar = grammar
        self._at = at
        self._names = [var for var in names if var.name[0] != "_"]
        self._root = Var()
        self._waiting = deque([_PendingTerm(((self._root, term),), _Known({}, None))])
        self._seen: set[Term] = set()
        self._given: set[str] = set()
        self._last_rule: Rule | None = None
        self._work = 0

    def next_form(self) -> NormalForm | None:
        self._work = 0
        for _ in range(MOST_STEPS):
            if not self._waiting:
                return None
            task = self._waiting.popleft()
            if task.goals:
                # Tasks take turns, so that one endless branch cannot starve the others.
                self._waiting.extend(self._after(task))
            elif not task.pending and repr(form := self._form(task)) not in self._given:
                self._given.add(repr(form))
                return form
            if self._work > MOST_WORK:
                break
        raise self.error("rewrites on and on without reaching a normal form")

    def error(self, fault: str) -> RuleError:
        rule = self._last_rule
        at, subject = (rule.at, f"`{plain(rule.head[0])}`") if rule else (self._at, "this term")
        return RuleError(Fault(at, f"{subject} {fault}").render())

    def _after(self, task: _PendingTerm) -> list[_PendingTerm]:
        (hole, term), others = task.goals[0], task.goals[1:]
        for condition in task.pending:
            if self._rewriter.narrower.solver.is_ready(condition):
                left = tuple(each for each in task.pending if each is not condition)
                return [
                    _PendingTerm(((hole, sequence(("$guard", condition), term)), *others), task.known, left)
                ]
        if functor(term) == CONS and functor(term[1]) == "$all":
            return [self._moved(task, _met(term))] if _has_variable(term[1]) else [self._inside(task)]
        if not is_reducible(term, self._grammar):
            return [self._inside(task)]
        self._work += sum(1 for _ in subterms(term))
        moves = self._rewriter.moves(term)
        tasks = [self._moved(task, move) for move in moves]
        # A rule that leads back to where it was, such as `p => p`, adds nothing.
        return [each for each in tasks if self._is_new(each)]

    def _is_new(self, task: _PendingTerm) -> bool:
        key = (task.known, renumbered(("", *(term for _, term in task.goals[:1]), *task.pending)))
        if key in self._seen:
            return False
        self._seen.add(key)
        return True

    def _moved(self, task: _PendingTerm, move: Move) -> _PendingTerm:
        if move.rule and not move.rule.in_library:
            self._last_rule = move.rule
        term, pending, values = move.term, task.pending, move.path.values
        match move.effect:
            case ("pend", condition):
                pending = (*pending, condition)
            case ("peek", test) if test == END_OF_FILE:
                term = (CONS, test, term)
            case (_, *_):
                fault = "`peek`, `replace` and `rpos` need an input to look at; try `spa generate`"
                raise RuleError(Fault(self._at, fault).render())
        goals = ((task.goals[0][0], term), *task.goals[1:])
        if not values:
            return _PendingTerm(goals, task.known, pending)
        return _PendingTerm(
            tuple((hole, substitute(part, values)) for hole, part in goals),
            _Known(values, task.known),
            tuple(substitute(each, values) for each in pending),
        )

    def _inside(self, task: _PendingTerm) -> _PendingTerm:
        """The first goal is a constructor: its arguments become goals."""
        hole, term = task.goals[0]
        goals = []
        if functor(term) and not term[0].startswith("$"):
            parts = list(term)
            for index, part in enumerate(term[1:], 1):
                is_element = term[0] == CONS and index == 1
                if type(part) is tuple and (not is_element or self._is_data(part)):
                    parts[index] = Var()
                    goals.append((parts[index], part))
            term = tuple(parts)
        return _PendingTerm((*goals, *task.goals[1:]), _Known({hole: term}, task.known), task.pending)

    def _is_data(self, element: Term) -> bool:
        """In a list, an atom names a type of event and `a ; b` is one event pattern."""
        return len(element) > 1 and element[0] not in (";", "not")

    def _form(self, task: _PendingTerm) -> NormalForm:
        values: dict[Var, Term] = {}
        known: _Known | None = task.known
        while known:
            values.update(known.values)
            known = known.earlier

        def built(term: Term) -> Term:
            while type(term) is Var and term in values:
                term = values[term]
            if type(term) is not tuple:
                return term
            term = (term[0], *[built(part) for part in term[1:]])
            if signature(term) in ARITHMETIC and all(map(is_number, term[1:])):
                return term if (result := self._rewriter.value(term)) is MISSING else result
            return (CONS, _element(term[1]), term[2]) if term[0] == CONS else term

        names = [var for var in self._names if var in values]
        term, *bound = _told_apart(("", *map(built, (self._root, *names))), self._names)[1:]
        return NormalForm(show(term), {var.name: show(each) for var, each in zip(names, bound, strict=True)})


def _told_apart(term: Term, written: Sequence[Var]) -> Term:
    """Each call of a rule has variables of its own, which all bear the rule's names for them."""
    taken, renamed = {var.name for var in written}, {}
    for var in variables(term):
        if var not in written and var.name != "_":
            name = next(each for n in count(1) if (each := f"{var.name}{n if n > 1 else ''}") not in taken)
            taken.add(name)
            renamed[var] = Var(name)
    return substitute(term, renamed)


def _has_variable(test: Term) -> bool:
    return Var in map(type, operands(test, "$all"))


def _met(cell: Term) -> Move:
    """A variable that shares an event with another pattern, through `//`, becomes that pattern."""
    parts = list(dict.fromkeys(operands(cell[1], "$all")))
    var = next(part for part in parts if type(part) is Var)
    others = visible(("$all", *(part for part in parts if part is not var)))
    free = var not in variables(others)
    return Move((CONS, others, cell[2]), Path((), {var: others} if free else {}))


def _element(test: Term) -> Term:
    return visible(test) if len(operands(test, "$all")) > 1 else test
