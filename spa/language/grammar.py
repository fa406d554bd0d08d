"""The rules, classes, fields and tables that a query can use."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from spa.deferred import NamedTuple
from spa.language.source import Span
from spa.language.terms import CONS, Compound, Signature, Term, Var, functor, plain, signature, subterms

if TYPE_CHECKING:
    from spa.language.tables import LookupTable
    from spa.language.topics import TopicRule

Functions = Mapping[str, Callable[..., Any]]


class Rule(NamedTuple):
    head: Compound
    body: Term
    variables: tuple[Var, ...]
    at: Span
    in_library: bool


class EventClass(NamedTuple):
    members: Term
    at: Span


class ComputedField(NamedTuple):
    term: Term
    at: Span


class Grammar:
    def __init__(self, functions: Functions) -> None:
        self.rules: dict[Signature, Sequence[Rule]] = {}
        self.classes: dict[str, EventClass] = {}
        self.fields: dict[str, ComputedField] = {}
        self.topics: dict[TopicRule, Span] = {}
        self.tables: dict[str, LookupTable] = {}
        self.line_types: set[str] = set()
        """The names of its line rules."""
        self.emitted_types: frozenset[str] = frozenset()
        """Those of all the program's queries."""
        self.functions = functions
        self.places: dict[int, tuple[Term, Span]] = {}
        """Where terms were written, by their identity."""
        self.derived: dict[Any, Any] = {}
        """What the automata have worked out about the classes."""

    def add(self, rule: Rule) -> None:
        alternatives = self.rules.setdefault(signature(rule.head), [])
        assert isinstance(alternatives, list)
        alternatives.append(rule)

    def place_of(self, term: Term) -> Span | None:
        if type(term) is Var:
            return term.at
        found = self.places.get(id(term))
        return found[1] if found else None

    def used_by(self, terms: Iterable[Term]) -> tuple[list[Signature], list[str]]:
        """The rules and the classes that these terms name, directly or through others."""
        rules: dict[Signature, None] = {}
        classes: dict[str, None] = {}
        waiting = list(terms)
        while waiting:
            for part in subterms(waiting.pop()):
                if type(part) is not tuple:
                    continue
                called, name = signature(part), plain(part[0])
                if called in self.rules and called not in rules:
                    rules[called] = None
                    waiting.extend(half for rule in self.rules[called] for half in rule[:2])
                if len(part) == 1 and name in self.classes and name not in classes:
                    classes[name] = None
                    waiting.append(self.classes[name].members)
        return list(rules), list(classes)

    def own_rules(self, names: Iterable[Signature]) -> list[Rule]:
        """The rules of these names that are the user's, and not the library's."""
        return [rule for name in names for rule in self.rules[name] if not rule.in_library]

    def own_bodies(self, terms: Iterable[Term]) -> list[Term]:
        """Of the user's rules that these terms name, directly or through others."""
        return [rule.body for rule in self.own_rules(self.used_by(terms)[0])]

    @cached_property
    def nesting(self) -> frozenset[Signature]:
        """The rules that can call themselves with something left to do, and so need a stack."""
        calls: dict[Signature, set[Signature]] = {name: set() for name in self.rules}
        inner: set[tuple[Signature, Signature]] = set()
        for name, rules in self.rules.items():
            # The library's rules are no list, and none of them nests.
            for rule in rules if isinstance(rules, list) else ():
                for callee, is_last in self._calls(rule.body):
                    calls[name].add(callee)
                    if not is_last:
                        inner.add((name, callee))
        circle = _circles(calls)
        nesting = {circle[caller] for caller, callee in inner if circle[caller] == circle[callee]}
        return frozenset(name for name in self.rules if circle[name] in nesting)

    def _calls(self, body: Term) -> Iterable[tuple[Signature, bool]]:
        waiting = [(body, True)]
        while waiting:
            term, is_last = waiting.pop()
            if type(term) is not tuple:
                continue
            if signature(term) in self.rules:
                yield signature(term), is_last
            for index, part in enumerate(term[1:], 1):
                if term[0] == CONS and index == 1 and functor(part) and len(part) == 1:
                    continue
                ends_it = term[0] in (";", "?") or (term[0] in (",", CONS) and index == 2)
                waiting.append((part, is_last and ends_it))


def _circles(calls: Mapping[Signature, set[Signature]]) -> dict[Signature, Signature]:
    """For each rule, one member of its strongly connected component (Kosaraju's two passes)."""
    finished: list[Signature] = []
    seen: set[Signature] = set()
    waiting = [(name, False) for name in calls]
    while waiting:
        name, done = waiting.pop()
        if done:
            finished.append(name)
        elif name not in seen:
            seen.add(name)
            waiting += [(name, True), *((callee, False) for callee in calls[name])]
    callers: dict[Signature, list[Signature]] = {name: [] for name in calls}
    for name, callees in calls.items():
        for callee in callees:
            callers[callee].append(name)
    circle: dict[Signature, Signature] = {}
    for root in reversed(finished):
        members = [root]
        while members:
            if (name := members.pop()) not in circle:
                circle[name] = root
                members += callers[name]
    return circle
