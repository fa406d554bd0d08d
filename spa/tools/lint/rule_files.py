"""A rule file as lint sees it: what was loaded, and what was written where."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from spa.errors import RuleError
from spa.language import Program, Query, compile_query
from spa.language.grammar import Functions, Rule
from spa.language.mistakes import Finding
from spa.language.printing import show
from spa.language.rule_files import read_source
from spa.language.source import RuleSource, Span, with_plain_line_ends
from spa.language.statements import StatementParser
from spa.language.syntax import (
    ClassText,
    Clause,
    FieldText,
    LineText,
    Node,
    QueryText,
    RuleText,
    Statement,
    TableText,
    TestText,
    TopicText,
)
from spa.language.terms import CONS, Term, functor, plain, signature, split_list
from spa.wording import clipped

ALLOWANCE = re.compile(r"[%#]\s*lint:\s*allow\b(.*)")


class Mention(NamedTuple):
    role: str
    """A kind of statement, such as `rule` or `line rule`; or `emit`, `capture` or `use`."""
    at: Span
    within: str
    """The name of the statement that it stands in."""


def compile_for_any_verb(
    text: str, imports: Sequence[str], functions: Functions | None, verbs: Sequence[str] = ()
) -> Program:
    """Some clauses belong to one verb. If none fits, the fault is shown as the first verb finds it."""
    verbs = verbs or ("match", "count", "check")
    for verb in verbs:
        with suppress(RuleError):
            return compile_query(verb, text, imports, functions)
    return compile_query(verbs[0], text, imports, functions)


class RuleFile:
    def __init__(self, program: Program, source: RuleSource) -> None:
        """`source` is the file that is examined, or a query from the command line."""
        self.program = program
        self.grammar = program.grammar
        self.name = source.name
        self.start = Span(source, 0, 0)
        rules = (rule for each in self.grammar.rules.values() for rule in each)
        self.rules: list[Rule] = [rule for rule in rules if self.is_own(rule.at) and not rule.in_library]
        self.classes = {name: each for name, each in self.grammar.classes.items() if self.is_own(each.at)}

    def is_own(self, at: Span) -> bool:
        return at.source.name == self.name

    @cached_property
    def statements(self) -> list[Statement]:
        """Of the file and of all that it imports."""
        infix: set[str] = set()
        sources = [read_source(path) for path in self.program.files]
        for _ in range(2):  # The first reading finds the operators that imports declare.
            found = [
                statement
                for source in sources
                for statement in StatementParser(self._as_loaded(source), infix).statements(lambda *_: None)
            ]
        if self.start.source.text:
            found.append(StatementParser(self.start.source, infix).lone_query(self.program.queries[-1].verb))
        return found

    def _as_loaded(self, source: RuleSource) -> RuleSource:
        is_own = Path(source.name) == Path(self.name).resolve()
        return RuleSource(self.name if is_own else source.name, with_plain_line_ends(source.text))

    def place(self, term: Term, fallback: Span) -> Span:
        at = self.grammar.place_of(term)
        return at if at and self.is_own(at) else fallback

    def spelling(self, term: Term) -> str:
        """As it was written, if that is known."""
        at = self.grammar.place_of(term)
        return clipped(
            " ".join(at.text.split()) if at and self.is_own(at) and "%" not in at.text else show(term)
        )

    def title(self, query: Query) -> str:
        return "this pattern" if self.start.source.text else f"`{query.name}`"

    def texts_of(self, query: Query) -> list[Term]:
        """The query's pattern, and the bodies of the users' rules that it calls."""
        return [query.pattern, *self.grammar.own_bodies([query.pattern])]

    def mentions(self, name: str) -> list[Mention]:
        return [mention for statement in self.statements for mention in _mentions(statement, name)]

    def names(self) -> set[str]:
        found = set()
        for statement in self.statements:
            found.add(_name_of(statement))
            found |= {str(node.value) for node in _nodes(statement) if node.kind in NAMED}
        return found

    def is_allowed(self, finding: Finding) -> bool:
        """Whether `% lint: allow CODE` stands in the finding's statement, or in the comment above that."""
        text, at = finding.at.source.text, finding.at.start
        starts = sorted(start for each in self.statements if (start := self._start_of(each)) is not None)
        start = max((each for each in starts if each <= at), default=0)
        end = min((each for each in starts if each > at), default=len(text))
        lines = text[start:end].split("\n")
        while lines and lines[-1].lstrip()[:1] in ("", "%", "#"):
            lines.pop()
        above = takewhile(lambda line: line.lstrip()[:1] in ("%", "#"), text[:start].split("\n")[-2::-1])
        allowed = [found[1] for line in (*above, *lines) if (found := ALLOWANCE.search(line))]
        return finding.code in re.findall(r"[\w-]+", " ".join(allowed))

    def _start_of(self, statement: Statement) -> int | None:
        at = statement.head.at if isinstance(statement, RuleText) else statement.at
        return at.source.text.rfind("\n", 0, at.start) + 1 if self.is_own(at) else None


