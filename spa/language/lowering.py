"""Syntax to terms: names are resolved, sugar is removed and constants are checked."""

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from spa.language.builtins import FUNCTION_ARITIES, UNRESERVED_ARITIES
from spa.language.calls import check_constants, check_regex, unknown_function, wrong_arity
from spa.language.source import Fault, Span, suggestion
from spa.language.syntax import Node
from spa.language.terms import (
    ANY,
    CONS,
    END_OF_FILE,
    FALSE,
    GAP,
    NEW,
    NIL,
    TRUE,
    Const,
    Signature,
    Term,
    Var,
    functor,
    is_atom,
    is_number,
    make_list,
    plain,
    subterms,
)

if TYPE_CHECKING:
    from spa.language.tables import LookupTable

MAX_TERM_DEPTH = 120
MAX_COUNT = 1_000_000
LONG_LIST = 24
LONG_CHAIN = 8
INSIDE_TEXT = "to look inside text, use `contains` or `~`"
HOLD_TERMS = ("append", "insert", "remove", "contains", "put")
NAMED_LIST = (
    'a rule can name one, as in `admins => [root, admin].`, or a table: `table admins: "admins.txt".`'
)


class Lowering:
    """Lowers the parts of one statement, which share their variables."""

    def __init__(
        self,
        scope: Mapping[Signature, str],
        classes: Container[str],
        host_functions: Container[str],
        places: dict[int, tuple[Term, Span]],
        constants: Mapping[str, Node] | None = None,
    ) -> None:
        self.scope = scope
        self.classes = classes
        self.host_functions = host_functions
        self.places = places
        self.constants = constants or {}
        """The numbers and lists that rules such as `limit => 5.` name, by the rules' functors."""
        self.variables: dict[str, Var] = {}
        self.constructors: Container[Signature] = ()
        """The calls that stand in the rules outside guards and field tests, and so may be terms."""
        self.tables: Mapping[str, LookupTable] = {}
        self.computed_fields: Container[str] = ()
        self.in_head = False
        self._uses: Counter[str] = Counter()
        """How often each variable has been written. One that stands only under a `not` is local to it."""

    def whole(self, node: Node, lower: Callable[[Node], Term] | None = None) -> Term:
        level = [node]
        for _ in range(MAX_TERM_DEPTH):
            if not (level := [part for each in level for part in each.parts]):
                break
        else:
            raise Fault(node.at, f"this term nests more than {MAX_TERM_DEPTH} deep; name a part as a rule")
        self._uses += _variable_uses(node)
        return (lower or self.term)(node)

    def head(self, node: Node) -> Term:
        self.in_head = True
        head = self.whole(node)
        self.in_head = False
        return head

    def term(self, node: Node) -> Term:
        """A pattern, an event pattern or data: which of them is decided where it is used."""
        term = self._term(node)
        if type(term) is tuple and term is not NIL:
            self.places[id(term)] = (term, node.at)
        return term

    def _term(self, node: Node) -> Term:
        match node.kind:
            case "var":
                return self.variable(node)
            case "text":
                return node.value
            case "const":
                return TRUE if node.value is True else FALSE if node.value is False else node.value
            case "list":
                return self._list(node, self.term, as_data=False)
            case "chain":
                return self._chain(node)
            case "repeat":
                return self._repetition(node)
            case "guard":
                return ("$guard", self.condition(node.parts[0]))
            case "event":
                return self._event(node)
            case "fields":
                return self.fields(node)
            case "dotted":
                raise Fault(node.at, f'a name with dots is a field; as text it reads "{node.value}"')
            case "compare":
                raise Fault(node.at, "a comparison stands in a guard's braces, as in {X > 5}")
        name = self.scope.get((node.value, len(node.parts)))
        parts = [self.term(part) for part in node.parts]
        if name is not None and node.kind == "call" and not self.in_head:
            if name == "times" and is_number(parts[0]) and parts[0] > MAX_COUNT:
                _check_count(parts[0], node.parts[0])
            parts = [NEW if part is ANY else part for part in parts]
        return (name or node.value, *parts)

    def variable(self, node: Node) -> Term:
        if node.value == "_":
            return ANY
        if node.value not in self.variables:
            self.variables[node.value] = Var(node.value, node.at)
        return self.variables[node.value]

    def _chain(self, node: Node) -> Term:
        name, arrow = self.scope[node.value, 2], self.scope["->", 2]
        parts = [GAP if part.kind == "gap" else self.term(part) for part in node.parts]
        if name == ",":
            _put_no_prior_first(parts)
            if self.tables:
                _put_table_reads_after_events(parts)
        if arrow != "->" and GAP in parts:
            at = parts.index(GAP)
            after = self._chain(node._replace(parts=node.parts[at + 1 :]))
            parts[at - 1 :] = [(arrow, parts[at - 1], after)]
        return chain(name, parts)

    def _list(self, node: Node, lower: Callable[[Node], Term], as_data: bool) -> Term:
        elements = [lower(part) for part in node.parts]
        tail = elements.pop() if node.value else NIL
        if len(elements) <= LONG_LIST:
            return make_list(elements, tail)
        special = (self.classes, END_OF_FILE)
        values = [
            plain(e[0]) if is_atom(e) and not any(plain(e[0]) in s for s in special) else e for e in elements
        ]
        if tail is NIL and all(
            type(each) in (str, int, float) or each in (None, TRUE, FALSE) for each in values
        ):
            return Const(tuple(values))
        # Pieces keep the term shallow.
        pieces = [make_list(elements[at : at + LONG_LIST]) for at in range(0, len(elements), LONG_LIST)]
        return ("$fn", "concat", *pieces, tail) if as_data else chain(",", [*pieces, tail])

    def _repetition(self, node: Node) -> Term:
        pattern, *bounds = (self.term(part) for part in node.parts)
        for bound, written in zip(bounds, node.parts[1:], strict=True):
            _check_count(bound, written)
        least = ("$exactly" if node.value or is_number(bounds[0]) else "$stretch", pattern, bounds[0])
        if not node.value:
            return least
        if len(bounds) == 1:
            return (",", least, ("*", pattern))
        if not all(map(is_number, bounds)):
            in_order = ("$guard", ("$compare", "<=", *bounds))
            return chain(",", [in_order, least, ("$up_to", pattern, ("-", bounds[1], bounds[0]))])
        if bounds[1] < bounds[0]:
            raise Fault(node.parts[2].at, f"the least count comes first: {{{bounds[1]},{bounds[0]}}}")
        return (",", least, ("$up_to", pattern, bounds[1] - bounds[0]))

    def _event(self, node: Node) -> Term:
        base, fields = node.parts
        if base.kind == "list":
            raise Fault(fields.at, "field tests stand inside the square brackets, as in [login{user: U}]")
        return ("$event", self.term(base), self.fields(fields))

    def fields(self, node: Node) -> Term:
        return ("$fields", *map(self._field, node.parts))

    def _field(self, node: Node) -> Term:
        if node.kind == "op":
            return ("not", self._field(node.parts[0]))
        return ("$field", node.value, self._test(node.parts[0], node.value))

    def _test(self, node: Node, field: str) -> Term:
        if node.kind == "chain" and node.value == ";":
            return chain(";", [self._test(part, field) for part in node.parts])
        if node.kind == "compare" and node.value == "in" and self.names_table(node.parts[1]):
            return self._in_table(node, field in self.computed_fields)
        if node.kind == "call" and node.value in ("items", "leaves") and len(node.parts) == 1:
            return ("$" + node.value, self.term(node.parts[0]))
        return self.condition(node) if node.kind == "compare" else self.value(node, constructors=True)

    def condition(self, node: Node) -> Term:
        if node.kind == "chain" and node.value != "//":
            return chain(node.value, [self.condition(part) for part in node.parts])
        if node.kind == "op" and node.value == "not":
            inner, inside = self.condition(node.parts[0]), _variable_uses(node)
            own = [self.variables[name] for name, uses in inside.items() if uses == self._uses[name]]
            return ("not", ("$local", inner, *own) if own else inner)
        if node.kind == "compare" and node.value == "in" and self.names_table(node.parts[1]):
            return self._in_table(node, False)
        if node.kind == "compare":
            # No compound term equals a scalar, so a call beside one can only be meant as a function.
            has_scalar = any(part.kind in ("const", "text", "atom") for part in node.parts)
            left, right = (
                self.value(part, node.value in ("=", "!=") and not (has_scalar and part.kind == "call"))
                for part in node.parts
            )
            if node.value == "~" and type(right) is str:
                check_regex(right, node.parts[1])
            if node.value == "in" and (type(right) in (str, int, float) or right in (None, TRUE, FALSE)):
                hint = INSIDE_TEXT if node.parts[1].kind == "text" else NAMED_LIST
                if close := suggestion(str(right), self.tables):
                    raise Fault(node.parts[1].at, f"there is no table `{right}`{close}")
                raise Fault(
                    node.parts[1].at, f'`in` takes a list such as [a, b], or cidr("10.0.0.0/8"); {hint}'
                )
            return ("$compare", node.value, left, right)
        if node.kind in ("call", "var", "read", "function") or (
            node.kind == "const" and type(node.value) is bool
        ):
            return self.value(node)
        raise Fault(node.at, "expected a condition such as `X > 5`, `X in [a, b]` or `Y is X + 1`")

    def value(self, node: Node, constructors: bool = False) -> Term:
        """Data in a guard or a field test, where a call is first of all a function."""

        def inner(part: Node) -> Term:
            return self.value(part, constructors)

        if node.kind == "atom" and not constructors:
            node = self.constant(node) or node
        if node.kind == "read":
            return ("$read", node.value)
        if node.kind == "either":
            return ("$either", *map(self.value, node.parts))
        if node.kind == "holds":
            return ("$holds", self.condition(node.parts[0]))
        if node.kind == "atom":
            return (node.value,) if constructors else node.value
        if node.kind == "list":
            return self._list(node, partial(self._member, constructors=constructors), as_data=True)
        if node.kind == "op" and node.value in ("+", "-", "*", "/", "mod"):
            return (node.value, *map(self.value, node.parts))
        if node.kind not in ("call", "function"):
            return self.term(node)
        name, count = node.value, len(node.parts)
        if name.startswith("$"):
            return ("$fn", name, *map(self.term, node.parts))
        if name in self.host_functions:
            return ("$fn", name, *(self.value(part, True) for part in node.parts))
        if name in FUNCTION_ARITIES and not self._is_users_own(node, constructors):
            least, most = FUNCTION_ARITIES[name]
            if least <= count <= most:
                return self._function(node)
            if (name, count) not in self.scope or node.kind == "function":
                raise wrong_arity(node)
        if name == "cidr" and count == 1:
            self._check_network(node.parts[0])
        elif not constructors and (name, count) not in self.scope:
            raise unknown_function(node)
        return (self.scope.get((name, count), name), *map(inner, node.parts))

    def constant(self, atom: Node) -> Node | None:
        return self.constants.get(self.scope.get((atom.value, 0), ""))

    def names_table(self, node: Node) -> bool:
        return node.kind == "atom" and node.value in self.tables and not self.constant(node)

    def _in_table(self, comparison: Node, may_be_list: bool) -> Term:
        key, name = comparison.parts
        return (
            "$compare",
            "in",
            self._key(key, self.tables[name.value], may_be_list),
            ("$table", name.value),
        )

    def _key(self, key: Node, table: "LookupTable", may_be_list: bool) -> Term:
        table.check_key(key, may_be_list or (key.kind == "read" and key.value in self.computed_fields))
        is_wrapped = table.key_size == 1 and key.kind == "list" and len(key.parts) == 1 and not key.value
        return self.value(key.parts[0] if is_wrapped else key)

    def _lookup(self, call: Node) -> Term:
        from spa.language.tables import table_named

        name, *key, column = call.parts
        table = table_named(name, self.tables)
        if table.key_size and not key:
            raise Fault(call.at, f"`{table.name}` has keys, so write lookup({table.name}, Key, field)")
        keys = [self._key(each, table, False) for each in key]
        return ("$fn", "lookup", ("$table", table.name), *keys, table.column(column))

    def _is_users_own(self, call: Node, constructors: bool) -> bool:
        """Whether a call such as `log(X)` is the user's rule or term, and not the function of that name."""
        if call.value not in UNRESERVED_ARITIES or call.kind == "function":
            return False
        name, (least, most) = (call.value, len(call.parts)), UNRESERVED_ARITIES[call.value]
        if name in self.scope or not constructors:
            return name in self.scope
        if call.value == "lookup":
            return not (call.parts and self.names_table(call.parts[0])) and (
                not self.tables or name in self.constructors
            )
        # A function cannot bind a variable, so `[e{v: log(X)}]` with a new X takes a term apart.
        binds = any(part.kind == "var" and part.value not in self.variables for part in call.parts)
        return binds or name in self.constructors or not least <= name[1] <= most

    def _function(self, call: Node) -> Term:
        if call.value == "lookup":
            return self._lookup(call)
        is_nested = [part.kind == "call" and part.value in UNRESERVED_ARITIES for part in call.parts]
        # The list functions may hold terms. Elsewhere no term could be meant.
        holds_terms = call.value in HOLD_TERMS
        arguments = [
            self.value(part, holds_terms or not nested)
            for part, nested in zip(call.parts, is_nested, strict=True)
        ]
        check_constants(call, arguments)
        return ("$fn", call.value, *arguments)

    def _member(self, node: Node, constructors: bool) -> Term:
        """In a list an atom is always itself."""
        return node.value if node.kind == "atom" and not constructors else self.value(node, constructors)

    @staticmethod
    def _check_network(node: Node) -> None:
        from ipaddress import ip_network

        try:
            if node.kind != "var":
                ip_network(str(node.value), strict=False)
        except ValueError:
            raise Fault(node.at, 'expected a network such as "10.0.0.0/8"') from None


