"""The `say` clause: literal text, and placeholders such as `{user}`, `{Mean:.1f}` and `{max(bytes)}`."""

import re
from collections.abc import Iterator

from spa.language.clauses.definition import ALL_VERBS, ClauseDefinition
from spa.language.clauses.draft import Draft, known_aggregates
from spa.language.parser import RESERVED_CLAUSES, TermParser
from spa.language.program import Message, Placeholder
from spa.language.source import Fault, RuleSource, Span, nearest
from spa.language.syntax import Clause
from spa.language.tokens import tokenize

PLACEHOLDER = r"\{\{|\}\}|\{(count\(\[(?:[^{}]|\{[^{}]*\})+|[^{}]+)\}"
FORMAT = r"(?:.?[<>^])?\+?0?[0-9]{0,3},?(?:d|(?:\.[0-9]{1,2})?[efg%]?)"
FORMATS = "a format reads .1f, .0%, ,d or >8"


def _build_message(clause: Clause, draft: Draft) -> Message:
    template, done = clause.value, 0
    parts: list[str | Placeholder] = []
    faults: list[Fault] = []
    for found in re.finditer(PLACEHOLDER, template):
        parts.append(template[done : found.start()])
        done = found.end()
        if found[1] is None:
            parts.append(found[0][0])
            continue
        text = found[1].strip()
        name, colon, format = text.rpartition(":")
        is_formatted = colon and name and format and re.fullmatch(FORMAT, format)
        parts.append(each := Placeholder(text, *((name.strip(), format) if is_formatted else (text, ""))))
        faults += [Fault(_place(clause.at, found[0]), why) for why in _obstacles(each, draft)]
    # With the reserved clauses alone, braces that nothing fills have always been plain text.
    is_lenient = set(draft.written) <= set(RESERVED_CLAUSES)
    if faults and (
        not is_lenient or (draft.query.verb == "count" and {"having", "emit"} & set(draft.written))
    ):
        raise faults[0]
    return Message(tuple(filter(None, [*parts, template[done:]])), tuple(faults))


def _place(clause: Span, placeholder: str) -> Span:
    start = clause.source.text.find(placeholder, clause.start, clause.end)
    return clause if start < 0 else Span(clause.source, start, start + len(placeholder))


def _obstacles(placeholder: Placeholder, draft: Draft) -> Iterator[str]:
    """Why it can never be filled. An aggregate in it becomes one of the query's."""
    query, name = draft.query, placeholder.name
    known = [*draft.measures, *(names[0] for names in query.report_key)]
    known += ["count"] if query.verb == "count" else draft.variables
    if name in known:
        return
    start, colon, format = name.rpartition(":")
    called = re.search(rf"\b({'|'.join(known_aggregates())}|elapsed)\(", name)
    uses_names = draft.names.keys() & set(re.findall(r"\w+", start or name))
    lead = f"`say` can never fill {{{placeholder.text}}}"
    if colon and (start in known or (called and start.endswith(")") and "]" not in format)):
        yield f"{lead}: `{format}` is no format; {FORMATS}"
    elif called or uses_names:
        aggregates = dict(draft.aggregates)
        try:
            parser = TermParser(list(tokenize(RuleSource("", name))), set())
            node = parser.expression()
            parser.expect("end", "an operator")
            if not draft.has_aggregates:
                raise Fault(node.at, "an aggregate needs several matches; add `having`, or make it a `count`")
            draft.measure(name, node, is_shown=False)
        except Fault as fault:
            draft.aggregates = aggregates
            yield f"{lead}: {fault.message}"
    elif query.verb == "count":
        close = nearest(name, known)
        is_plain = name.replace(".", "_").isidentifier()
        cure = f"write {{last({name})}}, or `per {name}`" if is_plain else "a plain brace is written twice"
        yield f"{lead}: a count has only its key and its values; " + (
            f"did you mean {{{close}}}?" if close else cure
        )
    elif name[:1].isupper() and (close := nearest(name, draft.names)):
        yield f'{lead}; did you mean {{{close}}}? For a field write {{last("{name}")}}'


SAY = ClauseDefinition(
    "say", ALL_VERBS, lambda parser: parser.expect("text", "the message in quotes").value, _build_message
)
