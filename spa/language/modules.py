"""Rule files, with their imports, to a grammar and its queries."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from spa.errors import RuleError
from spa.language.builtins import NATIVE_PATTERNS
from spa.language.declarations import Declarer, terms_written
from spa.language.grammar import EventClass, Functions, Grammar, Rule
from spa.language.library import library_rules, library_scope
from spa.language.lines import LineRule
from spa.language.lowering import Lowering, is_constant
from spa.language.pack_parts import needed_part
from spa.language.program import Query, RuleTest
from spa.language.queries import build_query
from spa.language.rule_files import find_rules, is_in_pack, packs_folder, read_source
from spa.language.source import Fault, RuleSource, Span, refuse, with_plain_line_ends
from spa.language.statements import StatementParser
from spa.language.syntax import (
    ClassText,
    Declaration,
    LineText,
    Node,
    QueryText,
    RuleText,
    Statement,
    TestText,
)
from spa.language.terms import ARITHMETIC, Signature, Term, functor, is_atom, plain, rewrite

ADDED_TO_PACKS = ("bank", "bank_reads", "counter_bounds", "counter_reads", "set_full", "total_queue")
"""These leave their plain functors to users' own rules, whose stored states spell them."""
MAX_IMPORT_DEPTH = 32
MAX_CLASS_DEPTH = 32
MAX_CLASS_SIZE = 100_000


class Module:
    """One file: what its names mean, and what it declares."""

    def __init__(self, scope: dict[Signature, str]) -> None:
        self.scope = scope
        self.exported: dict[Signature, str] = {}
        self.infix: set[str] = set()
        self.line_rules: list[LineRule] = []
        self.queries: dict[str, Query] = {}
        self.tests: list[RuleTest] = []


