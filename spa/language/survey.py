"""Expands a query's rules, without any event, to find what is wrong with it and what it needs.

The expansion is lenient: what it cannot follow counts as fine, so it never refuses a sound query.
"""

from collections import Counter
from itertools import takewhile

from spa.events import SECOND
from spa.language.builtins import NATIVE_PATTERNS, NUMBER_ARGUMENTS, ONE_EVENT_ARGUMENTS
from spa.language.grammar import Grammar, Rule
from spa.language.histories import misplaced
from spa.language.printing import show
from spa.language.program import Needs
from spa.language.source import Fault, Span, nearest
from spa.language.terms import (
    ANY,
    ARITHMETIC,
    CONS,
    END_OF_FILE,
    GAP,
    NEW,
    NIL,
    Const,
    Signature,
    Symbol,
    Term,
    Var,
    depth,
    functor,
    is_atom,
    is_ground,
    is_number,
    operands,
    plain,
    renumbered,
    signature,
    split_list,
    substitute,
    subterms,
    variables,
)

MAX_EXPANSIONS = 20_000
MAX_EXPANDED_SIZE = 1_000_000
UNKNOWN = Symbol("unknown")
AT_START, AFTER_ARROW, AFTER_EVENT = "at the start of a query", "straight after `->`", ""
IN_TALLY = "at the start of a pattern that is tallied"

Lineage = tuple[Signature, ...]