NAMED = ("atom", "call", "op", "text", "field", "dotted")


def event_tests(term: Term, file: RuleFile) -> Iterator[Term]:
    """The event patterns that stand in a pattern's lists. Lists that a user's rule is given may be data."""
    waiting = [term]
    while waiting:
        term = waiting.pop()
        if functor(term) == CONS:
            elements, tail = split_list(term)
            for element in elements:
                # The argument of any_order is a list of patterns.
                is_pattern = functor(element) in (CONS, ",", "//", "*", "+", "?", "$exactly")
                yield from event_tests(element, file) if is_pattern else [element]
            waiting.append(tail)
        elif functor(term) not in (None, "$guard"):
            rules = file.grammar.rules.get(signature(term))
            if not rules or rules[0].in_library:
                waiting += term[1:2] if term[0] == "replace" else term[:0:-1]


def place_of_name(file: RuleFile, query: Query, name: str) -> Span:
    """Where a type or a field stands: in the query if it does, else anywhere in the file."""
    own = [each for each in file.mentions(name) if file.is_own(each.at) and each.role == "use"]
    places = [each.at for each in own if each.within == query.name] or [each.at for each in own]
    return places[0] if places else query.at


def _name_of(statement: Statement) -> str:
    if isinstance(statement, RuleText):
        return plain(str(statement.head.value))
    return statement.query if isinstance(statement, TestText) else statement.name


def _nodes(statement: Statement) -> Iterator[Node]:
    waiting: list[Node] = []
    if isinstance(statement, RuleText):
        waiting = [statement.body, *statement.head.parts[::-1]]
    elif isinstance(statement, ClassText):
        waiting = [statement.members]
    elif isinstance(statement, FieldText):
        waiting = [statement.expression]
    elif isinstance(statement, QueryText | TableText):
        clauses = [each.value for each in statement.clauses if isinstance(each.value, Node)]
        waiting = [
            *clauses[::-1],
            statement.pattern if isinstance(statement, QueryText) else statement.source,
        ]
    while waiting:
        yield (node := waiting.pop())
        waiting += node.parts[::-1]


def _mentions(statement: Statement, name: str) -> Iterator[Mention]:
    within = _name_of(statement)
    roles = {
        RuleText: "rule",
        ClassText: "class",
        LineText: "line rule",
        QueryText: "query",
        TestText: "test",
        FieldText: "field",
        TopicText: "topic rule",
        TableText: "table",
    }
    if within == name:
        at = statement.head.at if isinstance(statement, RuleText) else statement.at
        yield Mention(roles[type(statement)], at, within)
    clauses: Sequence[Clause] = statement.clauses if isinstance(statement, QueryText | TableText) else ()
    emitted = [each.value for each in clauses if each.word == "emit" and isinstance(each.value, Node)]
    emitted += [node.parts[0] for node in emitted if node.kind == "event"]
    for node in _nodes(statement):
        if node.kind in NAMED and node.value == name:
            yield Mention("emit" if any(node is each for each in emitted) else "use", node.at, within)
    for clause in clauses:
        if clause.word == "by" and any(name in names for names in clause.value):
            yield Mention("use", clause.at, within)
    if isinstance(statement, LineText) and re.search(f"<{re.escape(name)}[:>]", statement.text):
        yield Mention("capture", statement.at, within)
