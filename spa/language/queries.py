"""A query's text to a checked Query."""

import re

from spa.events import SECOND
from spa.language.builtins import AGGREGATES, FUNCTION_ARITIES
from spa.language.grammar import Grammar
from spa.language.lowering import Lowering
from spa.language.program import Aggregate, Emit, Having, Query
from spa.language.source import Fault, suggestion
from spa.language.survey import Survey
from spa.language.syntax import Clause, Node, QueryText
from spa.language.terms import ANY, NIL, Term, Var, functor, is_number, split_list, subterms

COMMON = ("by", "over", "within", "say")
CLAUSES = {
    "match": (*COMMON, "overlapping", "having", "cooldown", "emit"),
    "count": (*COMMON, "overlapping", "every"),
    "check": (*COMMON, "resume"),
}
PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]+)\}")


def build_query(text: QueryText, lowering: Lowering, grammar: Grammar, faults: list[Fault]) -> Query:
    query = Query(text.verb, text.name, lowering.whole(text.pattern), grammar, text.at)
    query.variables = tuple(lowering.variables.values())
    seen: set[str] = set()
    for clause in text.clauses:
        if clause.word not in CLAUSES[text.verb]:
            fitting = ", ".join(CLAUSES[text.verb])
            raise Fault(clause.at, f"`{clause.word}` has no meaning for `{text.verb}`, which takes {fitting}")
        if clause.word in seen:
            raise Fault(clause.at, f"`{clause.word}` is given twice")
        seen.add(clause.word)
        setattr(query, clause.word, _clause_value(clause, query, lowering))
    _settle_pattern(query, text)
    survey = Survey(grammar, text.pattern.at)
    if query.over is not None:
        survey.element(query.over)
    survey.run(query.pattern)
    faults += survey.faults
    query.needs = survey.needs()
    if query.having:
        query.having = query.having._replace(window=query.within)
    if query.within is not None and (query.verb == "check" or query.needs.look_ahead):
        # The clause drops an attempt when its window closes, but what it waits to see may come later.
        query.pattern, query.within = ("within", query.pattern, query.within / SECOND), None
        query.needs = query.needs._replace(time=True)
    return query


def _settle_pattern(query: Query, text: QueryText) -> None:
    pattern = query.pattern
    if query.verb == "check" and functor(pattern) == "linearizable" and len(pattern) == 2:
        query.is_history, query.pattern = True, pattern[1]
        for clause in text.clauses:
            if clause.word in ("within", "resume"):
                raise Fault(clause.at, f"`{clause.word}` has no meaning for `linearizable`")
    elif query.verb != "check" and query.having is None:
        # A window around the whole pattern is cheaper as a clause, where attempts share it.
        while (
            functor(pattern) == "within"
            and len(pattern) == 3
            and is_number(pattern[2])
            and 0 <= pattern[2] < 1e10
        ):
            window = round(pattern[2] * SECOND)
            query.within = window if query.within is None else min(window, query.within)
            query.pattern = pattern = pattern[1]


def _clause_value(clause: Clause, query: Query, lowering: Lowering) -> object:
    match clause.word:
        case "within" | "cooldown" | "every":
            if clause.word == "every" and round(clause.value * SECOND) == 0:
                raise Fault(clause.at, "`every` needs a period above 0")
            return round(clause.value * SECOND)
        case "over":
            elements, tail = split_list(lowering.whole(clause.value))
            if len(elements) != 1 or tail != NIL:
                raise Fault(clause.value.at, "`over` takes one event pattern in brackets, such as [a ; b]")
            return "null" if elements[0] is None else elements[0]
        case "say":
            return _message(clause.value)
        case "having":
            return _having(clause.value, query, lowering)
        case "emit":
            return _emit(clause.value, query, lowering)
    return clause.value


