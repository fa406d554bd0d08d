"""Lint: what can never match. Each finding is proved; where a search is not exact, nothing is said."""

from collections.abc import Iterator
from copy import copy
from math import inf

from spa.automata.diagnosis.concrete import Rewriter
from spa.automata.elements import meet, types_of
from spa.automata.values import MISSING, micros
from spa.language import Query
from spa.language.mistakes import Finding
from spa.language.printing import show
from spa.language.source import Fault, Span
from spa.language.survey import Survey
from spa.language.terms import (
    ANY,
    CONS,
    GAP,
    NIL,
    Term,
    Var,
    functor,
    is_ground,
    is_number,
    make_list,
    operands,
    plain,
    signature,
    subterms,
)
from spa.tools.compare.product_search import matches_nothing
from spa.tools.lint.rule_files import RuleFile, event_tests
from spa.tools.symbolic.alphabets import Alphabets
from spa.tools.symbolic.lengths import Lengths
from spa.tools.symbolic.samples import FLIPPED
from spa.tools.symbolic.stepping import whole_pattern
from spa.wording import clipped, duration_text

CODE = "never-matches"
ANY_STRETCH = ("*", make_list([ANY]))
IN_CONTEXT = frozenset({"replace", "pos", "rpos", "no_prior"})
"""These depend on what stands around them, so a part with one cannot be judged alone."""


def dead_patterns(file: RuleFile) -> Iterator[Finding]:
    judge = _Judge(file)
    for rule in file.rules:
        yield from judge.parts(rule.body, rule.at)
    for name, (members, at) in file.classes.items():
        if not judge.can_match(members):
            yield Finding(CODE, at, f"no event can be in the class `{name}`: its tests contradict each other")
    for query in file.program.queries:
        found = [*judge.parts(whole_pattern(query), query.at), *judge.hidden_by_over(query)]
        yield from judge.having(query)
        is_explained = found or any(any(judge.parts(body, query.at)) for body in file.texts_of(query)[1:])
        yield from found if is_explained or query.is_history else judge.whole(query)


