"""Narrows a state's term in every way that needs neither an event nor a register's value."""

from spa.automata.code import Reg, call
from spa.automata.elements import EventTester, limits_of
from spa.automata.evaluating import OPEN, Path
from spa.automata.narrowing import HOLE, Move, Narrower, replaced, sequence, with_counter
from spa.automata.shapes import TooLarge
from spa.automata.solving import Sealed
from spa.automata.states import PART, Edge, Limit, Offer, Top
from spa.automata.timeouts import check_time
from spa.automata.unknowns import resolved
from spa.automata.values import as_event
from spa.language.grammar import Rule
from spa.language.printing import is_bookkeeping
from spa.language.terms import (
    ANY,
    CONS,
    END_OF_FILE,
    GAP,
    NIL,
    SKIP,
    Compound,
    Term,
    functor,
    is_ground,
    make_list,
    operands,
    rewrite,
    signature,
    subterms,
)

MAX_STEPS = 100_000
MAX_WORK = 5_000_000


def followed(state: Top, path: Path) -> Top:
    """The state with a path's bindings made and its goals put first."""
    pattern = state[1]
    for goal in reversed(path.goals):
        pattern = sequence(goal, pattern)
    result: Top = path.resolve((state[0], pattern, *state[2:]))
    return result


class Expansion:
    def __init__(self, narrower: Narrower, start: Top) -> None:
        self.narrower = narrower
        self.solver = narrower.solver
        self.start = start
        self.offers: list[Offer] = []
        self.peeks: list[Offer] = []
        self.timers: list[tuple[Limit, Top]] = []
        self.edges: list[Edge] = []
        self.calls: list[tuple[Top, Term]] = []
        """A state with a hole after the call, and the continuation that belongs there."""
        self.splices: list[tuple[Top, Compound]] = []
        """A state with a hole, and the `$ret` or `$box` whose content belongs there."""
        self.is_final = self.may_end = False
        self.last_rule: Rule | None = None
        self._waiting = [start]
        self._seen: set[tuple[Term, tuple[Reg, ...]]] = set()

    def run(self) -> None:
        """Raises TooLarge if the rules rewrite on and on."""
        shaper = self.solver.shaper
        work_before = shaper.work
        while self._waiting:
            state = self._waiting.pop()
            check_time()
            canonical, registers = shaper.canonical(state)
            if (key := (canonical, tuple(registers))) in self._seen:
                continue
            self._seen.add(key)
            if len(self._seen) > MAX_STEPS or shaper.work - work_before > MAX_WORK:
                raise TooLarge
            try:
                self._visit(state)
            except Sealed as sealed:
                [boxed] = sealed.args
                self._open(state, boxed)

    def _open(self, state: Top, boxed: Compound) -> None:
        # Bindings made on the way may have changed the arguments, so the box is known by its register.
        own = next(part for part in subterms(state) if functor(part) == "$box" and part[1] is boxed[1])
        self.splices.append((rewrite(state, lambda part: HOLE if part == own else None), own))

    def _visit(self, state: Top) -> None:
        mode, pattern, outs, pending, pushback = state
        for index, condition in enumerate(pending[1:], 1):
            if self.solver.is_ready(condition):
                others = pending[:index] + pending[index + 1 :]
                self._waiting.append((mode, sequence(("$guard", condition), pattern), outs, others, pushback))
                return
        if len(pending) > 1 and self.narrower.has_unknowns and (tried := resolved(state)):
            self._waiting.append(tried)
        elif pushback != NIL and not self.narrower.is_head_form(pushback):
            self._narrow(state, (4,), pushback)
        elif not self.narrower.is_head_form(pattern):
            self._narrow(state, (1,), with_counter(pattern, self.narrower.least_counted))
        elif pattern == NIL:
            self._end(state)
        elif pattern[0] == "$after":
            self.timers.append((Limit(pattern[1], pattern[2]), replaced(state, (1,), pattern[3])))
        else:
            self._offer(pattern[1], replaced(state, (1,), pattern[2]), takes=True)

    def _narrow(self, state: Top, at: tuple[int, ...], part: Term) -> None:
        for move in reversed(self.narrower.step(part)):
            if move.rule and not move.rule.in_library:
                self.last_rule = move.rule
            self._move(state, followed(replaced(state, at, move.term), move.path), move)

    def _move(self, before: Top, after: Top, move: Move) -> None:
        mode, pattern, outs, pending, pushback = after
        match move.effect:
            case ("peek", test):
                self._offer(test, after, takes=False)
            case ("call", continuation):
                self.calls.append((after, continuation))
            case ("return", *frame):
                self.splices.append((after, ("$ret", *frame)))
            case ("pend", condition):
                pending = pending if condition in pending[1:] else (*pending, condition)
                self._waiting.append((mode, pattern, outs, pending, pushback))
            case ("push", events):
                self._waiting.append((mode, pattern, outs, pending, sequence(events, pushback)))
            case ("rpos", count):
                remainder = (",", ("$stretch", make_list([SKIP]), count), make_list([END_OF_FILE]))
                pattern = ("//", sequence(pattern, GAP) if mode == PART else pattern, remainder)
                self._waiting.append((mode, pattern, outs, pending, pushback))
            # What a query's variables hold decides which attempts a match retires, so it shows in the state.
            case _ if move.path.conditions or (mode == PART and outs != before[2]):
                self.edges.append(Edge(move.path.conditions, after))
            case _:
                self._waiting.append(after)

    def _offer(self, test: Term, after: Top, takes: bool) -> None:
        for part in subterms(test):
            if functor(part) == "$box" and (not is_ground(part) or part in operands(test, "$all")):
                raise Sealed(part)
        pushback = after[4]
        if functor(pushback) == CONS:
            self._reread(test, pushback[1], replaced(after, (4,), pushback[2]) if takes else after)
        elif takes:
            self.offers.append(Offer(test, after, frozenset(limits_of(test))))
        else:
            self.peeks.append(Offer(test, after))

    def _reread(self, test: Term, pushed: Term, after: Top) -> None:
        if is_ground(pushed):
            operand, path = self.solver.value(pushed, OPEN)
            event, path = path.let(call(as_event, operand))
            paths = EventTester(self.solver, None, event).matches(test, path)
        elif any(part is not ANY and part != SKIP and is_bookkeeping(part) for part in subterms(test)):
            paths = []  # counting and timing need a real event
        else:
            paths = self.solver.unify(test, pushed, OPEN)
        self.edges += [Edge(path.conditions, followed(after, path)) for path in paths]

    def _end(self, state: Top) -> None:
        mode, _, outs, pending, pushback = state
        if len(pending) > 1 or (pushback != NIL and mode != PART):
            return
        if found := self._unfinished(outs, (2,)):
            self._narrow(state, *found)
        elif state is self.start and pushback == NIL:
            self.is_final = True
        else:
            self.may_end = True
            self.edges.append(Edge((), (mode, NIL, outs, pending, NIL)))

    def _unfinished(self, term: Term, at: tuple[int, ...]) -> tuple[tuple[int, ...], Term] | None:
        """The first call in the bindings. They are reported as what it rewrites to."""
        for index, part in enumerate(term):
            if type(part) is tuple and len(part) > 1:
                rules = self.solver.grammar.rules.get(signature(part))
                if part[0] in ("$only", "$guard") or (rules and not rules[0].in_library):
                    return (*at, index), part
                if part[0] in (",", ";") and part is not term and self._unfinished(part, ()):
                    return (*at, index), part
                if found := self._unfinished(part, (*at, index)):
                    return found
        return None
