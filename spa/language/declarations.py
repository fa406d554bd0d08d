"""The statements `field`, `topic` and `table`: from tokens to their places in a grammar."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from spa.language.clauses.definition import read_duration
from spa.language.clauses.streams import read_key
from spa.language.expressions import lower_expression
from spa.language.grammar import ComputedField, Grammar
from spa.language.lowering import Lowering
from spa.language.parser import TermParser
from spa.language.program import Query
from spa.language.source import Fault, Span, suggestion
from spa.language.survey import Survey
from spa.language.syntax import Clause, Declaration, FieldText, Node, TableText, TopicText
from spa.language.terms import ANY, NIL, Signature, Term, make_list, split_list

if TYPE_CHECKING:
    from spa.language.tables import LookupTable

DECLARATIONS = ("field", "topic", "table")
FILE_CLAUSES = ("by", "emit")
EVENT_CLAUSES = ("by", "until", "within")


def parse_declaration(parser: TermParser, keyword: str, name: str, at: Span) -> Declaration:
    """From after the colon."""
    if keyword == "field":
        return FieldText(name, parser.expression(commas=True), at)
    if keyword == "topic":
        template = parser.expect("text", 'a template in quotes, such as "home/<room>/temperature"')
        return TopicText(name, template.value, template.at)
    if parser.peek().kind not in ("text", "["):
        raise parser.unexpected("a file's name in quotes, or an event pattern such as [login]")
    source, clauses = parser.term(commas=False), list[Clause]()
    words = FILE_CLAUSES if source.kind == "text" else EVENT_CLAUSES
    while parser.at_word(*words):
        word = parser.take()
        if word.value in (clause.word for clause in clauses):
            raise Fault(word.at, f"`{word.value}` is given twice")
        clauses.append(Clause(word.value, _clause_value(parser, word.value), word.at.to(parser.peek(-1).at)))
    after, kind = parser.peek(), "a file" if source.kind == "text" else "events"
    if after.kind == "atom" and after.at.line == parser.peek(-1).at.line:
        hint = suggestion(after.value, words) or f"; it takes {', '.join(words)}"
        raise Fault(after.at, f"`{after.value}` is not a clause of a table of {kind}{hint}")
    return TableText(name, source, tuple(clauses), at)


def _clause_value(parser: TermParser, word: str) -> object:
    if word == "by":
        return read_key(parser)
    if word == "within":
        return read_duration(parser)
    if word == "until":
        return parser.term(commas=False)
    if parser.peek().kind not in ("atom", "text"):
        raise parser.unexpected("the type of the rows' events, as in `emit expected`")
    return parser.take().value


def terms_written(nodes: Iterable[Node]) -> set[Signature]:
    """The calls that stand outside guards and field tests, where no function is meant."""
    found, waiting = set(), list(nodes)
    while waiting:
        node = waiting.pop()
        if node.kind == "call":
            found.add((node.value, len(node.parts)))
        waiting += () if node.kind in ("guard", "fields") else node.parts
    return found


class Declarer:
    """Takes one file's declarations. Names come first, since any statement may use a later one."""

    def __init__(self, grammar: Grammar, lowering: Callable[[], Lowering], folder: Path) -> None:
        self._grammar = grammar
        self._lowering = lowering
        self._folder = folder

    def name(self, text: Declaration) -> None:
        if isinstance(text, FieldText):
            self._name_field(text)
        elif isinstance(text, TableText):
            self._name_table(text)

    def define(self, text: Declaration) -> None:
        if isinstance(text, FieldText):
            term = lower_expression(text.expression, self._lowering())
            self._grammar.fields[text.name] = ComputedField(term, text.at)
        elif isinstance(text, TopicText):
            self._define_topic(text)
        elif text.source.kind == "text":
            self._define_file(self._grammar.tables[text.name], text)
        else:
            self._define_events(self._grammar.tables[text.name], text)

    def _name_field(self, text: FieldText) -> None:
        earlier = self._grammar.fields.get(text.name)
        if earlier and earlier.at.source == text.at.source:
            raise Fault(text.at, f"field `{text.name}` is already defined on line {earlier.at.line}")
        if text.name in ("type", "time"):
            option = f"--{text.name}-field"
            raise Fault(text.at, f"`{text.name}` cannot be computed; choose another name, or give {option}")
        self._grammar.fields[text.name] = ComputedField(None, text.at)

    def _name_table(self, text: TableText) -> None:
        from spa.language.tables import LookupTable

        if earlier := self._grammar.tables.get(text.name):
            raise Fault(text.at, f"a table `{text.name}` already stands at {earlier.at}")
        if not text.name.isidentifier() or text.name[0].isupper() or text.name[0] == "_":
            raise Fault(text.at, "a table's name is one word, and begins with a small letter")
        by = next((clause.value for clause in text.clauses if clause.word == "by"), ())
        table = self._grammar.tables[text.name] = LookupTable(text.name, by, text.at)
        if text.source.kind == "text":
            table.path, table.written = self._folder / text.source.value, text.source.value

    def _define_topic(self, text: TopicText) -> None:
        from spa.language.topics import TopicRule

        try:
            rule = TopicRule(text.name, text.template)
        except ValueError as error:
            raise Fault(text.at, str(error)) from None
        # A file's own rules come before those that it has imported.
        own = sum(at.source == text.at.source for at in self._grammar.topics.values())
        ordered = list(self._grammar.topics.items())
        self._grammar.topics = dict([*ordered[:own], (rule, text.at), *ordered[own:]])

    def _define_file(self, table: "LookupTable", text: TableText) -> None:
        table.at = text.source.at
        for clause in text.clauses:
            if clause.word == "by" and any(len(names) > 1 for names in table.by):
                raise Fault(clause.at, "a file's key names each field once, without `;`")
            if clause.word == "emit" and not table.by:
                raise Fault(clause.at, "`emit` needs a file with a header, and `by` to name its key's field")
            if clause.word == "emit":
                table.emits = clause.value
        table.data = table.read_file()

    def _define_events(self, table: "LookupTable", text: TableText) -> None:
        clauses = {clause.word: clause.value for clause in text.clauses}
        table.events = self._one_event(text.source, "a table")
        tests = [table.events]
        if "until" in clauses:
            table.until = self._one_event(clauses["until"], "`until`")
            tests.append(table.until)
        pattern = make_list([(";", *tests) if len(tests) > 1 else tests[0]])
        query = table.query = Query("table", f"table {table.name}", pattern, self._grammar, text.at)
        query.by, query.fills = table.by, table
        query.within = clauses.get("within")
        survey = Survey(self._grammar, text.source.at)
        survey.run(pattern)
        if survey.faults:
            raise survey.faults[0]
        query.needs = survey.needs()

    def _one_event(self, node: Node, taker: str) -> Term:
        elements, tail = split_list(self._lowering().whole(node))
        if len(elements) != 1 or tail != NIL:
            fix = "; for a duration write `within`" if node.kind == "const" else ""
            raise Fault(node.at, f"{taker} takes one event pattern in brackets, such as [a ; b]{fix}")
        return "null" if elements[0] is None else ("$all", ANY) if elements[0] is ANY else elements[0]
