"""`with` and `having`: the values of several matches, and a condition on them."""

from spa.deferred import NamedTuple
from spa.language.clauses.definition import MATCH_AND_COUNT, ClauseDefinition
from spa.language.clauses.draft import Draft, known_aggregates, nodes_in
from spa.language.parser import TermParser
from spa.language.program import Having
from spa.language.source import Fault
from spa.language.syntax import Clause, Node

LARGEST_VALUE = 200
"""In parts, once the names in it are spelled out."""


class NamedValue(NamedTuple):
    expression: Node
    name: Node | None


def _read_values(parser: TermParser) -> list[NamedValue]:
    values = []
    while True:
        expression, name = parser.expression(), None
        if parser.at_word("as"):
            parser.take()
            token = parser.peek()
            if token.kind == "atom":
                raise Fault(token.at, f"a name is a variable, so it has a capital: `{token.value.title()}`")
            parser.expect("var", "a name with a capital, as in `as Mean`")
            name = Node("var", token.value, (), token.at)
        values.append(NamedValue(expression, name))
        if not parser.accept(","):
            return values


def _build_values(clause: Clause, draft: Draft) -> bool:
    if not draft.has_aggregates:
        raise Fault(clause.at, "`with` needs several matches to a report; add `having`, or make it a `count`")
    for node, name in clause.value:
        if name and (name.value == "_" or name.value in draft.variables or name.value in draft.names):
            raise Fault(name.at, f"the name `{name.value}` is taken; choose another")
        if not any(draft.is_aggregate(part) or part.kind == "var" for part in nodes_in(node)):
            draft.lowering.whole(node, lambda whole: draft.lowering.value(draft.resolved(whole)))
            raise Fault(node.at, f"`with` takes aggregates, such as `last({node.at.text})`")
        text = draft.resolved(node).value if draft.is_aggregate(node) else " ".join(node.at.text.split())
        # As with any variable, a name that begins with `_` stays out of reports.
        expression = draft.measure(name.value if name else text, node, not name or name.value[0] != "_")
        if len(nodes_in(expression)) > LARGEST_VALUE:
            raise Fault(node.at, f"with its names spelled out, this value has over {LARGEST_VALUE} parts")
        if name:
            draft.names[name.value] = expression
    return True


def _build_having(clause: Clause, draft: Draft) -> Having:
    lowering, is_count = draft.lowering, draft.query.verb == "count"
    if is_count or draft.names:
        _refuse_bare_fields(clause.value, draft)
    condition = lowering.whole(
        clause.value, lambda whole: lowering.condition(draft.resolved(whole, in_having=True))
    )
    for call in _calls(clause.value, draft):
        slot = draft.resolved(call, in_having=True)
        if slot.value != "count()" or not is_count:
            draft.measure(slot.value, call, is_shown=True, in_having=True)
    return Having(condition)


def _refuse_bare_fields(condition: Node, draft: Draft) -> None:
    """Outside an aggregate a bare name is text, so `bytes > 100` would never hold, and never say so."""
    waiting = [condition]
    while waiting:
        node = waiting.pop()
        waiting += () if draft.is_aggregate(node, in_having=True) else node.parts
        is_equality = node.kind == "compare" and node.value in ("=", "!=")
        if node.kind != "compare" and (node.kind != "op" or node.value == "not"):
            continue
        for place, name in enumerate(node.parts):
            is_bare = name.kind in ("atom", "dotted") and not draft.lowering.constant(name)
            if not is_bare or name.value in known_aggregates() or (node.value in ("in", "~") and place):
                continue
            if close := next((each for each in draft.names if each.lower() == name.value.lower()), None):
                raise Fault(name.at, f"`{name.value}` is plain text here; did you mean `{close}`?")
            if not is_equality or node.parts[1 - place].kind not in ("call", "var"):
                cure = f"write `{'last' if node.value in ('=', '!=', 'in', '~') else 'sum'}({name.value})`"
                raise Fault(
                    name.at, f"`{name.value}` is plain text here, and no field; {cure}, or another aggregate"
                )


def _calls(node: Node, draft: Draft) -> list[Node]:
    if draft.is_aggregate(node, in_having=True):
        return [node]
    return [call for part in node.parts for call in _calls(part, draft)]


WITH = ClauseDefinition("with", MATCH_AND_COUNT, _read_values, _build_values, takes="aggregate")
HAVING = ClauseDefinition(
    "having", MATCH_AND_COUNT, lambda parser: parser.expression(commas=True), _build_having, takes="aggregate"
)