def _message(template: str) -> tuple[str, ...]:
    parts, done = [""], 0
    for found in PLACEHOLDER.finditer(template):
        parts[-1] += template[done : found.start()]
        if found[1] is None:
            parts[-1] += found[0][0]
        else:
            parts += [found[1].strip(), ""]
        done = found.end()
    parts[-1] += template[done:]
    return tuple(parts)


def _having(condition: Node, query: Query, lowering: Lowering) -> Having:
    aggregates: dict[str, Aggregate] = {}

    def replaced(node: Node) -> Node:
        if node.kind == "call" and node.value in AGGREGATES and len(node.parts) < 2:
            aggregate = _aggregate(node, query)
            aggregates[aggregate.text] = aggregate
            return Node("var", aggregate.text, (), node.at)
        is_unknown = node.value not in lowering.host_functions and node.value not in FUNCTION_ARITIES
        if node.kind == "call" and is_unknown and (hint := suggestion(node.value, AGGREGATES)):
            raise Fault(node.at, f"there is no aggregate `{node.value}`{hint}")
        if node.kind == "atom" and node.value in AGGREGATES:
            raise Fault(
                node.at, f"an aggregate is a call: `{node.value}({'' if node.value == 'count' else 'field'})`"
            )
        if node.kind == "var" and node.value not in (var.name for var in query.variables):
            raise Fault(node.at, f"`{node.value}` is not a variable of the pattern")
        return node._replace(parts=tuple(map(replaced, node.parts)))

    term = lowering.whole(condition, lambda node: lowering.condition(replaced(node)))
    return Having(term, tuple(aggregates.values()), tuple(lowering.variables[text] for text in aggregates))


def _aggregate(call: Node, query: Query) -> Aggregate:
    if (call.value == "count") != (not call.parts):
        wanted = "no argument" if call.parts else "a variable or a field"
        raise Fault(call.at, f"`{call.value}` takes {wanted}")
    if not call.parts:
        return Aggregate("count()", "count", None, None)
    [subject] = call.parts
    if subject.kind not in ("var", "atom", "text"):
        raise Fault(subject.at, f"`{call.value}` takes a variable or a field")
    text = f"{call.value}({subject.value})"
    if subject.kind != "var":
        return Aggregate(text, call.value, None, subject.value)
    if subject.value not in (var.name for var in query.variables):
        raise Fault(
            subject.at,
            f'`{subject.value}` is not a variable of the pattern; for a field write "{subject.value}"',
        )
    return Aggregate(text, call.value, subject.value, None)


def _emit(node: Node, query: Query, lowering: Lowering) -> Emit:
    kind, fields = (node.parts[0], node.parts[1].parts) if node.kind == "event" else (node, ())
    if kind.kind not in ("atom", "text"):
        raise Fault(node.at, "`emit` takes an event, as in `emit burst{user: U}`")
    values: list[tuple[str, Term]] = []
    for field in fields:
        if (
            field.kind != "field"
            or field.parts[0].kind in ("compare", "chain")
            or field.value in ("type", "time")
        ):
            raise Fault(field.at, "an emitted field is a name, other than `type` and `time`, and a value")
        value = lowering.whole(field.parts[0], lambda part: lowering.value(part, constructors=True))
        for part in subterms(value):
            if part is ANY or (type(part) is Var and part not in query.variables):
                raise Fault(field.parts[0].at, f"`{part.name}` is not a variable of the pattern")
        values.append((field.value, value))
    return Emit(kind.value, tuple(values))


def refuse_emit_cycles(queries: list[Query], faults: list[Fault]) -> None:
    from graphlib import CycleError, TopologicalSorter

    emitters = [(query, query.emit.type) for query in queries if query.emit]
    feeds = {query: [other for other, kind in emitters if kind in query.needs.types] for query, _ in emitters}
    try:
        TopologicalSorter(feeds).prepare()
    except CycleError as error:
        cycle = error.args[1]
        faults.append(
            Fault(cycle[0].at, f"`emit` makes a cycle: {' -> '.join(query.name for query in cycle)}")
        )
