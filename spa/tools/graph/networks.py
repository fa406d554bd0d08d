"""A pattern as transition networks: its states, found by narrowing, with the user's names on the arcs.

What has no end of states, such as a rule that nests, becomes one arc, which calls a network of its own.
"""

from typing import NamedTuple

from spa.automata.diagnosis.concrete import Rewriter, deep_terms
from spa.automata.diagnosis.wording import visible
from spa.automata.elements import is_gap
from spa.automata.narrowing import Move, Narrower
from spa.automata.values import micros
from spa.language import Query
from spa.language.grammar import Grammar
from spa.language.printing import show
from spa.language.terms import (
    CONS,
    END_OF_FILE,
    NIL,
    Const,
    Signature,
    Term,
    Var,
    functor,
    is_ground,
    is_number,
    operands,
    plain,
    signature,
    substitute,
    subterms,
    variables,
)
from spa.tools.symbolic.stepping import whole_pattern
from spa.wording import clipped, duration_text

MOST_STATES = 300
MOST_NETWORKS = 60
MOST_SILENT_STEPS = 3000
MOST_ROUNDS = 20
"""A repetition with a higher count is one arc."""
LONGEST_LABEL = 90
WHOLE_CALLS = frozenset({"tally", "number", "first", "bal", "no_prior", "pos", "rpos", "replace"})
COUNT_AT = {"$exactly": 2, "$up_to": 2, "times": 1, "len": 1}
SERIAL = frozenset({",", ";", "*", "+", "?", "within", "$within", "capture", "any_order", *COUNT_AT})
"""Operators under which a part takes its events in one piece, so that a call can stand for them."""


class NetworkArc(NamedTuple):
    source: int
    target: int
    kind: str
    """`event`, `gap`, `call`, or `silent` for a guard, a look ahead or a deadline."""
    label: str
    callees: tuple[int, ...] = ()
    """The networks that a call goes through."""


class Network(NamedTuple):
    title: str
    size: int
    """States are numbered from 0, which is the start."""
    accepting: frozenset[int]
    arcs: list[NetworkArc]
    unexplored: frozenset[int]


class _TooMany(Exception):
    pass


class _Outlining(Narrower):
    """Leaves guards and endless parts as they are written."""

    linked: frozenset[Signature] = frozenset()
    recursive: frozenset[Signature] = frozenset()

    def step(self, term: Term) -> list[Move]:
        name = functor(term)
        if name == "$guard" and functor(term[1]) == "$fn" and term[1][1] == "$ends_within":
            return [Move(NIL)]
        if name == "$guard" and not is_ground(term) and not _is_internal(term):
            return [Move(NIL, effect=("guard", term))]
        if type(term) is Var or (name and self._stays_whole(term)):
            return [Move(NIL, effect=("whole", term))]
        return [Move(term[2])] if name == "capture" and len(term) == 3 else super().step(term)

    def _stays_whole(self, term: Term) -> bool:
        if self._is_endless(term):
            return True
        rules = self.grammar.rules.get(signature(term), ())
        takes_apart = any(type(part) is tuple for rule in rules for part in rule.head[1:])
        if term[0] in SERIAL or not (takes_apart or term[0] in ("//", "on")):
            return False
        own = self.grammar.own_bodies(term[1:])
        parts = [part for text in (*term[1:], *own) for part in subterms(text) if type(part) is tuple]
        return any(self._is_endless(part, is_written=True) for part in parts)

    def _is_endless(self, call: Term, is_written: bool = False) -> bool:
        name = signature(call)
        if name in self.recursive:
            return name in self.linked or not (is_written or is_ground(call))
        if call[0] in COUNT_AT and name in self.grammar.rules:
            count = call[COUNT_AT[call[0]]]
            return count > MOST_ROUNDS if is_number(count) else not is_written and not is_ground(count)
        return call[0] in WHOLE_CALLS and len(call) > 1


def networks_of(query: Query) -> list[Network]:
    """The pattern's own network comes first."""
    grammar = query.grammar
    names, _ = grammar.used_by([query.pattern])
    recursive = frozenset(name for name in names if _is_recursive(name, grammar))
    # A rule that only hands its own arguments on may have few states, and is then drawn in place.
    binding = {
        n for n in recursive for rule in grammar.rules[n] if len(rule.variables) > len(variables(rule.head))
    }
    with deep_terms():
        try:
            return _Builder(query, recursive, recursive & grammar.nesting | binding, strict=True).networks()
        except _TooMany:
            return _Builder(query, recursive, recursive, strict=False).networks()


def _is_recursive(name: Signature, grammar: Grammar) -> bool:
    rules = grammar.rules[name]
    return not rules[0].in_library and name in grammar.used_by(rule.body for rule in rules)[0]


