"""What attempts are waiting for, in the words of the rules."""

from collections.abc import Iterable, Sequence

from spa.automata.code import Reg
from spa.automata.elements import types_of
from spa.automata.evaluating import constant
from spa.automata.shapes import read
from spa.automata.states import Attempt, State, Values
from spa.language.grammar import Grammar
from spa.language.printing import is_bookkeeping, show
from spa.language.terms import ANY, END_OF_FILE, SKIP, Term, Var, functor, operands, plain


def filled(term: Term, state: State, values: Values, names: Sequence[Var] = ()) -> Term:
    """A part of a state's term, with values for its registers and the query's names for its variables."""
    named = {out: name for out, name in zip(state.term[2][1:], names, strict=False) if type(out) is Var}

    def fill(part: Term) -> Term:
        if type(part) is Reg or functor(part) == "$box":
            return constant(read(part, values))
        if type(part) is tuple:
            return (part[0], *map(fill, part[1:]))
        return named.get(part, ANY) if type(part) is Var else part

    return fill(term)


def expected(attempts: Iterable[Attempt], grammar: Grammar, names: Sequence[Var] = ()) -> list[str]:
    """A gap is listed only if nothing else is awaited."""
    texts: set[str] = set()
    gaps: set[str] = set()
    for state, values, _ in attempts:
        for offer in (*state.offers, *state.peeks):
            parts = [part for part in operands(offer.test, "$all") if not is_bookkeeping(part)]
            is_gap = not parts and SKIP in operands(offer.test, "$all")
            spellings = _spellings([filled(part, state, values, names) for part in parts], grammar)
            (gaps if is_gap else texts).update(spellings)
    return sorted(texts or gaps)


def _spellings(parts: list[Term], grammar: Grammar) -> list[str]:
    if len(parts) == 1:
        return [show(each) for each in operands(parts[0], ";") if each != END_OF_FILE]
    types = types_of(("$all", ANY, *parts), grammar)
    if types.exact and not types.all_but:
        return [show(plain(name)) for name in types.names]
    if types.exact and types.names:
        others = " ; ".join(show(name) for name in sorted(types.names))
        return [f"not ({others})" if len(types.names) > 1 else f"not {others}"]
    # A part that only names types says nothing if another part is narrower.
    for part in [part for part in parts if types_of(part, grammar).exact]:
        rest = [other for other in parts if other is not part]
        if rest and types_of(("$all", ANY, *rest), grammar)[:2] == types[:2]:
            parts = rest
    return [show(("$all", *parts)) if len(parts) != 1 else show(parts[0])]
