"""A derivation as the rows of an indented tree."""

from typing import Any, NamedTuple

from spa.automata.diagnosis.concrete import deep_terms
from spa.engine.outbox import when
from spa.language.grammar import Grammar
from spa.language.printing import show
from spa.language.terms import ANY, Var, is_ground, is_number, signature, substitute, variables
from spa.tools.explain.derivations import Derivation, Leaf, RuleCall
from spa.tools.explain.endings import Narrator, Row, row
from spa.wording import clipped, counted, duration_text

MOST_ROWS = 120
LONGEST_CALL = 80


class _TreeEntry(NamedTuple):
    depth: int
    leaf: Leaf
    repeats: int = 1


def tree_rows(derivation: Derivation, narrator: Narrator, grammar: Grammar) -> list[Row]:
    children: dict[RuleCall | None, list[Leaf]] = {}
    for leaf in derivation.leaves:
        if leaf.kind == "call":
            children.setdefault(leaf.subject.parent, []).append(leaf)
        else:
            for owner in _innermost(leaf.owners):
                children.setdefault(owner, []).append(leaf)
    entries: list[_TreeEntry] = []
    waiting = [(0, leaf) for leaf in reversed(children.get(None, []))]
    while waiting:
        depth, leaf = waiting.pop()
        if leaf.kind == "gap" and entries and entries[-1].depth == depth and entries[-1].leaf.kind == "gap":
            entries[-1] = entries[-1]._replace(repeats=entries[-1].repeats + 1)
            continue
        entries.append(_TreeEntry(depth, leaf))
        below = children.get(leaf.subject, []) if leaf.kind == "call" else []
        # A rule that ends by calling itself is a loop: its rounds stand side by side.
        if below and below[-1].kind == "call" and _is_round(below[-1].subject, leaf.subject, grammar):
            waiting.append((depth, below[-1]))
            below = below[:-1]
        waiting += [(depth + 1, each) for each in reversed(below)]
    half = MOST_ROWS // 2
    shown = entries if len(entries) <= MOST_ROWS else entries[:half] + entries[-half:]
    with deep_terms():
        rows = [_row(derivation, narrator, *entry) for entry in shown]
    if len(shown) < len(entries):
        rows.insert(half, row("more", f"... {counted(len(entries) - len(shown), 'more row')}", depth=0))
    return rows


def _is_round(inner: RuleCall, outer: RuleCall, grammar: Grammar) -> bool:
    return signature(inner.term) == signature(outer.term) and signature(outer.term) not in grammar.nesting


def _innermost(owners: tuple[RuleCall, ...]) -> list[RuleCall | None]:
    above = set()
    for owner in owners:
        parent = owner.parent
        while parent and parent not in above:
            above.add(parent)
            parent = parent.parent
    return [owner for owner in dict.fromkeys(owners) if owner not in above] or [None]


def _row(derivation: Derivation, narrator: Narrator, depth: int, leaf: Leaf, count: int) -> Row:
    if leaf.kind == "event":
        return narrator.event_row("event", leaf.subject.record, depth=depth)
    if leaf.kind == "gap":
        return row("gap", f"({counted(count, 'other event')})", depth=depth)
    if leaf.kind == "wait":
        return row("wait", f"(nothing forbidden until {when(leaf.subject)})", depth=depth)
    call: RuleCall = leaf.subject
    own: dict[str, Any] = {}
    for var in () if call.rule.in_library else call.own:
        if var.name[0] != "_" and is_ground(value := derivation.resolved(var)):
            own[var.name] = clipped(show(value))
    defined = None if call.rule.in_library else f"{call.rule.at.source.name}:{call.rule.at.line}"
    return row("rule", _call_text(derivation, call), depth=depth, bindings=own, defined=defined)


def _call_text(derivation: Derivation, call: RuleCall) -> str:
    term = derivation.resolved(call.term)
    term = substitute(term, {var: ANY for var in variables(term) if var.name[0] == "_"})
    if call.rule.in_library and term[0] in ("no", "no_prior") and is_number(term[2]):
        term = (*term[:2], Var(duration_text(round(term[2] * 1e6))))
    return clipped(show(term), LONGEST_CALL)
