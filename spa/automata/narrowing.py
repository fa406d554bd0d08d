"""One step of narrowing, outermost first. This is the whole meaning of the language's operators.

A pattern is a lazy list of event patterns. Narrowing rewrites it until it is in head form, and so
plays the part of Brzozowski's derivative: `[Event | Rest]` is a transition on Event to the state Rest,
`[]` is a final state, and `$after(Time, Duration, Rest)` goes on once that deadline has passed.

    [a]*, [b]  ->  [b]                       `*` has two alternatives: no round,
               ->  ([a], [a]*), [b]          or one and then itself again;
               ->  [a | ([a]*, [b])]         a sequence lets its first event out

So this state takes a `b` and ends, or takes an `a` and is itself again.

Each alternative that a step gives is a move, and a move's path is the conditions assumed in reaching it,
such as a guard. "Narrowing" is logic programming's word for rewriting that may also bind variables.

Invariants:
- A term matches exactly the union of what its moves match, each under the conditions of its path.
- A step rewrites only the outermost part that stands between the term and head form. What lies behind
  the first event is left alone, so endless and recursive patterns cost nothing until they are reached.
- No event and no register's value is looked at. A question about one becomes a condition of the path,
  which `solving.py` turns into code; so a step's result can be kept for every attempt in the state.
"""

from collections.abc import Callable
from functools import partial

from spa.automata.arithmetic import computed_or_kept
from spa.automata.code import Reg
from spa.automata.elements import is_gap, limits_of, may_end, meet, types_of
from spa.automata.evaluating import OPEN, Path, constant
from spa.automata.heads import HeadMatch, Position
from spa.automata.solving import Sealed, Solver
from spa.automata.values import MISSING
from spa.deferred import NamedTuple
from spa.language.grammar import Rule
from spa.language.terms import (
    ANY,
    ARITHMETIC,
    CONS,
    END_OF_FILE,
    GAP,
    NEW,
    NIL,
    Compound,
    Const,
    Signature,
    Term,
    Var,
    functor,
    is_ground,
    is_number,
    make_list,
    operands,
    signature,
    subterms,
)

HOLE: Compound = ("$hole",)
TIMED = frozenset({"within", "$within", "$wait", "$after", "$before", "$span", "$box", "$ret"})

NESTING = (",", "//", "within", "$within", "$on", "$on_next")


class Move(NamedTuple):
    term: Term
    path: Path = OPEN
    effect: Compound | None = None
    """What only the whole state can do: `peek`, `pend`, `push`, `rpos`, `call` or `return`."""
    rule: Rule | None = None


def sequence(first: Term, second: Term) -> Term:
    return second if first == NIL else first if second == NIL else (",", first, second)


def replaced(term: Term, at: Position, new: Term) -> Term:
    if not at:
        return new
    index = at[0]
    return (*term[:index], replaced(term[index], at[1:], new), *term[index + 1 :])


class LeastCounted(NamedTuple):
    """From how many rounds a repetition is left to a counter. That must be three or more."""

    adjacent: int
    with_gaps: int


def with_counter(pattern: Term, least: LeastCounted | None) -> Term:
    """If the pattern begins with one event so many times, its middle rounds become one event that says so.

    Only the kernel knows what `$repeated(N)` means: it keeps a counter there, in place of N states.
    """
    name = functor(pattern)
    if least and name == ",":
        first = with_counter(pattern[1], least)
        return pattern if first is pattern[1] else (",", first, pattern[2])
    if not least or name not in ("times", "$exactly") or len(pattern) != 3:
        return pattern
    count, once = pattern[1:] if name == "times" else pattern[:0:-1]
    fewest = least.with_gaps if name == "times" else least.adjacent
    if type(count) is not int or count < fewest or functor(once) != CONS or once[2] != NIL:
        return pattern
    gap = GAP if name == "times" else NIL
    middle = make_list([("$all", once[1], ("$repeated", count - 2))])
    return sequence(once, sequence(gap, sequence(middle, sequence(gap, once))))