class _Builder:
    def __init__(
        self, query: Query, recursive: frozenset[Signature], linked: frozenset[Signature], strict: bool
    ) -> None:
        self._grammar = query.grammar
        self._rewriter = Rewriter(query.grammar, query.at, _Outlining)
        assert isinstance(self._rewriter.narrower, _Outlining)
        self._rewriter.narrower.linked, self._rewriter.narrower.recursive = linked, recursive
        self._recursive = recursive
        self._strict = strict
        self._wanted: list[tuple[str, Term]] = [(query.name, whole_pattern(query))]
        self._numbers: dict[object, int] = {}

    def networks(self) -> list[Network]:
        return [_merged(self._network(title, start)) for title, start in self._wanted]

    def _network(self, title: str, start: Term) -> Network:
        states, numbers = [start], {_named(start): 0}
        arcs: dict[NetworkArc, None] = {}
        accepting, unexplored = set(), set()
        for source, state in enumerate(states):
            try:
                if len(states) > MOST_STATES:
                    raise _TooMany
                ways, may_end = self._ways(state)
            except _TooMany:
                if self._strict:
                    raise
                unexplored.add(source)
                continue
            if may_end:
                accepting.add(source)
            for kind, label, callees, after in ways:
                target = numbers.setdefault(_named(after), len(states))
                if target == len(states):
                    states.append(after)
                arcs[NetworkArc(source, target, kind, clipped(label, LONGEST_LABEL), callees)] = None
        return Network(title, len(states), frozenset(accepting), list(arcs), frozenset(unexplored))

    def _ways(self, state: Term) -> tuple[list[tuple[str, str, tuple[int, ...], Term]], bool]:
        ways: list[tuple[str, str, tuple[int, ...], Term]] = []
        may_end, waiting, seen = False, [state], set()
        while waiting:
            term = waiting.pop()
            if (key := _named(term)) in seen:
                continue
            seen.add(key)
            if len(seen) > MOST_SILENT_STEPS:
                raise _TooMany
            if functor(term) == "$heads":
                ways += [
                    ("silent", show(head), (), body)
                    for head, body in zip(term[1::2], term[2::2], strict=True)
                ]
            elif not self._rewriter.narrower.is_head_form(term):
                moves = self._rewriter.moves(term, now=0)
                waiting += [move.path.resolve(move.term) for move in reversed(moves) if not move.effect]
                ways += [(*self._effect(move.effect), move.term) for move in moves if move.effect]
            elif term == NIL:
                may_end = True
            elif term[0] == CONS:
                ways.append(("gap" if is_gap(term[1]) else "event", _event_label(term[1]), (), term[2]))
            else:
                ways.append(("silent", f"after {_duration(term[2])}", (), term[3]))
        return ways, may_end

    def _effect(self, effect: Term) -> tuple[str, str, tuple[int, ...]]:
        kind, term = effect[:2]
        if kind == "peek":
            return "silent", "the input ends" if term == END_OF_FILE else f"next is {show(visible(term))}", ()
        if kind == "whole" and functor(term) not in ("no_prior", "pos", "rpos"):
            return "call", show(term), tuple(dict.fromkeys(self._callees(term)))
        return "silent", show(("$guard", term) if kind == "pend" else term), ()

    def _callees(self, call: Term) -> list[int]:
        if functor(call) == "//":
            sides = [side for side in operands(call, "//") if type(side) is tuple]
            return [n for side in sides for n in self._link(side)]
        if type(call) is tuple and signature(call) in self._recursive:
            return self._link(call)
        names, _ = self._grammar.used_by([call])
        own = [self._grammar.rules[name][0].head for name in names if name in self._recursive]
        inner = [call[1]] if functor(call) in ("tally", "number", "first") else own
        return [n for each in inner if type(each) is tuple for n in self._link(each)]

    def _link(self, term: Term) -> list[int]:
        """The number of the network for a recursive rule, or for any other pattern."""
        name = signature(term)
        key = name if name in self._recursive else _named(term)
        if key not in self._numbers:
            if len(self._wanted) >= MOST_NETWORKS:
                return []
            self._numbers[key] = len(self._wanted)
            is_rule = name in self._recursive
            self._wanted.append(self._rule(name) if is_rule else (clipped(show(term), LONGEST_LABEL), term))
        return [self._numbers[key]]

    def _rule(self, name: Signature) -> tuple[str, Term]:
        rules = self._grammar.rules[name]
        heads = {show(rule.head) for rule in rules}
        if len(heads) > 1:
            return f"{plain(name[0])}/{name[1]}", ("$heads", *(half for rule in rules for half in rule[:2]))
        bodies = [rule.body for rule in rules]
        return heads.pop(), _either(bodies)


def _either(bodies: list[Term]) -> Term:
    middle = len(bodies) // 2
    return (";", _either(bodies[:middle]), _either(bodies[middle:])) if middle else bodies[0]


def _named(term: Term) -> Term:
    """The same for terms that are written the same."""
    return substitute(term, {var: Const(var.name) for var in variables(term)})


def _is_internal(guard: Term) -> bool:
    return any(functor(part) == "$fn" and part[1].startswith("$") for part in subterms(guard))


def _duration(seconds: Term) -> str:
    return duration_text(micros(seconds)) if is_number(seconds) else show(seconds)


def _event_label(test: Term) -> str:
    windows = [_duration(part[2]) for part in operands(test, "$all") if functor(part) == "$span"]
    return show(visible(test)) + "".join(f" within {each}" for each in dict.fromkeys(windows))


def _merged(network: Network) -> Network:
    """States from which the same arcs lead on, to states that are merged in turn, become one."""
    leaving: list[list[NetworkArc]] = [[] for _ in range(network.size)]
    for arc in network.arcs:
        leaving[arc.source].append(arc)
    groups = [0] * network.size
    while True:
        numbers: dict[object, int] = {}
        finer = [
            numbers.setdefault(
                (
                    groups[state],
                    state in network.accepting,
                    state in network.unexplored,
                    frozenset((groups[arc.target], *arc[2:]) for arc in arcs),
                ),
                len(numbers),
            )
            for state, arcs in enumerate(leaving)
        ]
        if finer == groups:
            break
        groups = finer
    moved = (arc._replace(source=groups[arc.source], target=groups[arc.target]) for arc in network.arcs)
    accepting, unexplored = (
        frozenset(groups[n] for n in each) for each in (network.accepting, network.unexplored)
    )
    return Network(network.title, max(groups) + 1, accepting, list(dict.fromkeys(moved)), unexplored)