def _check_count(count: Term, written: Node) -> None:
    if is_number(count) and (type(count) is not int or not 0 <= count <= MAX_COUNT):
        raise Fault(written.at, f"a count is a whole number from 0 to {MAX_COUNT:,}")


def _put_no_prior_first(parts: list[Term]) -> None:
    """It asks about the time of the event before it, so it goes before any wait after that event."""
    for index, part in enumerate(parts):
        if functor(part) == "no_prior":
            place = index
            while place and functor(parts[place - 1]) in ("no", "peek"):
                place -= 1
            parts.insert(place, parts.pop(index))


def _put_table_reads_after_events(parts: list[Term]) -> None:
    """With no event just before it, a guard asks about the tables as the next event finds them."""
    for index in range(len(parts) - 1):
        if index == 0 or parts[index - 1] == GAP:
            end = next((at for at in range(index, len(parts)) if functor(parts[at]) != "$guard"), index)
            reads = any(functor(part) == "$table" for part in subterms(("", *parts[index:end])))
            if reads and functor(parts[end]) == CONS:
                _, first, rest = parts[end]
                parts[index : end + 1] = [(CONS, first, NIL), *parts[index:end], *([rest] * (rest != NIL))]


def is_constant(node: Node) -> bool:
    """Whether a rule's body is a number, a text, a network, or a list of plain values."""
    parts = [node]
    for part in parts:
        is_network = part.kind == "call" and part.value == "cidr"
        if part.kind not in ("const", "text", "list", "atom") and not is_network:
            return False
        parts += part.parts
    return node.kind != "atom" and not any(part.kind == "list" and part.value for part in parts)


def _variable_uses(node: Node) -> Counter[str]:
    uses, waiting = Counter[str](), [node]
    while waiting:
        node = waiting.pop()
        waiting += node.parts
        if node.kind == "var" and node.value != "_":
            uses[node.value] += 1
    return uses


def chain(name: str, parts: Sequence[Term]) -> Term:
    """Nested to the right as written, but balanced when long, so that length never becomes depth."""
    if len(parts) == 1:
        return parts[0]
    middle = len(parts) // 2 if len(parts) > LONG_CHAIN else 1
    return (name, chain(name, parts[:middle]), chain(name, parts[middle:]))
