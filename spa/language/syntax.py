"""Rules as they were written, with their places."""

from typing import Any

from spa.deferred import NamedTuple
from spa.language.source import Span


class Node(NamedTuple):
    """A piece of a term. By `kind`, `value` and `parts` are:

    atom, var, text: the spelling        const: a number, True, False or None
    call: the name; the arguments        op: the sign or name; the operands
    chain: `,` `;` or `//`; two or more operands, with a `gap` node for each `->`
    list: whether the last part is a tail; the elements
    repeat: whether it has a comma; the pattern and one or two bounds
    guard: -; the condition              event: -; the type and a `fields` node
    fields: -; `field` nodes, maybe under the op `not`
    field: the name; the test            compare: the sign; two operands
    dotted: a field's name with dots in it, in an expression

    `expressions.py` adds read (a field's name), either, holds (a condition as a value) and function.
    """

    kind: str
    value: Any
    parts: tuple["Node", ...]
    at: Span


class RuleText(NamedTuple):
    head: Node
    body: Node


class ClassText(NamedTuple):
    name: str
    members: Node
    at: Span


class LineText(NamedTuple):
    name: str
    text: str
    is_regex: bool
    at: Span


class Clause(NamedTuple):
    word: str
    value: Any
    at: Span


class FieldText(NamedTuple):
    name: str
    expression: Node
    at: Span


class TopicText(NamedTuple):
    name: str
    template: str
    at: Span


class TableText(NamedTuple):
    name: str
    source: Node
    """A file's name, or an event pattern."""
    clauses: tuple[Clause, ...]
    at: Span


class QueryText(NamedTuple):
    verb: str
    name: str
    pattern: Node
    clauses: tuple[Clause, ...]
    at: Span


class TestText(NamedTuple):
    query: str
    title: str
    events: Node
    expected: Node
    at: Span


Declaration = FieldText | TopicText | TableText
Statement = RuleText | ClassText | LineText | QueryText | TestText | Declaration
