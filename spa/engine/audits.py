"""What a query expects of its fields, so that data which cannot meet that is not passed over in silence.

These are read off the rules' text, and so do not depend on how a query is run. The predicate index
looks for the values that fail them.
"""

import re
from collections.abc import Iterator

from spa.automata.spellings import TRUTHS, difference, spelled_duration, spelled_number
from spa.deferred import NamedTuple
from spa.language import Query
from spa.language.grammar import Grammar
from spa.language.terms import (
    ANY,
    ARITHMETIC,
    Term,
    Var,
    functor,
    is_atom,
    is_ground,
    is_number,
    plain,
    signature,
    subterms,
)

NUMBER, ORDER, TEXT, INDEXED = "number", "order", "text", "indexed"
"""A field must hold numbers; is ordered against another, which may be text too; is held against texts;
or is held against texts by a test that the index has anyway."""
ORDERINGS = ("<", "<=", ">", ">=")
NUMERIC_FUNCTIONS = ("abs", "floor", "round", "sqrt", "log")
_MEANT_AS_NUMBER = (
    r"(?i)\s*(?:n/?a|nan|null|nil|none|unknown|unavailable|error|[-?]+|#.*|[-+]?\d[\d.,]*\s*\D*)\s*"
)
_ADDRESS = r"\d+(\.\d+){2,}"
MOST_SHOWN = 60


class Audit(NamedTuple):
    events: Term
    """An event pattern without variables."""
    field: str
    expects: str
    texts: frozenset[str] = frozenset()


def audits_of(query: Query) -> set[Audit]:
    if query.is_history:
        return set()
    grammar = query.grammar
    rules, classes = grammar.used_by([query.pattern, query.over])
    scopes = [
        query.pattern,
        query.over,
        *(rule.body for rule in grammar.own_rules(rules)),
        *(grammar.classes[name].members for name in classes),
    ]
    return {audit for scope in scopes for audit in _in_scope(scope, grammar)}


def _in_scope(scope: Term, grammar: Grammar) -> Iterator[Audit]:
    parts = list(subterms(scope))
    uses: dict[Var, set[tuple[str, frozenset[str]]]] = {}
    for part in parts:
        for subject, *use in _uses(part):
            if type(subject) is Var:
                uses.setdefault(subject, set()).add(tuple(use))  # type: ignore[arg-type]
    for event in parts:
        if functor(event) != "$event":
            continue
        tests = event[2][1:]
        fixed = [test for test in tests if test[0] == "$field" and _is_indexed(test[2])]
        base = event[1] if is_ground(event[1]) and not _calls_rules(event[1], grammar) else ANY
        for test in tests:
            _, name, wanted = test[1] if test[0] == "not" else test
            expected = {
                (kind, texts) for part in subterms(wanted) for who, kind, texts in _uses(part) if who is ANY
            }
            bound = wanted[2] if functor(wanted) == "$compare" else wanted
            expected |= uses.get(bound, set()) if type(bound) is Var else set()
            if texts := _texts(wanted) if functor(wanted) == ";" or _is_text(wanted) else None:
                expected.add((TEXT, texts))
            if test in fixed:
                expected = {(INDEXED, texts) for _, texts in expected}
            others = [each for each in fixed if each is not test]
            events = ("$event", base, ("$fields", *others)) if others else base
            if name != "time":
                yield from (Audit(events, name, kind, texts) for kind, texts in expected)


def _uses(term: Term) -> Iterator[tuple[Term, str, frozenset[str]]]:
    """The operands of one comparison or operation, with what it expects of each."""
    name = functor(term)
    if name == "$compare" and term[1] in ORDERINGS:
        for side, other in (term[2:], term[:1:-1]):
            if is_number(other) or (type(other) is tuple and signature(other) in ARITHMETIC):
                yield side, NUMBER, frozenset()
            elif not _is_text(other):
                yield side, ORDER, frozenset()
    elif name == "$compare" and term[1] in ("=", "!=", "in"):
        yield from (
            (side, TEXT, texts) for side, other in (term[2:], term[:1:-1]) if (texts := _texts(other))
        )
    elif name == "$fn" and term[1] in NUMERIC_FUNCTIONS:
        yield term[2], NUMBER, frozenset()
    elif name and signature(term) in ARITHMETIC:
        yield from ((side, NUMBER, frozenset()) for side in term[1:])


def _is_text(term: Term) -> bool:
    return type(term) is str or is_atom(term)


def _texts(term: Term) -> frozenset[str]:
    """Those of a constant, or of a list of constants."""
    parts = list(subterms(term))
    if any(functor(part) in ("$fn", "cidr", "$table") for part in parts):
        return frozenset()
    return frozenset(part if type(part) is str else plain(part[0]) for part in parts if _is_text(part))


def _is_indexed(test: Term) -> bool:
    """Whether a field test names constants."""
    if functor(test) == "$compare":
        return test[1] == "in" and test[2] is ANY and is_ground(test[3])
    return _is_text(test) or is_number(test)


def _calls_rules(term: Term, grammar: Grammar) -> bool:
    return any(
        type(part) is tuple and len(part) > 1 and signature(part) in grammar.rules for part in subterms(term)
    )


def is_no_number(text: str, expects: str) -> bool:
    """Two fields may be ordered as text, so there it must also look as if it stood for a number."""
    if spelled_number(text) is not None or not text.strip() or text in TRUTHS:
        return False
    return expects == NUMBER or bool(
        re.fullmatch(_MEANT_AS_NUMBER, text[:99]) and not re.match(_ADDRESS, text)
    )


def shown(text: str) -> str:
    return f'"{text[:MOST_SHOWN]}{"..." * (len(text) > MOST_SHOWN)}"'


def near_miss(field: str, wanted: str, seen: str) -> str:
    whose = "an event's type" if field == "type" else f"`{field}`"
    return (
        f"{whose} was {shown(seen)}, which is not the rules' {shown(wanted)}: "
        f"they differ only in {difference(wanted, seen)}"
    )


def duration_taken(field: str, text: str) -> str | None:
    seconds = spelled_duration(text)
    return None if seconds is None else f"`{field}` was read in seconds: {shown(text)} is {seconds}"