class Linker:
    """Gathers one grammar from a file and all that it imports."""

    def __init__(self, functions: Functions) -> None:
        self.grammar = Grammar(functions)
        self.grammar.rules.update(library_rules())
        self.files: dict[Path, Module | None] = {}
        self.faults: list[Fault] = []
        self.constants: dict[str, Node] = {}
        self.constructors: set[Signature] = set()

    def new_module(self) -> Module:
        return Module(dict(library_scope()))

    def file(self, path: Path, with_queries: bool, only_user: str | None = None) -> Module | None:
        """None while the file is itself being read: it is importing itself."""
        key = path.resolve()
        if key not in self.files:
            self.files[key] = None
            source = read_source(path)
            if not with_queries and path.parent == packs_folder():
                source = needed_part(source, only_user)
            self.files[key] = self.module(source, path.parent, with_queries)
        return self.files[key]

    def use(self, module: Module, path: Path, only_user: str | None = None) -> bool:
        """`only_user` is the one text that will name its rules, if that is known."""
        imported = self.file(path, with_queries=False, only_user=only_user)
        if imported is not None:
            module.scope |= imported.exported
            module.exported |= imported.exported
            module.infix |= imported.infix
            module.line_rules += [rule for rule in imported.line_rules if rule not in module.line_rules]
        return imported is not None

    def module(self, source: RuleSource, folder: Path, with_queries: bool = True) -> Module:
        module = self.new_module()

        def importer(name: str, at: Span) -> None:
            if sum(each is None for each in self.files.values()) > MAX_IMPORT_DEPTH:
                raise Fault(at, f"imports nest more than {MAX_IMPORT_DEPTH} deep")
            pack = packs_folder() / f"{name}.spa"
            try:
                path = (
                    pack
                    if name.isidentifier() and len(name) < 99 and pack.is_file()
                    else find_rules(name, folder)
                )
            except RuleError as error:
                raise Fault(at, str(error)) from None
            if not self.use(module, path):
                raise Fault(at, f"`{name}` imports this file in turn, which makes a cycle")

        text = with_plain_line_ends(source.text)
        parser = StatementParser(RuleSource(source.name, text), module.infix)
        statements = list(parser.statements(importer))
        refuse(parser.faults)
        self._declare(module, statements, folder)
        if with_queries:
            for kind in (QueryText, TestText):
                self.define(module, [each for each in statements if isinstance(each, kind)])
        return module

    def lowering(self, module: Module) -> Lowering:
        grammar = self.grammar
        lowering = Lowering(module.scope, grammar.classes, grammar.functions, grammar.places, self.constants)
        lowering.constructors, lowering.tables = self.constructors, grammar.tables
        lowering.computed_fields = grammar.fields
        return lowering

    def _declare(self, module: Module, statements: list[Statement], folder: Path) -> None:
        rules: list[RuleText] = []
        own: dict[Signature, str] = {}
        for rule in statements:
            if isinstance(rule, RuleText):
                if rule.head.kind not in ("atom", "call", "op", "chain"):
                    refuse([Fault(rule.head.at, "a rule's head is a name, such as `visit` or `pair(X, Y)`")])
                name, arity = rule.head.value, len(rule.head.parts)
                if rule.head.kind == "chain":
                    name, arity = "->" if rule.head.parts[1].kind == "gap" else name, 2
                is_added = name in ADDED_TO_PACKS and is_in_pack(rule.head.at)
                own.setdefault((name, arity), self._unused_functor(name + "'" * is_added, arity))
                rules.append(rule)
        alternatives = Counter(rule.head.value for rule in rules if not rule.head.parts)
        for head, body in rules:
            if not head.parts and alternatives[head.value] == 1 and is_constant(body):
                self.constants[own[head.value, 0]] = body
        module.scope |= own
        module.exported |= own
        self.constructors |= terms_written(half for rule in rules for half in rule)
        declarer = Declarer(self.grammar, partial(self.lowering, module), folder)
        declarations = [each for each in statements if isinstance(each, Declaration)]
        self._each(declarer.name, declarations)
        imported_lines, module.line_rules = module.line_rules, []
        classes = [each for each in statements if isinstance(each, ClassText)]
        self.define(
            module,
            [*classes, *rules, *(each for each in statements if isinstance(each, LineText))],
        )
        module.line_rules += imported_lines
        measured: dict[str, tuple[int, int]] = {}
        for each in classes:
            self._measure_class(each.name, measured, [])
        self._each(declarer.define, declarations)

    def _unused_functor(self, name: str, arity: int) -> str:
        while (name, arity) in self.grammar.rules or (name, arity) in NATIVE_PATTERNS | ARITHMETIC | {
            ("not", 1)
        }:
            name += "'"
        return name

    def define(self, module: Module, statements: list[Statement]) -> None:
        self._each(partial(self._define, module), statements)

    def _each(self, define: Callable[[Any], None], statements: Iterable[Statement]) -> None:
        for statement in statements:
            try:
                define(statement)
            except Fault as fault:
                self.faults.append(fault)
        refuse(self.faults)

    def _define(self, module: Module, text: Statement) -> None:
        lowering = self.lowering(module)
        if isinstance(text, RuleText):
            head, body = lowering.head(text.head), lowering.whole(text.body)
            rule = Rule(head, body, tuple(lowering.variables.values()), text.head.at, False)
            self.grammar.add(rule)
        elif isinstance(text, ClassText):
            earlier = self.grammar.classes.get(text.name)
            if earlier and earlier.at.source == text.at.source:
                raise Fault(text.at, f"class `{text.name}` is already defined on line {earlier.at.line}")
            members = _own_name_as_type(lowering.whole(text.members), text.name)
            if functor(members) == ";":
                self.grammar.places[id(members)] = members, text.members.at
            self.grammar.classes[text.name] = EventClass("null" if members is None else members, text.at)
        elif isinstance(text, LineText):
            try:
                module.line_rules.append(LineRule(text.name, text.text, text.is_regex))
            except ValueError as error:
                raise Fault(text.at, str(error)) from None
            self.grammar.line_types.add(text.name)
        elif isinstance(text, TestText):
            from spa.language.rule_tests import build_test

            module.tests.append(build_test(text, module.queries))
        elif text.name in module.queries:
            raise Fault(
                text.at, f"a query `{text.name}` already stands on line {module.queries[text.name].at.line}"
            )
        elif isinstance(text, QueryText):
            module.queries[text.name] = build_query(text, lowering, self.grammar, self.faults)

    def _measure_class(
        self, name: str, measured: dict[str, tuple[int, int]], path: list[str]
    ) -> tuple[int, int]:
        """How many event patterns a class stands for, and how deep it nests. Refuses cycles and excess."""
        if name in measured:
            return measured[name]
        members, at = self.grammar.classes[name]
        if name in path:
            refuse([Fault(at, f"classes make a cycle: {' -> '.join([*path[path.index(name) :], name])}")])
        size, height, waiting = 0, 1, [members]
        while waiting and len(path) < MAX_CLASS_DEPTH:
            member = waiting.pop()
            if functor(member) in (";", "not", "$event"):
                waiting += member[1 : 3 if member[0] == ";" else 2]
            elif is_atom(member) and plain(member[0]) in self.grammar.classes:
                inner, below = self._measure_class(plain(member[0]), measured, [*path, name])
                size, height = size + inner, max(height, below + 1)
            else:
                size += 1
        if len(path) + height > MAX_CLASS_DEPTH:
            refuse([Fault(at, f"classes nest more than {MAX_CLASS_DEPTH} deep")])
        if size > MAX_CLASS_SIZE:
            refuse([Fault(at, f"class `{name}` expands to more than {MAX_CLASS_SIZE:,} members")])
        measured[name] = size, height
        return size, height


def _own_name_as_type(members: Term, name: str) -> Term:
    """In `class error: error ; fatal.` the first member is the type."""
    return rewrite(members, lambda part: name if is_atom(part) and plain(part[0]) == name else None)
