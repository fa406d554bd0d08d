"""The statements of a rule file in the making. It never holds a set that does not load."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from spa.engine.compiling import load_rows
from spa.errors import UsageError
from spa.language import Program, Query, packs_folder
from spa.language.grammar import Functions
from spa.language.lines import LineRules
from spa.language.modules import Linker, Module
from spa.language.parser import NAMES
from spa.language.reads import link, with_feeders
from spa.language.rule_files import find_rules
from spa.language.source import Fault, RuleSource, refuse, suggestion
from spa.language.statements import KEYWORDS, VERBS, StatementParser
from spa.language.syntax import QueryText, RuleText
from spa.language.tokens import Token, tokenize
from spa.tools.quoting import quoted

TYPED = "<typed>"


class Statement(NamedTuple):
    kind: str
    """`rule`, `query`, or its keyword."""
    name: str
    detail: object
    """What tells it from others of its kind and name: a rule's arity, a test's title."""
    text: str
    comment: str = ""
    """What stands before it in its file."""
    remark: str = ""
    """A comment on its last line."""


class Asked(NamedTuple):
    """A query without a name."""

    verb: str
    text: str

    def __str__(self) -> str:
        return f"{self.verb} {self.text}"


def tokens_of(text: str) -> list[Token]:
    return list(tokenize(RuleSource(TYPED, text)))[:-1]


def is_statement(text: str) -> bool:
    tokens = tokens_of(text)
    kinds = [token.kind for token in tokens]
    if len(tokens) < 2 or kinds[0] != "atom" or tokens[0].value not in KEYWORDS or kinds[1] not in NAMES:
        return "=>" in kinds
    return tokens[0].value not in VERBS or kinds[2:3] == [":"]


def without_stop(text: str) -> str:
    tokens = tokens_of(text)
    tokens = tokens[:-1] if tokens and tokens[-1].kind == "stop" else tokens
    return text[: tokens[-1].at.end] if tokens else ""


def import_of(name: str, folder: Path = Path()) -> Statement:
    """A pack goes by its name, and a file by its path from the current folder."""
    is_pack = name.isidentifier() and (packs_folder() / f"{name}.spa").is_file()
    path = find_rules(name, folder) if not is_pack else None
    name = name if path is None else str(path)
    return Statement("use", name, None, f"use {name if path is None else quoted(name)}.")


class Workspace:
    def __init__(self, functions: Functions, statements: Iterable[Statement] = (), closing: str = "") -> None:
        """Raises RuleError. `closing` is a comment at the end of the file."""
        self._functions = functions
        self.statements = tuple(statements)
        self.closing = closing
        linker, self.module = self._linked()
        self.program = self._program(linker, self.module, list(self.module.queries.values()))

    def _linked(self) -> tuple[Linker, Module]:
        linker = Linker(self._functions)
        return linker, linker.module(RuleSource(TYPED, self.listing()), Path())

    @staticmethod
    def _program(linker: Linker, module: Module, queries: list[Query]) -> Program:
        faults: list[Fault] = []
        link(queries, [linker.grammar], faults)
        refuse(faults)
        load_rows(linker.grammar.tables.values())
        return Program(
            queries, LineRules(module.line_rules), module.tests, list(linker.files), linker.grammar
        )

    def listing(self) -> str:
        return "\n".join(statement.text for statement in self.statements)

    def with_query(self, asked: Asked) -> Program:
        """Its last query is the one asked. Any before it are there for what they emit."""
        linker, module = self._linked()
        module.queries.pop("query", None)
        linker.define(module, [self.parsed(asked)])
        return self._program(
            linker, module, with_feeders(module.queries["query"], list(module.queries.values()))
        )

    def parsed(self, asked: Asked) -> QueryText:
        try:
            return StatementParser(RuleSource(TYPED, asked.text), set(self.module.infix)).lone_query(
                asked.verb
            )
        except Fault as fault:
            refuse([fault])
            raise

    def read(self, source: RuleSource, folder: Path = Path()) -> tuple[list[Statement], str]:
        """The statements in some text, and the comment after the last."""
        infix, text = set(self.module.infix), source.text
        linker = Linker(self._functions)
        importing = linker.new_module()
        importing.infix = infix

        def importer(name: str, _at: object) -> None:
            linker.use(importing, find_rules(import_of(name, folder).name))

        parser = StatementParser(source, infix)
        heads = {
            each.head.at.start: each.head
            for each in parser.statements(importer)
            if isinstance(each, RuleText)
        }
        refuse(parser.faults)
        statements, done = [], 0
        for tokens in _split(parser.tokens):
            start, end = tokens[0].at.start, tokens[-1].at.end
            head = next((heads[token.at.start] for token in tokens if token.at.start in heads), None)
            word, name = tokens[0].value, str(tokens[1].value)
            if head is not None:
                made = Statement("rule", str(head.value), len(head.parts), text[start:end])
            elif word == "use":
                made = import_of(name, folder)
            elif word == "table":
                made = Statement(word, name, None, _with_path(text[start:end], partial(os.path.join, folder)))
            else:
                title = tokens[2].value if word == "test" else None
                made = Statement("query" if word in VERBS else word, name, title, text[start:end])
            remark = re.compile(r"[ \t]*[%#].*|").match(text, end)
            assert remark is not None
            comment = re.sub(r"\A[ \t]*\n", "", text[done:start]).rstrip(" \t")
            statements.append(made._replace(comment=comment, remark=remark[0]))
            done = remark.end()
        return statements, text[done:].strip()

    def changed(self, statements: Iterable[Statement], closing: str | None = None) -> "Workspace":
        return Workspace(self._functions, statements, self.closing if closing is None else closing)

    def replacing(self, new: Sequence[Statement]) -> list[Statement]:
        """Each takes the place of those of its kind and name, or else goes last."""
        waiting: dict[object, list[Statement]] = {}
        for statement in new:
            waiting.setdefault(statement[:3], []).append(statement)
        replaced, statements = set(waiting), []
        for old in self.statements:
            if old[:3] not in replaced:
                statements.append(old)
            elif old[:3] in waiting:
                first, *others = waiting.pop(old[:3])
                statements += [first._replace(comment=first.comment or old.comment), *others]
        return [*statements, *(statement for statement in new if statement[:3] in waiting)]

    def without(self, name: str) -> list[Statement]:
        """A query's tests go with it."""
        names = {statement.name for statement in self.statements}
        if name not in names:
            raise UsageError(f"nothing here is named `{name}`{suggestion(name, names)}")
        return [statement for statement in self.statements if statement.name != name]

    def asked(self, name: str) -> Asked | None:
        """The text of a named query."""
        for statement in self.statements:
            if statement[:2] == ("query", name):
                verb, _, colon, *_ = tokens_of(statement.text)
                return Asked(verb.value, without_stop(statement.text[colon.at.end :]).strip())
        return None

    def file_text(self, folder: Path) -> str:
        """For a file in this folder, since imports are found from there."""
        lines = []
        for statement in self.statements:
            text = statement.text
            if (
                statement.kind == "use"
                and not os.path.isabs(statement.name)
                and os.path.isfile(statement.name)
            ):
                text = f"use {quoted(os.path.relpath(statement.name, folder))}."
            elif statement.kind == "table":
                text = _with_path(text, partial(os.path.relpath, start=folder))
            lines.append(f"{statement.comment}{text}{statement.remark}\n")
        return "".join(lines) + f"{self.closing}\n" * bool(self.closing)


def _with_path(table: str, moved: Callable[[str], str]) -> str:
    """A table's path is relative to its rule file, and in a workspace to the current folder."""
    source = tokens_of(table)[3]
    if source.kind != "text" or os.path.isabs(source.value):
        return table
    return table[: source.at.start] + quoted(os.path.normpath(moved(source.value))) + table[source.at.end :]


def _split(tokens: list[Token]) -> Iterator[list[Token]]:
    start = 0
    for end, token in enumerate(tokens, 1):
        if token.kind == "stop":
            yield tokens[start:end]
            start = end
