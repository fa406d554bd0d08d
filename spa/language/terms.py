"""Terms: what rules are lowered to, and what the automata rewrite.

A compound term is a tuple, `(functor, *arguments)`, and an atom a tuple of one. Everything else is
a leaf: text, a number, None, a Symbol, a Var, a Const, or one of the automata's registers. Python's
True and False never appear, because True equals 1.

Functors that begin with `$` cannot be written in a user's rules. A rule that hides another of the
same name and arity has primes after its name, so that the hidden one keeps its callers.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from spa.language.source import Span

Term = Any
Compound = tuple[Any, ...]
Signature = tuple[str, int]

MAX_DEPTH = 250


class Symbol:
    __slots__ = ("name",)

    def __init__(self, name: str) -> None:
        self.name = name

    def __repr__(self) -> str:
        return self.name


TRUE, FALSE = Symbol("true"), Symbol("false")
ANY = Symbol("_")
"""Matches anything and remembers nothing."""
NEW = Symbol("$new")
"""`_` as a rule's argument: a new variable at each call."""


class Var:
    __slots__ = ("at", "name")

    def __init__(self, name: str = "_", at: Span | None = None) -> None:
        self.name = name
        self.at = at

    def __repr__(self) -> str:
        return self.name


class Const:
    """A ground value that would be too large, or too slow, as a term."""

    __slots__ = ("_hash", "value")

    def __init__(self, value: Any) -> None:
        self.value = value
        self._hash = hash(value)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return type(other) is Const and self.value == other.value


CONS = "[|]"
NIL: Compound = ("[]",)
GAP: Compound = ("$gap",)
SKIP: Compound = ("$skip",)
END_OF_FILE: Compound = ("end_of_file",)
ARITHMETIC = frozenset({("+", 2), ("-", 2), ("*", 2), ("/", 2), ("mod", 2), ("-", 1)})


def functor(term: Term) -> str | None:
    return term[0] if type(term) is tuple else None


def signature(term: Compound) -> Signature:
    return term[0], len(term) - 1


def plain(name: str) -> str:
    """A functor as the user wrote it."""
    return name.rstrip("'")


def is_atom(term: Term) -> bool:
    return type(term) is tuple and len(term) == 1 and term != NIL


def is_number(term: Term) -> bool:
    return type(term) is int or type(term) is float


def make_list(elements: Iterable[Term], tail: Term = NIL) -> Term:
    for element in reversed(list(elements)):
        tail = (CONS, element, tail)
    return tail


def split_list(term: Term) -> tuple[list[Term], Term]:
    """The elements that stand written at the front of a list, and what follows them."""
    elements = []
    while type(term) is tuple and term[0] == CONS:
        elements.append(term[1])
        term = term[2]
    return elements, term


def operands(term: Term, sign: str) -> list[Term]:
    """The parts of a chain such as `a ; b ; c`, however it is bracketed."""
    parts, waiting = [], [term]
    while waiting:
        term = waiting.pop()
        if type(term) is tuple and term[0] == sign:
            waiting.extend(term[:0:-1])
        else:
            parts.append(term)
    return parts


def subterms(term: Term) -> Iterator[Term]:
    """The term and all inside it, from left to right."""
    waiting = [term]
    while waiting:
        term = waiting.pop()
        yield term
        if type(term) is tuple:
            waiting.extend(term[:0:-1])


def variables(term: Term) -> list[Var]:
    return list({part: None for part in subterms(term) if type(part) is Var})


def is_ground(term: Term) -> bool:
    return not any(type(part) is Var for part in subterms(term))


def depth(term: Term) -> int:
    level, deepest = [term], 0
    while level:
        level = [part for each in level if type(each) is tuple for part in each[1:]]
        deepest += 1
    return deepest


def substitute(term: Term, values: Mapping[Any, Term]) -> Term:
    """The term with each leaf in `values` replaced. Untouched parts keep their identity."""
    if type(term) is not tuple:
        return values.get(term, term)
    changed = None
    for index in range(1, len(term)):
        old = term[index]
        new = substitute(old, values) if type(old) is tuple else values.get(old, old)
        if new is not old:
            if changed is None:
                changed = list(term)
            changed[index] = new
    return term if changed is None else tuple(changed)


def rewrite(term: Term, replacement: Callable[[Term], Term | None]) -> Term:
    """The term with each outermost part replaced for which `replacement` gives something."""
    new = replacement(term)
    if new is not None:
        return new
    if type(term) is not tuple:
        return term
    return (term[0], *[rewrite(part, replacement) for part in term[1:]])


_NUMBERED: list[Var] = []


def numbered(index: int) -> Var:
    """The variable that stands at this place in every canonical term."""
    while len(_NUMBERED) <= index:
        _NUMBERED.append(Var(f"_{len(_NUMBERED)}"))
    return _NUMBERED[index]


def renumbered(term: Term) -> Term:
    """One spelling for all terms that differ only in their variables."""
    return substitute(term, {var: numbered(index) for index, var in enumerate(variables(term))})