class Survey:
    def __init__(self, grammar: Grammar, at: Span) -> None:
        self.grammar = grammar
        self.at = at
        self.faults: list[Fault] = []
        self.types: set[str] = set()
        self.awaited: set[str] = set()
        self.fields: set[str] = set()
        self.time = self.position = self.look_ahead = False
        self.priors: dict[Term, list[Term]] = {}
        self.bindable: set[Var] = set()
        self.required: list[Var] = []
        self.run_as_pattern: list[Var] = []
        self.called: dict[Signature, None] = {}
        self.expanded: set[tuple[Term, str]] = set()
        self.noted_classes: set[tuple[str, bool]] = set()
        self.size = 0
        self.waiting: list[tuple[Term, str, Lineage]] = []

    def run(self, pattern: Term) -> None:
        self.waiting.append((pattern, AT_START, ()))
        while self.waiting:
            self._pattern(*self.waiting.pop())
        uses = Counter(part for part in subterms(pattern) if type(part) is Var)
        for var in self.run_as_pattern:
            if uses[var] == 1 and var not in self.bindable:
                hint = f"did you mean a rule, or `[{var.name}]`?"
                self._fault(var, f"`{var.name}` is a variable, since it starts with a capital; {hint}")
        self.bindable.update(self.run_as_pattern)
        for var in self.required:
            if var not in self.bindable:
                hint = f'; for the text, write "{var.name}" in quotes' if len(var.name) > 1 else ""
                self._fault(var, f"`{var.name}` is compared or computed with, but nothing can bind it{hint}")
        for name in _barren(self.grammar, self.called):
            message = f"`{plain(name[0])}` rewrites on and on without yielding an event"
            self.faults.append(Fault(self.grammar.rules[name][0].at, message))

    def needs(self) -> Needs:
        reaches = [reach for each in self.priors.values() for reach in each]
        reach = round(max(reaches) * SECOND) if reaches and all(map(is_number, reaches)) else None
        names = frozenset(self.types), frozenset(self.awaited), frozenset(self.fields)
        return Needs(*names, self.time, self.position, tuple(self.priors), reach, self.look_ahead)

    def _fault(self, term: Term, message: str) -> None:
        at = self.grammar.place_of(term)
        if at is None and type(term) is tuple:
            written = (at for each, at in self.grammar.places.values() if signature(each) == signature(term))
            at = next(written, None)
        self.faults.append(Fault(at if at and at.source.name != "library" else self.at, message))

    def _pattern(self, term: Term, before: str, lineage: Lineage) -> None:
        name = functor(term)
        if name is None:
            self._leaf(term, lineage)
        elif name == ",":
            for part in takewhile(_may_be_empty, operands(term, ",") if before == AT_START else ()):
                if part[0] == "$guard":
                    self._refuse_table_read(part, before)
            for part in operands(term, ","):
                self.waiting.append((part, before, lineage))
                before = (
                    AFTER_ARROW
                    if part == GAP
                    else before
                    if functor(part) in ("$guard", "[]")
                    else AFTER_EVENT
                )
        elif name == CONS:
            elements, tail = split_list(term)
            for element in elements:
                self.element(element)
            self.waiting.append((NIL if tail is ANY else tail, AFTER_EVENT, lineage))
        elif name == "$guard":
            self._condition(term[1], lineage)
            self._refuse_table_read(term, before)
        elif name in (";", "//") or signature(term) == ("*", 1):
            self.waiting += [(part, before, lineage) for part in term[1:]]
        elif signature(term) in self.grammar.rules or signature(term) in NATIVE_PATTERNS:
            if self._library_arguments_fit(term, before):
                self._call(term, before, lineage)
        elif term != NIL and name != "$wait":
            self._not_a_pattern(term)

    def _refuse_table_read(self, guard: Term, before: str) -> None:
        if before in (AT_START, IN_TALLY) and _reads_table_at_once(guard):
            fix = "put the guard after an event that must come"
            self._fault(guard, f"a table is read as an event finds it, so not {before}; {fix}")

    def _leaf(self, leaf: Term, lineage: Lineage) -> None:
        if type(leaf) is Var and lineage:
            self.bindable.add(leaf)
        elif type(leaf) is Var:
            self.run_as_pattern.append(leaf)
        elif type(leaf) is Const:
            for value in leaf.value:
                self.element(value)
        elif leaf is not UNKNOWN and leaf is not NEW:
            self._fault(leaf, f"`{show(leaf)}` is not a pattern; events stand in brackets: `[{show(leaf)}]`")

    def _not_a_pattern(self, term: Term) -> None:
        name, count = plain(term[0]), len(term) - 1
        known = [(plain(other), arity) for other, arity in (*self.grammar.rules, *NATIVE_PATTERNS)]
        arities = sorted({arity for other, arity in known if other == name})
        if not name.isidentifier() or name == "not":
            hint = (
                "is a comma missing?" if signature(term) in ARITHMETIC else f"did you mean `[{show(term)}]`?"
            )
            self._fault(term, f"`{show(term)[:60]}` is not a pattern; {hint}")
        elif (misplacement := misplaced(name, count)) and not arities:
            self._fault(term, misplacement)
        elif arities:
            hint = "; a sequence inside a call needs parentheses" if count > arities[-1] else ""
            wanted = f"{' or '.join(map(str, arities))} argument{'s' * (list(arities) != [1])}"
            self._fault(term, f"`{name}` takes {wanted}, not {count}{hint}")
        else:
            close = nearest(name, (other for other, _ in known if other.isidentifier()))
            guesses = (
                f"`{close}`, or the event " if close and name not in self.grammar.classes else "the event "
            )
            self._fault(term, f"there is no rule `{name}`; did you mean {guesses}`[{show(term)[:60]}]`?")

    def _library_arguments_fit(self, call: Term, before: str) -> bool:
        name, faults = signature(call), len(self.faults)
        for index in ONE_EVENT_ARGUMENTS.get(name, ()):
            argument = call[index]
            elements, tail = split_list(argument)
            computed = (
                type(tail) is Var
                or tail is UNKNOWN
                or (functor(tail) and signature(tail) in self.grammar.rules)
            )
            if not (len(elements) == 1 and tail == NIL) and (elements or not computed):
                self._fault(
                    call, f"`{name[0]}` takes one event pattern in brackets here, such as [a] or [a ; b]"
                )
        if name in NUMBER_ARGUMENTS:
            amount = call[NUMBER_ARGUMENTS[name]]
            computed = type(amount) in (Var, Symbol) or (functor(amount) and signature(amount) in ARITHMETIC)
            if not computed and not (is_number(amount) and 0 <= amount < 1e10):
                self._fault(
                    call, f"`{name[0]}` takes a number here, from 0 to ten billion, not `{show(amount)[:40]}`"
                )
        if name == ("no", 2) and before != AFTER_EVENT:
            message = f"`no` counts from the event before it, so it cannot stand {before}"
            self._fault(call, f"{message}; write `[order], no([pay], 10m)`")
        if name == ("no_prior", 2) and before in (AFTER_ARROW, IN_TALLY):
            message = f"`no_prior` asks about the event before it, so it cannot stand {before}"
            self._fault(call, f"{message}; write `[login], no_prior([mfa], 5m)`")
        if name == ("pos", 1) and before == IN_TALLY:
            self._fault(call, f"`pos` cannot stand {before}; put it after the first event")
        if name == ("linearizable", 1):
            self._fault(call, "`linearizable(Model)` must be the whole pattern of a `check`")
        return len(self.faults) == faults

    def _call(self, call: Term, before: str, lineage: Lineage) -> None:
        name = signature(call)
        if name in NATIVE_PATTERNS:
            self._native(call, before, lineage)
            return
        if lineage.count(name) >= 2 or depth(call) > 130:
            # Its arguments keep growing: look at the rule once more, knowing nothing of them.
            self.bindable.update(variables(call))
            call = (call[0], *[UNKNOWN] * name[1])
        if (key := (renumbered(call), before)) in self.expanded:
            if not self.grammar.rules[name][0].in_library or name not in lineage:
                self.bindable.update(variables(call))
            return
        self.expanded.add(key)
        self.called[name] = None
        for rule in self.grammar.rules[name]:
            if (body := self._body(rule, call, before, lineage)) is not None:
                self.size += sum(1 for _ in subterms(body))
                self.waiting.append((body, before, (*lineage[-50:], name)))
        if len(self.expanded) > MAX_EXPANSIONS or self.size > MAX_EXPANDED_SIZE:
            limits = f"{MAX_EXPANSIONS:,} different calls or {MAX_EXPANDED_SIZE:,} terms"
            raise Fault(self.at, f"this query expands to more than {limits}, the last at `{plain(name[0])}`")

    def _native(self, call: Term, before: str, lineage: Lineage) -> None:
        self.look_ahead |= call[0] in ("peek", "rpos")
        if call[0] == "within":
            self.time = True
            self.required += variables(call[2])
        elif call[0] == "rpos":
            self.bindable.update(variables(call))
        elif call[0] == "replace":
            self.bindable.update(variables(call[2]))
        patterns = {"on": call[1:], "rpos": ()}.get(call[0], call[1:2])
        self.waiting += [(pattern, before, lineage) for pattern in patterns]

    def _body(self, rule: Rule, call: Term, before: str, lineage: Lineage) -> Term:
        values: dict[Var, Term] = {}
        pairs = list(zip(rule.head[1:], call[1:], strict=True))
        while pairs:
            wanted, given = pairs.pop()
            if type(wanted) is Var and wanted not in values:
                values[wanted] = UNKNOWN if given is NEW else given
            elif type(wanted) is tuple and type(given) is tuple and signature(wanted) == signature(given):
                pairs += zip(wanted[1:], given[1:], strict=True)
            elif {functor(wanted), functor(given)} == {CONS, "[]"}:
                return None
            elif wanted is not ANY:
                self.bindable.update(variables(("", given, values.get(wanted))))
                for var in variables(wanted):
                    values.setdefault(var, UNKNOWN)
                is_call = functor(given) and signature(given) in (self.grammar.rules.keys() | NATIVE_PATTERNS)
                if is_call and functor(wanted) in (CONS, "[]", ","):
                    self.waiting.append((given, before, lineage))
                elif functor(given) == CONS:
                    self.element(given[1])
        for var in rule.variables:
            values.setdefault(var, Var(var.name, var.at))
        return substitute(rule.body, values)

    def element(self, test: Term, wanted: bool = True) -> None:
        """Note what an event pattern names. Under `not`, it is not `wanted`."""
        name = functor(test)
        if is_atom(test) and plain(test[0]) in self.grammar.classes:
            if (plain(test[0]), wanted) not in self.noted_classes:
                self.noted_classes.add((plain(test[0]), wanted))
                self.element(self.grammar.classes[plain(test[0])].members, wanted)
        elif name in (";", "$all", "not"):
            for part in test[1:]:
                self.element(part, wanted != (name == "not"))
        elif name == "$event":
            self.element(test[1], wanted)
            self._field_test(test[2], outermost=True)
        elif name in (",", "//", "$guard", "$fields", "$exactly", "$stretch") or (
            name in ("*", "+", "?") and len(test) == 2
        ):
            self._fault(
                test, "this cannot stand for one event; operators go outside the brackets, as in [a]*, [b]"
            )
        else:
            self.bindable.update(variables(test))
            self.look_ahead |= test == END_OF_FILE
            kind = plain(name) if name else test
            if type(kind) is str and test != END_OF_FILE and (name is None or kind.isidentifier()):
                self.types.add(kind)
                if wanted:
                    self.awaited.add(kind)

    def _field_test(self, test: Term, outermost: bool = False) -> None:
        name = functor(test)
        if name == "$field":
            if outermost:
                self.fields.add(test[1])
                self.time |= test[1] == "time"
            self._field_test(test[2])
        elif name in ("$fields", "not", ";"):
            for part in test[1:]:
                self._field_test(part, outermost)
        elif name == "$compare" and test[1] != "=":
            self.bindable.update(variables(test[2]))
            self.required += variables(test[3])
        elif name in ("$items", "$leaves"):
            inner = Survey(self.grammar, self.at)
            inner.expanded, inner.bindable = self.expanded, self.bindable
            self.bindable.update(variables(test))
            inner.run(test[1])
            self.faults += inner.faults
        else:
            self.bindable.update(variables(test))

    def _condition(self, condition: Term, lineage: Lineage) -> None:
        name = functor(condition)
        if name in (",", ";", "not"):
            for part in condition[1:]:
                self._condition(part, lineage)
        elif name == "$local":
            self._condition(condition[1], lineage)
        elif name == "$compare" and condition[1] in ("=", "is"):
            for side in condition[2:]:
                self._unified(side, lineage)
            if condition[1] == "is" and functor(condition[3]) != "$fn":
                self.required += variables(condition[3])
        elif name == "$fn":
            self._unified(condition, lineage)
        else:
            self.required += variables(condition)

    def _unified(self, side: Term, lineage: Lineage) -> None:
        if functor(side) == "$fn" and side[1].startswith("$"):
            self._engine_function(side, lineage)
        elif functor(side) == "$fn" or (
            functor(side) and signature(side) in ARITHMETIC and not is_ground(side)
        ):
            self.required += variables(side)
        elif not (type(side) is Var and lineage and lineage[-1][0] in ("times", "$exactly")):
            self.bindable.update(variables(side))

    def _engine_function(self, call: Term, lineage: Lineage) -> None:
        self.time |= call[1] in ("$now", "$absent")
        self.position |= call[1] == "$position"
        if call[1] in ("$tally", "$rival"):
            self.waiting.append((call[2], IN_TALLY if call[1] == "$tally" else AFTER_EVENT, lineage))
        elif call[1] == "$absent" and call[2] is not UNKNOWN:
            if not is_ground(call[2]):
                self._fault(
                    variables(call[2])[0], "the event of `no_prior` cannot hold variables; use `by` to join"
                )
            self.priors.setdefault(call[2], []).append(call[3])
            self.element(call[2], wanted=False)


