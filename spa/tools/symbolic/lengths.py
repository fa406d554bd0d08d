"""A lower bound on the events that a pattern still needs, by which searches drop hopeless branches."""

from math import inf

from spa.automata.attempt_sets import AttemptSet
from spa.automata.code import Reg
from spa.automata.elements import names_in
from spa.automata.shapes import Box
from spa.automata.states import Frame, Values
from spa.language.grammar import Grammar
from spa.language.terms import (
    CONS,
    END_OF_FILE,
    Const,
    Signature,
    Term,
    Var,
    functor,
    operands,
    signature,
    split_list,
    subterms,
)

WRAPPERS = {"+": 1, "within": 1, "$within": 1, "first": 1, "on": 2, "$on": 2, "$on_next": 2, "$only": 2}
WRAPPERS |= {"capture": 2, "$after": 3}
"""Operators that need at least what their argument at this place does."""
REPEATERS = {"$exactly": (1, 2), "times": (2, 1)}


class Lengths:
    """`inf` means that a pattern can never end."""

    def __init__(self, grammar: Grammar, pattern: Term) -> None:
        self._grammar = grammar
        names, _ = grammar.used_by([pattern])
        rules = grammar.own_rules(names)
        parts = [part for text in (pattern, *(rule.body for rule in rules)) for part in subterms(text)]
        # After `replace` an event pattern may be met without input, and so may a variable that is the end.
        self._event = 0 if any(functor(part) == "replace" for part in parts) else 1
        self._variable = 0 if END_OF_FILE in parts else self._event
        self.of_rules: dict[Signature, float] = dict.fromkeys(names, inf)
        changed = True
        while changed:
            changed = False
            for name in reversed(names):
                least = min(self.of_term(rule.body) for rule in grammar.rules[name])
                changed |= least < self.of_rules[name]
                self.of_rules[name] = least

    def of_attempt_set(self, attempt_set: AttemptSet) -> float:
        frames: dict[Frame, float] = {}
        return min(
            (self.of_term(s.term[1], values, frames) for s, values, _ in attempt_set.attempts), default=inf
        )

    def of_term(self, term: Term, values: Values = (), frames: dict[Frame, float] | None = None) -> float:
        if type(term) is not tuple:
            return len(term.value) * self._event if type(term) is Const and type(term.value) is tuple else 0
        name = term[0]
        if name == CONS:
            elements, tail = split_list(term)
            return sum(map(self._of_element, elements)) + self.of_term(tail, values, frames)
        if name in (",", ";", "//") and len(term) == 3:
            parts = [self.of_term(part, values, frames) for part in operands(term, name)]
            return sum(parts) if name == "," else min(parts) if name == ";" else max(parts)
        if name in ("$ret", "$box"):
            return self._of_held(values[term[1].index], {} if frames is None else frames)
        rules = self._grammar.rules.get(signature(term))
        if rules and not rules[0].in_library:
            return self.of_rules.get(signature(term), 0)
        if WRAPPERS.get(name, inf) < len(term):
            return self.of_term(term[WRAPPERS[name]], values, frames)
        if name in REPEATERS and len(term) == 3:
            pattern, count = (term[index] for index in REPEATERS[name])
            count = _whole(count, values)
            return count * self.of_term(pattern, values, frames) if count and count > 0 else 0
        return self.of_rules.get(signature(term), 0)

    def _of_element(self, test: Term) -> int:
        if type(test) is Var:
            return self._variable
        return 0 if "end_of_file" in names_in(test, self._grammar) else self._event

    def _of_held(self, held: Box | Frame, frames: dict[Frame, float]) -> float:
        if isinstance(held, Box):
            return self.of_term(held.shape.term, held.values, frames)
        if held not in frames:
            frames[held] = inf  # Going round a left-recursive loop cannot shorten the way out.
            ways = [self.of_term(shape.term, kept, frames) for shape, kept in held.continuations]
            frames[held] = min(ways, default=inf)
            if frames[held] == inf:
                return frames.pop(held)
        return frames[held]


def _whole(count: Term, values: Values) -> int | None:
    if functor(count) == "-" and len(count) == 3:
        one, other = _whole(count[1], values), _whole(count[2], values)
        return None if one is None or other is None else one - other
    count = values[count.index] if type(count) is Reg else count
    return count if type(count) is int else None
