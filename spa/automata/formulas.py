"""Compiles an expression over variables and an event's fields."""

from collections.abc import Callable, Sequence

from spa.automata.automaton import Automaton
from spa.automata.code import Reg, expression
from spa.automata.evaluating import OPEN
from spa.automata.values import Value
from spa.deferred import NamedTuple
from spa.language.expressions import fields_read
from spa.language.terms import Term, Var, functor, rewrite


class Formula(NamedTuple):
    fields: tuple[str, ...]
    compute: Callable[[Sequence[Value]], Value]
    """Takes the variables' values and then the fields'. Any may be MISSING, and so may the result."""


def compile_formula(automaton: Automaton, term: Term, given: Sequence[Var] = ()) -> Formula:
    """Any automaton of the expression's grammar will do."""
    fields = fields_read(term)
    registers: dict[Term, Reg] = {each: Reg() for each in (*given, *(("$read", name) for name in fields))}

    def loaded(part: Term) -> Term | None:
        return ("$fn", "$present", registers[part]) if type(part) is Var or functor(part) == "$read" else None

    code = automaton.event_solver.value_or_missing(rewrite(term, loaded), OPEN)
    return Formula(fields, expression("r", registers.values(), code))
