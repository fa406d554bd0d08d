"""A query while its clauses are built, and the aggregates that they call."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from spa.language.builtins import FUNCTION_ARITIES, RESERVED_AGGREGATES
from spa.language.expressions import lower_expression
from spa.language.lowering import Lowering
from spa.language.program import ELAPSED, Aggregate, Measure, Query
from spa.language.source import Fault, suggestion
from spa.language.syntax import Clause, Node
from spa.language.terms import NIL, Term, is_number, split_list

if TYPE_CHECKING:
    from spa.aggregates.aggregator import Aggregator


def known_aggregates() -> "dict[str, type[Aggregator]]":
    """Most queries call none, and so do not load them."""
    from spa.aggregates import AGGREGATES

    return AGGREGATES


def nodes_in(node: Node) -> list[Node]:
    nodes = [node]
    for each in nodes:
        nodes += each.parts
    return nodes


class Draft:
    def __init__(self, query: Query, lowering: Lowering, clauses: Sequence[Clause]) -> None:
        self.query = query
        self.lowering = lowering
        self.written = {clause.word: clause for clause in clauses}
        self.variables = [var.name for var in query.variables]
        self.aggregates: dict[str, Aggregate] = {}
        self.measures: dict[str, Measure] = {}
        self.names: dict[str, Node] = {}
        """What each name of `with` stands for."""
        self.awaited: list[Term] = []
        """Event patterns of the clauses."""

    @property
    def has_aggregates(self) -> bool:
        """Whether several matches go into each report."""
        return self.query.verb == "count" or "having" in self.written

    def one_event(self, node: Node, word: str) -> Term:
        elements, tail = split_list(self.lowering.whole(node))
        if len(elements) != 1 or tail != NIL:
            raise Fault(node.at, f"`{word}` takes one event pattern in brackets, such as [a ; b]")
        return "null" if elements[0] is None else elements[0]

    def measure(self, name: str, node: Node, is_shown: bool, in_having: bool = False) -> Node:
        """Adds a value that each report can use. Gives its expression, with variables for the aggregates."""
        self.lowering.whole(node, lambda _: None)  # It refuses what nests too deep.
        expression = self.resolved(node, in_having)
        known = self.measures.get(name)
        is_shown |= known is not None and known.is_shown
        self.measures[name] = Measure(name, self.lowering.value(expression), is_shown)
        return expression

    def resolved(self, node: Node, in_having: bool = False, in_emit: bool = False) -> Node:
        """The node with a variable in place of each aggregate, and of each name that `with` gave."""
        if self.is_aggregate(node, in_having):
            return Node("var", self._aggregate(node).text, (), node.at)
        if node.kind == "var":
            return self.names.get(node.value) or self._variable(node)
        if node.kind == "dotted" and in_having:
            return node._replace(kind="text")
        if node.kind == "call" and node.value == "elapsed" and self._is_free(node):
            raise Fault(
                node.at, "`elapsed()` is of one match, so it stands in an aggregate: `max(elapsed())`"
            )
        if not in_emit:
            self._refuse_slips(node, in_having)
        return node._replace(parts=tuple(self.resolved(part, in_having, in_emit) for part in node.parts))

    def is_aggregate(self, node: Node, in_having: bool = False) -> bool:
        if node.kind != "call" or node.value not in known_aggregates():
            return False
        if node.value in RESERVED_AGGREGATES and len(node.parts) > 1:
            return node.value not in FUNCTION_ARITIES and self._is_free(node)
        if in_having and node.value in RESERVED_AGGREGATES:
            return True
        return self._is_free(node) and (self.has_aggregates or node.value not in FUNCTION_ARITIES)

    def _is_free(self, call: Node) -> bool:
        """A user's own function or rule of the same name wins."""
        if call.value in self.lowering.host_functions:
            return False
        name = self.lowering.scope.get((call.value, len(call.parts)), "")
        return all(rule.in_library for rule in self.query.grammar.rules.get((name, len(call.parts)), ()))

    def _refuse_slips(self, node: Node, in_having: bool) -> None:
        is_unknown = node.kind == "call" and node.value not in FUNCTION_ARITIES and self._is_free(node)
        if is_unknown and (hint := suggestion(node.value, known_aggregates())):
            raise Fault(node.at, f"there is no aggregate `{node.value}`{hint}")
        if node.kind == "atom" and node.value in (RESERVED_AGGREGATES if in_having else known_aggregates()):
            raise Fault(node.at, f"an aggregate is a call: `{_example(node.value)}`")

    def _variable(self, node: Node) -> Node:
        name = node.value
        if name not in self.variables:
            hint = suggestion(name, [*self.names, *self.variables]) if self.names else ""
            raise Fault(node.at, f"`{name}` is not a variable of the pattern{hint}")
        if self.query.verb == "count" and (name,) not in (self.query.per or ()):
            raise Fault(
                node.at,
                f"`{name}` may differ among the matches counted; write `last({name})` or `per {name}`",
            )
        return node

    def _aggregate(self, call: Node) -> Aggregate:
        if not self.has_aggregates:
            cure = "add `having`, as in `having count() >= 3`, or make it a `count`"
            raise Fault(call.at, f"`{call.value}` is an aggregate, and this report is of one match; {cure}")
        kind, subject = known_aggregates()[call.value], call.parts[0] if call.parts else None
        is_simple = subject is not None and subject.kind in ("var", "atom", "text", "dotted")
        text = " ".join(call.at.text.split())
        if len(call.parts) == is_simple:
            text = f"{call.value}({subject.value if subject else ''})"
        if text in self.aggregates:
            return self.aggregates[text]
        from spa.aggregates.aggregator import MATCHES

        aggregate = Aggregate(text, call.value, self.lowering.variable(Node("var", text, (), call.at)))
        if kind.takes == MATCHES:
            aggregate = aggregate._replace(test=self._test(call))
        elif subject is None or len(call.parts) != 1 + bool(kind.parameter):
            wanted = "a variable or a field" + " and a second argument" * bool(kind.parameter)
            raise Fault(call.at, f"`{call.value}` takes {wanted}, as in `{_example(call.value)}`")
        else:
            aggregate = self._with_subject(aggregate, subject)
            if kind.parameter:
                aggregate = aggregate._replace(parameter=self._parameter(call))
        self.aggregates[text] = aggregate
        return aggregate

    def _test(self, call: Node) -> Term:
        if not call.parts:
            return None
        if len(call.parts) > 1 or call.parts[0].kind != "list":
            example = f"{call.value}([_{{status: >= 500}}])"
            raise Fault(call.at, f"`{call.value}` takes no argument, or an event pattern: `{example}`")
        for node in nodes_in(call):
            if node.kind == "var" and node.value in self.variables:
                raise Fault(
                    node.at, f"`{node.value}` is the pattern's, and `{call.value}` tests one event alone"
                )
        self.awaited.append(("not", test := self.one_event(call.parts[0], call.value)))
        return test

    def _with_subject(self, aggregate: Aggregate, subject: Node) -> Aggregate:
        if subject.kind in ("atom", "text", "dotted"):
            return aggregate._replace(field=subject.value)
        if subject.kind == "var" and subject.value in self.variables:
            return aggregate._replace(variable=subject.value)
        if subject.kind == "var":
            cure = f'for a field write "{subject.value}"'
            raise Fault(subject.at, f"`{subject.value}` is not a variable of the pattern; {cure}")

        def marked(node: Node) -> Node:
            if node.kind == "call" and node.value == "elapsed" and not node.parts and self._is_free(node):
                return Node("var", ELAPSED.name, (), node.at)
            if self.is_aggregate(node) and node.value not in FUNCTION_ARITIES:
                raise Fault(node.at, "an aggregate cannot stand inside another; `emit` it to a second query")
            return node._replace(parts=tuple(map(marked, node.parts)))

        self.lowering.variables[ELAPSED.name] = ELAPSED
        term = lower_expression(marked(subject), self.lowering, [*self.variables, ELAPSED.name])
        if term is None:
            raise Fault(subject.at, f"`{aggregate.function}` takes a variable, a field or an expression")
        return aggregate._replace(expression=term)

    def _parameter(self, call: Node) -> Any:
        def spelled(node: Node) -> Any:
            node = (self.lowering.constant(node) if node.kind == "atom" else None) or node
            if node.kind == "list" and not node.value and all(part.kind != "list" for part in node.parts):
                return tuple(map(spelled, node.parts))
            if node.kind != "const" or not is_number(node.value):
                raise ValueError("a constant here")
            return node.value

        try:
            return known_aggregates()[call.value].checked(spelled(call.parts[1]))
        except ValueError as wanted:
            message = f"`{call.value}` takes {wanted}, as in `{_example(call.value)}`"
            raise Fault(call.parts[1].at, message) from None


def _example(name: str) -> str:
    from spa.aggregates.aggregator import MATCHES

    kind = known_aggregates()[name]
    return f"{name}({'' if kind.takes == MATCHES else 'field'}{kind.parameter and ', '}{kind.parameter})"
