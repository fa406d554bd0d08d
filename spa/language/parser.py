"""Tokens to terms: patterns, event patterns, field tests and guards."""

from spa.language.source import Fault, Span
from spa.language.syntax import Node
from spa.language.tokens import Token
from spa.wording import UNITS

MAX_NESTING = 40
RESERVED_CLAUSES = (
    "by",
    "over",
    "within",
    "overlapping",
    "having",
    "cooldown",
    "every",
    "resume",
    "say",
    "emit",
)
"""These end a term anywhere. Any other clause's word is an ordinary name, so none is ever added here."""
CONSTANTS = {"true": True, "false": False, "null": None}
COMPARISONS = ("=", "!=", "<", "<=", ">", ">=", "~")
NAMES = ("atom", "var", "text")


class TermParser:
    def __init__(self, tokens: list[Token], infix: set[str]) -> None:
        self.tokens = tokens
        self.index = 0
        self.infix = infix
        self.nesting = 0
        self.comparing = False
        self.in_expression = False
        """Whether names may have dots in them, and `*` and `+` stand only between two operands."""

    def peek(self, ahead: int = 0) -> Token:
        place = self.index + ahead
        return self.tokens[place if place < len(self.tokens) else -1]

    def take(self) -> Token:
        token = self.peek()
        self.index += 1
        return token

    def accept(self, kind: str) -> bool:
        found = self.peek().kind == kind
        self.index += found
        return found

    def at_word(self, *words: str, ahead: int = 0) -> bool:
        token = self.peek(ahead)
        return token.kind == "atom" and token.value in words

    def expect(self, kind: str, wanted: str) -> Token:
        if self.peek().kind != kind:
            raise self.unexpected(wanted)
        return self.take()

    def unexpected(self, wanted: str) -> Fault:
        token = self.peek()
        if token.kind == "bad":
            return Fault(token.at, token.value)
        if token.kind == "end":
            last = self.tokens[max(len(self.tokens) - 2, 0)].at
            end = Span(last.source, last.end, last.end)
            return Fault(end, f"expected {wanted}, but the text ends" + _hint(end))
        hint = _hint(token.at) or _hint(self.peek(-1).at._replace(start=self.peek(-1).at.end))
        if token.kind == "atom" and self.peek(-1).kind == "number" and token.value[0] in UNITS:
            hint = "; a duration reads 500ms, 30s, 5m, 1h or 2d"
        if not hint and token.kind in (".", "-") and self.index and self.peek(-1).at.end == token.at.start:
            hint = '; quote a name that holds odd characters, as in "user.login"'
        return Fault(token.at, f"expected {wanted}, not `{token.at.text[:40]}`{hint}")

    def node(self, kind: str, value: object, parts: list[Node], first: Span) -> Node:
        return Node(kind, value, tuple(parts), first.to(self.peek(-1).at))

    def term(self, commas: bool = True, comparing: bool | None = None) -> Node:
        """A whole term. Without `commas` it ends at a comma, as an argument does."""
        if self.nesting > MAX_NESTING:
            raise Fault(self.peek().at, f"brackets nest more than {MAX_NESTING} deep; name a part as a rule")
        outer = self.comparing
        self.comparing = outer if comparing is None else comparing
        self.nesting += 1
        try:
            choices = [[self._sequence(commas)]]
            while self.peek().kind in (";", "//"):
                if self.take().kind == ";":
                    choices.append([])
                choices[-1].append(self._sequence(commas))
            return _chain(";", [_chain("//", sides) for sides in choices])
        finally:
            self.nesting -= 1
            self.comparing = outer

    def expression(self, commas: bool = False) -> Node:
        """A term in which a name may be an event's field, such as `round(ENERGY.Power.1 * 2)`."""
        outer, self.in_expression = self.in_expression, True
        try:
            return self.term(commas, comparing=True)
        finally:
            self.in_expression = outer

    def _sequence(self, commas: bool) -> Node:
        parts = [self._condition()]
        while self.peek().kind == "->" or (commas and self.peek().kind == ","):
            joint = self.take()
            if joint.kind == "->":
                parts.append(Node("gap", None, (), joint.at))
            parts.append(self._condition())
        return _chain(",", parts)

    def _condition(self) -> Node:
        negations = []
        while self.at_word("not"):
            negations.append(self.take().at)
        node = self._named_operators()
        if self.comparing and (self.peek().kind in COMPARISONS or self.at_word("in", "is")):
            node = self.node("compare", self.take().value, [node, self._named_operators()], node.at)
        for at in reversed(negations):
            node = self.node("op", "not", [node], at)
        return node

    def _named_operators(self) -> Node:
        node = self.arithmetic()
        while self.infix and self.at_word(*self.infix):
            node = self.node("op", self.take().value, [node, self.arithmetic()], node.at)
        return node

    def arithmetic(self) -> Node:
        node = self._product()
        while self.peek().kind in ("+", "-"):
            node = self.node("op", self.take().value, [node, self._product()], node.at)
        return node

    def _product(self) -> Node:
        node = self._signed()
        while self.peek().kind in ("*", "/") or (self.at_word("mod") and "mod" not in self.infix):
            node = self.node("op", self.take().value, [node, self._signed()], node.at)
        return node

    def _signed(self) -> Node:
        first = self.peek().at
        if not self.accept("-"):
            return self._postfixed()
        node = self._postfixed()
        if node.kind == "const" and type(node.value) in (int, float):
            return self.node("const", -node.value, [], first)
        return self.node("op", "-", [node], first)

    def _postfixed(self) -> Node:
        node = self._primary()
        while True:
            kind = self.peek().kind
            if kind == "?" or (kind in ("*", "+") and not self._operand_follows(node)):
                node = self.node("op", self.take().value, [node], node.at)
            elif kind == "{" and self._fields_follow():
                node = self.node("event", None, [node, self._fields()], node.at)
            elif kind == "{":
                node = self._repetition(node)
            else:
                return node

    def _operand_follows(self, left: Node) -> bool:
        """Tells `N + 1` from `P+`."""
        if self.in_expression and left.kind != "list":
            return True
        if left.kind == "list" or self.at_word(*RESERVED_CLAUSES, *self.infix, ahead=1):
            return False
        return self.peek(1).kind in (*NAMES, "number", "(", "-") and self.peek(3).kind != ":"

    def _fields_follow(self) -> bool:
        ahead = 2 if self.at_word("not", ahead=1) and self.peek(2).kind != ":" else 1
        if self.peek(ahead).kind in NAMES:
            return self.peek(ahead + 1).kind in (":", ".")
        return self.peek(1).kind == "}"

    def _repetition(self, pattern: Node) -> Node:
        self.take()
        if self.peek().kind == "atom" and self.peek(1).kind in COMPARISONS:
            from spa.language.habits import FIELD_TEST

            raise Fault(self.peek().at, f"expected `:` after the field's name; {FIELD_TEST}")
        if self.peek().kind not in ("number", "var") or self.peek(1).kind in COMPARISONS:
            raise self.unexpected("`field: test`, or a count as in {3} or {2,5} (a guard follows a comma)")
        parts = [pattern, self.arithmetic()]
        ranged = self.accept(",")
        if ranged and self.peek().kind != "}":
            parts.append(self.arithmetic())
        self.expect("}", "`}` after the count")
        return self.node("repeat", ranged, parts, pattern.at)

    def _primary(self) -> Node:
        token = self.peek()
        if token.kind == "{" and self._fields_follow():
            return self._fields()
        if token.kind not in (*NAMES, "regex", "number", "(", "[", "{"):
            raise self.unexpected("a pattern such as [login], a name or a value")
        if self.at_word("not") and (self.peek(1).kind != "(" or self.peek(2).kind == ")"):
            raise Fault(token.at, 'to negate a field test write `not f: Test`; the text is "not", in quotes')
        if self.in_expression and token.kind in NAMES and self.peek(1).kind == ".":
            return self.node("dotted", self.field_name(), [], token.at)
        self.take()
        if token.kind == "(":
            inner = self.term()
            self.expect(")", "an operator or `)`")
            return inner
        if token.kind == "[":
            return self._list(token.at)
        if token.kind == "{":
            condition = self.term(comparing=True)
            self.expect("}", "a comparison, `,`, `;` or `}`")
            return self.node("guard", None, [condition], token.at)
        if token.kind == "atom" and self.accept("("):
            outer, self.in_expression = self.in_expression, self.in_expression or token.value == "lookup"
            try:
                arguments = [] if self.peek().kind == ")" else self._separated()
            finally:
                self.in_expression = outer
            self.expect(")", "`,` or `)`")
            return self.node("call", token.value, arguments, token.at)
        if token.kind == "atom" and token.value in CONSTANTS:
            return Node("const", CONSTANTS[token.value], (), token.at)
        return Node(
            {"number": "const", "regex": "text"}.get(token.kind, token.kind), token.value, (), token.at
        )

    def _separated(self) -> list[Node]:
        parts = [self.term(commas=False, comparing=False)]
        while self.accept(","):
            parts.append(self.term(commas=False, comparing=False))
        return parts

    def _list(self, first: Span) -> Node:
        parts = [] if self.peek().kind == "]" else self._separated()
        has_tail = self.accept("|")
        if has_tail:
            parts.append(self.term(comparing=False))
        self.expect("]", "`,`, `;` or `]`")
        return self.node("list", has_tail, parts, first)

    def _fields(self) -> Node:
        first = self.take().at
        fields = []
        while self.peek().kind != "}":
            at = self.peek().at
            negated = self.at_word("not") and self.peek(1).kind != ":"
            self.index += negated
            name = self.field_name()
            self.expect(":", "`:` and a test")
            tests = [self._test()]
            while self.accept(";"):
                tests.append(self._test())
            field = self.node("field", name, [_chain(";", tests)], at)
            fields.append(self.node("op", "not", [field], at) if negated else field)
            if not self.accept(","):
                break
        self.expect("}", "`,` or `}`")
        return self.node("fields", None, fields, first)

    def field_name(self) -> str:
        names: list[str] = []
        while True:
            token = self.peek()
            # The tokens take the indexes in `rows.0.1` for one number.
            is_index = names and token.kind == "number" and token.at.text.replace(".", "").isdigit()
            if token.kind not in NAMES and not is_index:
                raise self.unexpected("a field's name")
            names.append(self.take().at.text if is_index else self.take().value)
            if not self.accept("."):
                return ".".join(names)

    def _test(self) -> Node:
        if self.nesting > MAX_NESTING:
            raise Fault(self.peek().at, f"brackets nest more than {MAX_NESTING} deep")
        first = self.peek().at
        self.nesting += 1
        try:
            binder = Node("var", "_", (), first) if self._comparison_follows() else self.arithmetic()
            if not self._comparison_follows():
                return binder
            return self.node("compare", self.take().value, [binder, self.arithmetic()], first)
        finally:
            self.nesting -= 1

    def _comparison_follows(self) -> bool:
        if self.at_word("in"):
            return self.peek(1).kind not in (",", "}", ";")
        return self.peek().kind in COMPARISONS


def _hint(at: Span) -> str:
    from spa.language.habits import habit_at

    return f"; {habit}" if (habit := habit_at(at)) else ""


def _chain(sign: str, parts: list[Node]) -> Node:
    return parts[0] if len(parts) == 1 else Node("chain", sign, tuple(parts), parts[0].at.to(parts[-1].at))