def _may_be_empty(part: Term) -> bool:
    if functor(part) == ";":
        return any(map(_may_be_empty, part[1:]))
    return functor(part) in ("*", "?", "$up_to", "$guard", "[]")


def _reads_table_at_once(part: Term) -> bool:
    """A read whose key has variables waits for the event that binds them."""
    if type(part) is not tuple or part[:2] in (("$fn", "$tally"), ("$fn", "$rival")):
        return False
    if any(functor(each) == "$table" for each in part[1:]) and is_ground(part):
        return True
    return any(map(_reads_table_at_once, part[1:]))


def _barren(grammar: Grammar, called: dict[Signature, None]) -> list[Signature]:
    """The rules whose every alternative begins with a call of such a rule."""
    starts: dict[Signature, list[Signature]] = {name: [] for name in called}
    fruitful = []
    for name in called:
        waiting = [rule.body for rule in grammar.rules[name]]
        while waiting:
            term = waiting.pop()
            if functor(term) in (",", ";"):
                waiting += term[1 : 2 if term[0] == "," else 3]
            elif functor(term) and signature(term) in called:
                starts[signature(term)].append(name)
            else:
                fruitful.append(name)
    while fruitful:
        fruitful += starts.pop(fruitful.pop(), ())
    return [name for name, callers in starts.items() if callers]