class Narrower:
    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.grammar = solver.grammar
        self.uses_frames = True
        self.least_counted: LeastCounted | None = None
        self.has_unknowns = False
        """Whether an event may leave unbound a variable that it names, as a crashed operation does."""
        self._natives: dict[tuple[str, int], Callable[[Term], list[Move]]] = {
            (",", 2): self._sequence,
            (";", 2): lambda term: [Move(part) for part in operands(term, ";")],
            ("//", 2): self._parallel,
            ("*", 1): lambda term: [Move(NIL), Move(sequence(term[1], term))],
            (CONS, 2): self._end_of_file,
            ("$guard", 1): self._guard,
            ("within", 2): self._window,
            ("$within", 4): self._open_window,
            ("$wait", 2): lambda term: [Move(("$after", term[1], term[2], NIL))],
            ("on", 2): self._one_event,
            ("peek", 1): self._one_event,
            ("$on", 2): self._projection,
            ("$on_next", 2): self._projected,
            ("replace", 2): lambda term: [Move(sequence(term[1], ("$push", term[2])))],
            ("$push", 1): lambda term: [Move(NIL, effect=("push", term[1]))],
            ("rpos", 1): lambda term: [Move(NIL, effect=("rpos", term[1]))],
            ("$only", 2): lambda term: self._unfold(term[2], term[1].value),
        }

    def is_head_form(self, term: Term) -> bool:
        name = functor(term)
        if name == CONS:
            return not may_end(term[1], self.grammar)
        return name == "[]" or name == "$after"

    def step(self, term: Term) -> list[Move]:
        """The terms that one step leads to, from one that is not in head form. Raises Sealed."""
        if type(term) is not tuple:
            return self._leaf(term)
        if term[0] == "$box":
            raise Sealed(term)
        if term[0] == "$ret":
            return [Move(HOLE, effect=("return", *term[1:]))]
        if signature(term) in self.grammar.rules:
            call, path = self._with_sums(term)
            return [Move(call, path)] if path.conditions else self._unfold(call, None)
        native = self._natives.get(signature(term))
        return native(term) if native else []

    def _leaf(self, leaf: Term) -> list[Move]:
        if leaf is ANY or leaf is NEW:
            return [Move(("*", (CONS, ANY, NIL)))]
        if type(leaf) is Const and type(leaf.value) is tuple and leaf.value:
            return [Move((CONS, constant(leaf.value[0]), Const(leaf.value[1:])))]
        forms = (NIL, (CONS, Var(), Var()))
        return [Move(form, path) for form in forms for path in self.solver.unify(leaf, form, OPEN)]

    def inside(self, part: Term, around: Callable[[Term], Term]) -> list[Move]:
        """Narrow a part that the term around it needs."""
        if functor(part) == "$after":
            return [Move((*part[:3], around(part[3])))]
        moves = []
        for move in self.step(part):
            term = around(move.term)
            is_ready = move.path is OPEN and not move.effect and self.is_head_form(move.term)
            if is_ready and functor(term) in NESTING and with_counter(term, self.least_counted) is term:
                # The step that would come next. To come down for it again would cost the square of the depth.
                # But it must not pass a repetition that is to get a counter.
                moves += [each._replace(rule=each.rule or move.rule) for each in self.step(term)]
            else:
                moves.append(Move(term, *move[1:]))
        return moves

    def _sequence(self, term: Term) -> list[Move]:
        _, first, rest = term
        name = functor(first)
        if name == ",":
            return [Move((",", first[1], sequence(first[2], rest)))]
        if name == "[]":
            return [Move(rest)]
        if name == CONS and self.is_head_form(first):
            return [Move((CONS, first[1], sequence(first[2], rest)))]
        if name and self.uses_frames and functor(rest) != "$ret" and signature(first) in self.grammar.nesting:
            return [Move((",", first, HOLE), effect=("call", rest))]
        return self.inside(first, lambda new: sequence(new, rest))

    def _parallel(self, term: Term) -> list[Move]:
        sides = (1, 2)
        # Both sides reach head form before either waits, so that each reads the same present time.
        waiting = [side for side in sides if not self.is_head_form(term[side])]
        for side in waiting or [side for side in sides if term[side][0] == "$after"]:
            return self.inside(term[side], partial(replaced, term, (side,)))
        _, left, right = term
        if left == NIL or right == NIL:
            return [Move(NIL)] if left == right else []
        test = meet(left[1], right[1], self.grammar)
        rest = NIL if left[2] == right[2] == NIL else ("//", left[2], right[2])
        return [] if test is MISSING else [Move((CONS, test, rest))]

    def _end_of_file(self, term: Term) -> list[Move]:
        _, test, rest = term
        types = types_of(test, self.grammar)
        events = [Move((CONS, ("$all", test, ANY), rest))] if types.names or types.all_but else []
        return [Move(rest, effect=("peek", END_OF_FILE)), *events]

    def _guard(self, term: Term) -> list[Move]:
        condition = term[1]
        if functor(condition) in (",", ";") and not is_ground(condition):
            return [Move((condition[0], ("$guard", condition[1]), ("$guard", condition[2])))]
        if not self.solver.is_ready(condition):
            return [Move(NIL, effect=("pend", condition))]
        return [Move(NIL, path) for path in self.solver.holds(condition, OPEN)]

    def _window(self, term: Term) -> list[Move]:
        _, pattern, duration = term
        if functor(pattern) == "$after" or not self.is_head_form(pattern):
            return self.inside(pattern, lambda new: ("within", new, duration))
        if pattern == NIL:
            return [Move(NIL)]
        _, test, rest = pattern
        if is_gap(test):
            return [Move((CONS, test, ("within", rest, duration)))]
        first = Var()
        return [Move((CONS, ("$all", test, ("$at", first)), ("$within", rest, duration, first, first)))]

    def _open_window(self, term: Term) -> list[Move]:
        _, pattern, duration, earliest, latest = term
        around = partial(replaced, term, (1,))
        if not self.is_head_form(pattern):
            return self.inside(pattern, around)
        if pattern == NIL:
            return [Move(NIL)]
        if not is_ground(duration):
            # Its length is bound only later, so there is no deadline, and a guard judges it afterwards.
            end = Var()
            ended = ("$guard", ("$compare", "is", end, ("$fn", "$now")))
            in_time = ("$guard", ("$fn", "$ends_within", end, 0, earliest, duration))
            return [Move((",", pattern, (",", ended, in_time)))]
        if type(duration) is not Reg and not is_number(duration):
            seconds = Var()
            known = ("$guard", ("$compare", "is", seconds, ("$fn", "to_number", duration)))
            return [Move((",", known, replaced(term, (2,), seconds)))]
        if pattern[0] == "$after":
            in_time = ("$guard", ("$fn", "$ends_within", pattern[1], pattern[2], earliest, duration))
            return [Move((",", in_time, (*pattern[:3], around(pattern[3]))))]
        _, test, rest = pattern
        if is_gap(test):
            return [Move((CONS, ("$all", test, ("$before", earliest, duration)), around(rest)))]
        bounds = Var(), Var()
        timed = ("$all", test, ("$span", earliest, duration, latest, *bounds))
        return [Move((CONS, timed, ("$within", rest, duration, *bounds)))]

    def _one_event(self, term: Term) -> list[Move]:
        events = term[1]
        if functor(events) != CONS:
            return [] if events == NIL else self.inside(events, partial(replaced, term, (1,)))
        return [
            Move(NIL, effect=("peek", events[1])) if term[0] == "peek" else Move(("$on", events[1], term[2]))
        ]

    def _projection(self, term: Term) -> list[Move]:
        _, own, pattern = term
        if not self._is_timed(pattern):
            return [Move((CONS, ("not", own), term)), Move(("$on_next", own, pattern))]
        # Deadlines run on while other events pass, so the pattern is narrowed first.
        if not self.is_head_form(pattern):
            return self.inside(pattern, lambda new: ("$on", own, new))
        limits = limits_of(pattern[1]) if pattern[0] == CONS else [pattern[1:3]]
        other = ("$all", ("not", own), *(("$before", *limit) for limit in limits))
        if pattern[0] == "$after":
            return [Move((CONS, other, term)), Move((*pattern[:3], ("$on", own, pattern[3])))]
        return [Move((CONS, other, term)), Move(("$on_next", own, pattern))]

    def _projected(self, term: Term) -> list[Move]:
        _, own, pattern = term
        if functor(pattern) == "$after" or not self.is_head_form(pattern):
            return self.inside(pattern, lambda new: ("$on_next", own, new))
        if pattern == NIL:
            return [Move(NIL)]
        test = meet(pattern[1], ("$all", own, ("$skip",)), self.grammar)
        return [] if test is MISSING else [Move((CONS, test, ("$on", own, pattern[2])))]

    def _is_timed(self, pattern: Term) -> bool:
        return any(self._is_timed_call(signature(part)) for part in subterms(pattern) if type(part) is tuple)

    def _is_timed_call(self, called: Signature) -> bool:
        if (key := (TIMED, called)) not in self.grammar.derived:
            rules, _ = self.grammar.used_by([rule.head for rule in self.grammar.rules.get(called, ())[:1]])
            parts = (
                part for name in rules for rule in self.grammar.rules[name] for part in subterms(rule.body)
            )
            self.grammar.derived[key] = called[0] in TIMED or any(functor(part) in TIMED for part in parts)
        return bool(self.grammar.derived[key])

    def _with_sums(self, call: Compound) -> tuple[Compound, Path]:
        """The call with a variable for each `_`, and its arithmetic done."""
        path = OPEN

        def worked_out(term: Term) -> Term:
            nonlocal path
            if type(term) is not tuple or len(term) == 1 or not self.solver.shaper.is_constructor(term):
                return term
            parts = [worked_out(part) for part in term[1:]]
            if signature(term) in ARITHMETIC and all(type(part) is Reg or is_number(part) for part in parts):
                result, path = self.solver.arithmetic(
                    term[0], parts, path, partial(computed_or_kept, term[0])
                )
                return result
            return term if all(map(_is_same, parts, term[1:])) else (term[0], *parts)

        return (call[0], *[Var() if part is NEW else worked_out(part) for part in call[1:]]), path

    def _unfold(self, call: Compound, only: tuple[int, ...] | None) -> list[Move]:
        rules = self.grammar.rules[signature(call)]
        moves = []
        demands: dict[Position, list[int]] = {}
        literal: set[Position] = set()
        for index in only or range(len(rules)):
            fit = HeadMatch(self.solver, rules[index]).fit(call)
            moves += [Move(body, path, rule=rules[index]) for body, path in fit.bodies]
            if fit.demand:
                demands.setdefault(fit.demand, []).append(index)
                if fit.literal:
                    literal.add(fit.demand)
        for at, indexes in demands.items():
            part = call
            for index in at:
                part = part[index]
            used_frames, self.uses_frames = self.uses_frames, self.uses_frames and at not in literal
            try:
                moves += self.inside(
                    part, partial(replaced, ("$only", Const(tuple(indexes)), call), (2, *at))
                )
            finally:
                self.uses_frames = used_frames
        return moves


def _is_same(one: Term, other: Term) -> bool:
    return one is other
