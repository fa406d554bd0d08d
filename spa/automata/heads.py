"""Fits a call to a rule's head, and says where an argument must be narrowed first."""

from spa.automata.elements import meet, members_of
from spa.automata.evaluating import OPEN, Path
from spa.automata.solving import Solver
from spa.automata.values import MISSING
from spa.deferred import NamedTuple
from spa.language.builtins import NATIVE_PATTERNS
from spa.language.grammar import Grammar, Rule
from spa.language.terms import ANY, CONS, Compound, Term, Var, functor, signature, substitute

Position = tuple[int, ...]
REDUCIBLE = frozenset(
    {"$guard", "$only", "$ret", "$box", "$within", "$on", "$on_next", "$push", "$wait", "$after"}
)
EVENT_TESTS = frozenset({"$event", "$all", "$skip", "$counted", ";", "not"})


def is_reducible(term: Term, grammar: Grammar) -> bool:
    if type(term) is not tuple:
        return False
    return term[0] in REDUCIBLE or (name := signature(term)) in NATIVE_PATTERNS or name in grammar.rules


class Fit(NamedTuple):
    bodies: list[tuple[Term, Path]]
    """The rule's body, for each way in which the head fits as the call stands."""
    demand: Position | None = None
    """The part of the call to narrow before the rule is tried again."""
    literal: bool = False
    """Whether the head is compared with that part at every step, so that it must stay as written."""


class HeadMatch:
    def __init__(self, solver: Solver, rule: Rule) -> None:
        self.solver = solver
        self.grammar = solver.grammar
        self.rule = rule
        self.values: dict[Var, Term] = {}
        self.first_at: dict[Var, Position | None] = {}
        self.repeats: list[tuple[Var, Term, bool]] = []
        self.equations: list[tuple[Term, Term]] = []
        self.needed: Position | None = None
        self.retry: Position | None = None
        self.clashes = self.clashes_for_now = False

    def fit(self, call: Compound) -> Fit:
        self._parts(self.rule.head, call, (), False)
        if self.clashes:
            return Fit([])
        if self.needed is not None:
            return Fit([], self.needed, self.retry is not None)
        return Fit([] if self.clashes_for_now else self._bodies(), self.retry, True)

    def _parts(self, wanted: Compound, given: Compound, at: Position, is_passing: bool) -> None:
        for index in range(1, len(wanted)):
            self._part(
                wanted[index], given[index], (*at, index), wanted[0] == CONS and index == 1, is_passing
            )

    def _part(self, wanted: Term, given: Term, at: Position, is_element: bool, is_passing: bool) -> None:
        """`is_passing`: the part lies inside a term that further narrowing will replace."""
        reducible = is_reducible(given, self.grammar) and not (is_element and len(given) == 1)
        if wanted is ANY:
            return
        if type(wanted) is Var:
            if wanted not in self.values:
                self.values[wanted] = given
                self.first_at[wanted] = at if reducible and not is_element and given[0] != "$box" else None
            else:
                self.repeats.append((wanted, given, is_element))
                self.retry = self.retry or self.first_at[wanted]
            return
        if reducible and given[0] != "$box" and is_reducible(wanted, self.grammar):
            self.retry, is_passing = self.retry or at, True
        elif reducible and not is_passing:
            self.needed = self.needed or at
            return
        if type(wanted) is not tuple or type(given) is not tuple or (is_element and wanted[0] != given[0]):
            self.equations.append((wanted, given))
        elif signature(wanted) == signature(given):
            self._parts(wanted, given, at, is_passing)
        elif is_passing:
            self.clashes_for_now = True
        else:
            self.clashes = True

    def _bodies(self) -> list[tuple[Term, Path]]:
        values, equations = self.values, []
        for var, given, is_element in self.repeats:
            if is_element and (self._is_test(values[var]) or self._is_test(given)):
                values[var] = meet(values[var], given, self.grammar)
                if values[var] is MISSING:
                    return []
            else:
                equations.append((values[var], given))
        for var in self.rule.variables:
            values.setdefault(var, Var(var.name, var.at))
        paths = [OPEN]
        for one, other in [
            *((substitute(wanted, values), given) for wanted, given in self.equations),
            *equations,
        ]:
            paths = [after for path in paths for after in self.solver.unify(one, other, path)]
        body = substitute(self.rule.body, values) if paths and values else self.rule.body
        return [(body, path) for path in paths]

    def _is_test(self, element: Term) -> bool:
        """Whether an element says more than which value it is, so that two are met rather than unified."""
        return (
            element is ANY or functor(element) in EVENT_TESTS or members_of(element, self.grammar) is not None
        )