class _Judge:
    def __init__(self, file: RuleFile) -> None:
        self._file = file
        self._grammar = file.grammar
        self._alphabets = Alphabets(Rewriter(file.grammar, file.start), "\0")
        self._verdicts: dict[Term, bool] = {}

    def can_match(self, test: Term) -> bool:
        return self._alphabets.can_match(_loosened_test(test))

    def parts(self, pattern: Term, fallback: Span) -> Iterator[Finding]:
        def finding(part: Term, why: str, hint: str = "") -> Finding:
            message = f"`{self._file.spelling(part)}` can never match: {why}"
            return Finding(CODE, self._file.place(part, fallback), message, hint)

        is_dead = False
        for test in event_tests(pattern, self._file):
            if functor(test) in ("$event", "not") and not self.can_match(test):
                is_dead = True
                yield finding(
                    test, "no event passes all its tests", "For either of two tests, write `f: (A ; B)`."
                )
        inner: set[int] = set()
        for part in subterms(pattern):
            if functor(part) == "$guard" and (var := self._contradicted(part[1])):
                is_dead = True
                yield finding(
                    part, f"no value of {var.name} passes all its comparisons", "In a guard, `;` is or."
                )
            elif (
                functor(part) == "//"
                and not is_dead
                and id(part) not in inner
                and self._is_dead(part, fallback)
            ):
                inner.update(map(id, subterms(part)))
                why = "both sides of `//` must match the same events, and no stretch fits both"
                yield finding(
                    part, why, "For either side write `;`, and for both in any order `any_order([P, Q])`."
                )
            elif _window_of(part) < inf and (wait := self._least_wait(part[1])) > _window_of(part):
                window = duration_text(micros(part[2]))
                why = f"`no` takes {duration_text(wait)} to be sure, and the window closes after {window}"
                yield finding(
                    part[1], why, "Lengthen the window, or put `within(P, D)` around the events alone."
                )

    def hidden_by_over(self, query: Query) -> Iterator[Finding]:
        for test in () if query.over is None or query.is_history else event_tests(query.pattern, self._file):
            types = types_of(test, self._grammar)
            if (types.names or types.all_but) and self.can_match(test):
                both = meet(_loosened_test(test), _loosened_test(query.over), self._grammar)
                if both is MISSING or not self.can_match(both):
                    text = clipped(show(_loosened_test(test)))
                    message = (
                        f"{self._file.title(query)} can never see `{text}`: its `over` hides every such event"
                    )
                    hint = f"Add it to the clause: `over [{clipped(show(query.over))} ; {text}]`."
                    yield Finding(CODE, self._file.place(test, query.at), message, hint)

    def having(self, query: Query) -> Iterator[Finding]:
        """A match's condition is asked just after a match is added, so the count is never 0."""
        if not (having := query.having):
            return
        least = int(query.verb == "match")
        counts = [("$compare", ">=", each.slot, least) for each in query.aggregates if each.text == "count()"]
        hint = "It is asked only when a match comes. For what does not happen, write `[a], no([b], 1h)`."
        for condition, advice in (
            (having.condition, ""),
            *(((",", having.condition, c), hint * least) for c in counts),
        ):
            if self._contradicted(condition):
                yield Finding(CODE, query.at, f"`having {show(having.condition)}` can never hold", advice)
                return

    def whole(self, query: Query) -> Iterator[Finding]:
        lengths, name = Lengths(self._grammar, query.pattern), self._file.title(query)
        if lengths.of_term(query.pattern) == inf:
            endless = [
                each
                for each, least in lengths.of_rules.items()
                if least == inf
                and each in self._grammar.used_by(r.body for r in self._grammar.rules[each])[0]
            ]
            rule = self._grammar.rules[endless[0]][0]
            called = plain(rule.head[0])
            message = f"{name} can never match: every way through `{called}` leads to `{called}` again"
            at = rule.at if self._file.is_own(rule.at) else query.at
            yield Finding(
                CODE, at, message, f"Give it a way to end, such as `{clipped(show(rule.head))} => [].`"
            )
            return
        pattern = self._loosened(query.pattern)
        if self._is_empty(query, pattern if query.verb == "check" else (",", pattern, ANY_STRETCH)):
            hint = "`spa graph` shows where it gets stuck."
            yield Finding(
                CODE, query.at, f"{name} can never match: no events lead to the end of its pattern", hint
            )
        elif query.verb != "check":
            taking = ("//", pattern, (CONS, ANY, ANY_STRETCH))
            if self._is_empty(query, (",", taking, ANY_STRETCH)):
                message = f"{name} matches only the empty stretch, and a match takes at least one event"
                yield Finding(CODE, query.at, message)

    def _is_dead(self, part: Term, at: Span) -> bool:
        if part not in self._verdicts:
            query = Query("check", "", NIL, self._grammar, at)
            self._verdicts[part] = self._is_empty(query, (",", self._loosened(part), ANY_STRETCH))
        return self._verdicts[part]

    def _is_empty(self, query: Query, pattern: Term) -> bool:
        names, _ = self._grammar.used_by([pattern])
        texts = [pattern, *(rule.body for name in names for rule in self._grammar.rules[name])]
        if any(functor(part) in IN_CONTEXT for text in texts for part in subterms(text)):
            return False
        survey = Survey(self._grammar, query.at)
        try:
            survey.run(pattern)
        except Fault:
            return False
        query = copy(query)
        query.pattern, query.within, query.needs = pattern, None, survey.needs()
        return not survey.faults and matches_nothing(query)

    def _loosened(self, pattern: Term) -> Term:
        """A pattern that matches all that this one does, and asks nothing of variables or of time."""
        name = functor(pattern)
        if name == CONS:
            return CONS, _loosened_test(pattern[1]), self._loosened(pattern[2])
        if name in (",", ";", "//", "*", "+", "?"):
            return name, *map(self._loosened, pattern[1:])
        if name in ("$exactly", "$up_to") and is_number(pattern[2]):
            return name, self._loosened(pattern[1]), pattern[2]
        if name == "times" and len(pattern) == 3 and is_number(pattern[1]):
            return name, pattern[1], self._loosened(pattern[2])
        if name == "within" and len(pattern) == 3:
            return self._loosened(pattern[1])
        if name == "$guard":
            return pattern if is_ground(pattern) else NIL
        return pattern if name not in (None, "no") and is_ground(pattern) else ANY_STRETCH

    def _contradicted(self, condition: Term) -> Var | None:
        tests: dict[Var, list[Term]] = {}
        for part in operands(condition, ","):
            if functor(part) == "$compare" and part[1] != "is":
                _, sign, left, right = part
                if type(right) is Var and sign in FLIPPED:
                    sign, left, right = FLIPPED[sign], right, left
                if type(left) is Var and is_ground(right):
                    test = right if sign == "=" else ("$compare", sign, ANY, right)
                    tests.setdefault(left, []).append(("$field", "x", test))
        return next(
            (v for v, each in tests.items() if not self.can_match(("$event", ANY, ("$fields", *each)))), None
        )

    def _least_wait(self, pattern: Term, above: tuple[object, ...] = ()) -> int:
        """The time that the pattern's `no`s take."""
        name = functor(pattern)
        if name is None or pattern == GAP:
            return 0
        if name in (",", ";", "//"):
            waits = [self._least_wait(part, above) for part in operands(pattern, name)]
            return sum(waits) if name == "," else min(waits) if name == ";" else max(waits)
        if signature(pattern) == ("no", 2):
            return micros(pattern[2]) if is_number(pattern[2]) else 0
        if signature(pattern) in (("+", 1), ("within", 2)):
            return self._least_wait(pattern[1], above)
        rules = self._grammar.rules.get(signature(pattern))
        if not rules or rules[0].in_library or signature(pattern) in above or len(above) > 3:
            return 0
        return min(self._least_wait(rule.body, (*above, signature(pattern))) for rule in rules)


def _window_of(part: Term) -> float:
    return micros(part[2]) if functor(part) == "within" and len(part) == 3 and is_number(part[2]) else inf


def _loosened_test(test: Term) -> Term:
    name = functor(test)
    if is_ground(test):
        return test
    if name in (";", "$all", "$event"):
        return name, *map(_loosened_test, test[1:])
    if name == "$fields":
        return name, *(part for part in map(_loosened_field, test[1:]) if part)
    return plain(name) if name and name != "not" and name[0].isalpha() else ANY


def _loosened_field(test: Term) -> Term:
    if is_ground(test) or test[0] == "not":
        return test if is_ground(test) else None
    _, name, wanted = test
    is_bound = functor(wanted) == "$compare" and type(wanted[2]) is Var and is_ground(wanted[3])
    return "$field", name, ("$compare", wanted[1], ANY, wanted[3]) if is_bound else ANY
