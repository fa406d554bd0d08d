"""Recognises by its transitions a model that adds to one end of a list, and takes from its head."""

from spa.automata.code import Reg
from spa.automata.functions import FUNCTIONS, prepend
from spa.automata.model import Model
from spa.automata.shapes import read
from spa.automata.states import OTHER, WHOLE, Edge, State, top
from spa.automata.values import Value
from spa.deferred import NamedTuple
from spa.history.linearizability.transition_formulas import (
    Formula,
    NoFormula,
    SymbolicTransition,
    follow,
    onward,
)
from spa.language.terms import CONS, NIL, Term, functor, is_ground, signature, subterms

PUT_FIRST, PUT_LAST, TAKE, FIND_EMPTY = "put first", "put last", "take", "find empty"

_LIST: Formula = ("register", 0)
_VALUE: Formula = ("field", "value")
_HEAD: Formula = ("code", "{}[{}]", _LIST, ("constant", 0))
_TAIL: Formula = ("code", "{}[{}:]", _LIST, ("constant", 1))
_HAS_HEAD: Formula = ("code", "{0}.__class__ is tuple and len({0}) >= {1}", _LIST, ("constant", 1))
_IS_EMPTY = frozenset({_LIST, ("constant", ())})
_IS_NULL = frozenset({_VALUE, ("constant", None)})
_STEPS: dict[tuple[frozenset[object], tuple[Formula, ...] | None], str] = {
    (frozenset(), (_VALUE, _LIST)): PUT_FIRST,
    (frozenset(), (_LIST, _VALUE)): PUT_LAST,
    (frozenset({_HAS_HEAD, frozenset({_HEAD, _VALUE})}), (_TAIL,)): TAKE,
    (frozenset({_IS_EMPTY, _IS_NULL}), ()): FIND_EMPTY,
    (frozenset({_IS_EMPTY, _IS_NULL}), (_LIST,)): FIND_EMPTY,
}
"""By a transition's tests, and the parts of the list that it leaves."""


class ListModel(NamedTuple):
    state: State
    """Its one register holds the list."""
    first: tuple[Value, ...]
    steps: dict[str, frozenset[str]]
    """What each type of operation may do."""
    puts_first: bool


def as_list_model(model: Model) -> ListModel | None:
    call, automaton = model.query.pattern, model.automaton
    if type(call) is not tuple or len(call) != 2 or not is_ground(call):
        return None
    rules = automaton.grammar.rules
    if any(type(part) is tuple and signature(part) in rules for part in subterms(call[1])):
        return None
    first, held = read(call[1], ()), Reg()
    if type(first) is not tuple:
        return None
    steps: dict[Value, frozenset[str]] = {}
    try:
        waits = list(follow(automaton, Edge((), top(WHOLE, (call[0], held))), {held: _LIST}))
        if (
            not waits
            or waits[0].tests
            or waits[0].values != (_LIST,)
            or not waits[0].target.epsilon_state.may_end
        ):
            return None
        for kind in {OTHER}.union(*(automaton.named_types(wait.target.offers) for wait in waits)):
            found = [
                _step(transition, call[0])
                for wait in waits
                for transition in onward(automaton, wait, kind, call[0])
            ]
            if found:
                steps[kind] = frozenset(found)
    except NoFormula:
        return None
    takes = [{TAKE}, {TAKE, FIND_EMPTY}]
    for put in (PUT_FIRST, PUT_LAST):
        if OTHER not in steps and all(each in ({put}, *takes) for each in steps.values()):
            return ListModel(waits[0].target, first, steps, put == PUT_FIRST)
    return None


def _step(transition: SymbolicTransition, rule: str) -> str:
    call = transition.target.term[1]
    if functor(call) != rule or len(call) != 2 or len(transition.target.term[3]) > 1:
        raise NoFormula
    tests = frozenset(
        frozenset(test[1:]) if test[0] in ("equal", "alike") else test
        for test in transition.tests
        if test[0] != "defined" or not (test[1] in (_VALUE, _HEAD) or _parts(test[1]))
    )
    step = _STEPS.get((tests, _parts(_argument(call[1], transition.values))))
    if step is None:
        raise NoFormula
    return step


def _argument(term: Term, values: tuple[Formula, ...]) -> Formula:
    if type(term) is Reg:
        return values[term.index]
    if functor(term) == CONS:
        return "call", prepend, ("code", "({}, )", _argument(term[1], values)), _argument(term[2], values)
    if term != NIL:
        raise NoFormula
    return "constant", ()


def _parts(formula: Formula) -> tuple[Formula, ...] | None:
    """A list as the parts that it is joined from: the old list, its tail, and the operation's value."""
    if formula in (_LIST, _TAIL):
        return (formula,)
    if formula in (("constant", ()), ("code", "({}, )", _VALUE)):
        return (_VALUE,) * (formula[0] == "code")
    if formula[0] != "call":
        return None
    if formula[1] is FUNCTIONS["append"] and formula[3] == _VALUE:
        pieces = [_parts(formula[2]), (_VALUE,)]
    elif formula[1] in (prepend, FUNCTIONS["concat"]):
        pieces = [_parts(each) for each in formula[2:]]
    else:
        return None
    return None if None in pieces else tuple([part for piece in pieces for part in piece or ()])
