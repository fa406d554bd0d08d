"""A pattern's automaton, built as far as the input leads into it."""

from collections.abc import Callable, Sequence
from itertools import islice
from weakref import WeakValueDictionary

from spa.automata.code import Code, Operand, Reg, expression, joined, register, row
from spa.automata.elements import EventTester, is_gap, names_in, places_by_type, type_groups
from spa.automata.evaluating import OPEN
from spa.automata.expansion import Expansion, followed
from spa.automata.narrowing import HOLE, Narrower
from spa.automata.shapes import MAX_SIZE, Shape, Shaper, TooLarge, registers_of
from spa.automata.solving import Solver
from spa.automata.states import (
    Attempt,
    Call,
    Edge,
    EpsilonState,
    Offer,
    Splice,
    State,
    Step,
    Top,
    Transition,
    top,
)
from spa.automata.transitions import TransitionWriter
from spa.automata.values import MISSING, Value
from spa.errors import RuleError
from spa.events import Event, Micros
from spa.language.grammar import Grammar, Rule
from spa.language.source import Fault, Span
from spa.language.terms import (
    MAX_DEPTH,
    Term,
    Var,
    depth,
    functor,
    numbered,
    plain,
    renumbered,
    rewrite,
    signature,
    substitute,
    subterms,
    variables,
)


class Automaton:
    cache_size = 5000
    """How many states are compiled before all compiled steps are dropped, to be made again as needed."""

    def __init__(self, grammar: Grammar, pattern: Term, outs: Sequence[Var], mode: str, at: Span) -> None:
        self.grammar = grammar
        self.at = at
        self.shaper = Shaper(grammar, pattern)
        self.narrower = Narrower(Solver(self.shaper, self.enter, in_event=False))
        self.event_solver = Solver(self.shaper, self.enter, in_event=True)
        self._epsilon_states: WeakValueDictionary[Top, EpsilonState] = WeakValueDictionary()
        self._gapped: WeakValueDictionary[Term, State] = WeakValueDictionary()
        self._expanded = 0
        start = self.epsilon_state(self.shaper.canonical(top(mode, pattern, tuple(outs)))[0])
        self.start: Attempt = (start, (), None)

    def epsilon_state(self, canonical: Top) -> EpsilonState:
        found = self._epsilon_states.get(canonical)
        if found is None:
            found = self._epsilon_states[canonical] = EpsilonState(self, canonical, registers_of(canonical))
        return found

    def enter(self, term: Top, pack: bool = True) -> tuple[EpsilonState, list[Operand]]:
        """The epsilon state for a term, and where its registers' values come from."""
        made: dict[Reg, Code] = {}
        try:
            canonical, registers = self.shaper.canonical(self.shaper.packed(term, made) if pack else term)
        except (TooLarge, RecursionError):
            # The fault is raised only if an attempt really comes this way.
            doomed = EpsilonState(self, top(term[0], HOLE), [])
            doomed.expanded, doomed.error = True, self._too_large(term)
            return doomed, []
        return self.epsilon_state(canonical), [made.get(each, each) for each in registers]

    def expand(self, epsilon_state: EpsilonState) -> None:
        if epsilon_state.expanded:
            return
        expansion = Expansion(self.narrower, epsilon_state.term)
        try:
            expansion.run()
            epsilon_state.calls = [self._call(epsilon_state, *call) for call in expansion.calls]
        except (TooLarge, RecursionError):
            # A term that was large to begin with has grown with the events, and not for want of them.
            term = epsilon_state.term
            has_grown = 2 * depth(term) > MAX_DEPTH or any(islice(subterms(term), MAX_SIZE // 4, None))
            epsilon_state.error = (
                self._too_large(term) if has_grown else self.unproductive(term, expansion.last_rule)
            )
            epsilon_state.expanded = True
            return
        epsilon_state.edges, epsilon_state.may_end = expansion.edges, expansion.may_end
        epsilon_state.splices = [
            Splice(held[1].index, held[2:], around, {}) for around, held in expansion.splices
        ]
        if not epsilon_state.rest and (
            expansion.is_final or expansion.offers or expansion.peeks or expansion.timers
        ):
            epsilon_state.rest = self._state(epsilon_state, expansion)
        epsilon_state.expanded = True
        self._expanded += 1

    def _state(self, epsilon_state: EpsilonState, expansion: Expansion) -> State:
        state = State(epsilon_state, expansion.offers, expansion.peeks, expansion.timers)
        has_others = (
            state.peeks or state.timers or epsilon_state.edges or epsilon_state.calls or epsilon_state.splices
        )
        if has_others or not any(is_gap(offer.test) for offer in state.offers):
            return state
        # A gap leads to the same offers, spelled another way. As one state, the attempt is seen to be idle.
        offers = (("", offer.test, offer.after) for offer in state.offers)
        return self._gapped.setdefault(
            renumbered(("", epsilon_state.term[2], *epsilon_state.registers, *offers)), state
        )

    def _call(self, epsilon_state: EpsilonState, around: Top, continuation: Term) -> Call:
        inner = set(variables(continuation))
        shared = [var for var in variables(around) if var in inner]
        frame, made = Reg(), dict[Reg, Code]()
        target, values = self.enter(
            rewrite(around, lambda part: ("$ret", frame, *shared) if part == HOLE else None)
        )
        if target.error or frame not in values:  # the call lies so deep in an argument that it was boxed
            raise TooLarge
        shape, kept = self.shaper.set_aside(self.shaper.packed(continuation, made), shared)
        at = values.index(frame)
        parts = row([row(values[:at]), row(values[at + 1 :]), row([made.get(each, each) for each in kept])])
        return Call(target, shape, expression("r", epsilon_state.registers, parts))

    def join(self, epsilon_state: EpsilonState, splice: Splice, shape: Shape) -> Transition:
        kept = [Reg(each.loose) for each in shape.registers]
        fresh: dict[Term, Term] = {var: Var() for var in variables(shape.term)}
        fresh |= {numbered(index): argument for index, argument in enumerate(splice.arguments)}
        content = substitute(shape.term, fresh | dict(zip(shape.registers, kept, strict=True)))
        whole = rewrite(splice.around, lambda part: content if part == HOLE else None)
        opens_box = any(
            functor(part) == "$box" and part[1].index == splice.holder
            for part in subterms(epsilon_state.term)
        )
        writer = TransitionWriter(self.enter, [*epsilon_state.registers, *kept])
        # A box that was just opened must not be packed again before it is looked into.
        writer.edge((), whole, False, lambda term: self.enter(term, pack=not opens_box))
        return writer.step().run

    def passage(self, registers: list[Reg], edges: list[Edge]) -> Transition:
        writer = TransitionWriter(self.enter, registers)
        for edge in edges:
            writer.edge(edge.conditions, edge.after, False)
        return writer.step().run

    def step(
        self, state: State, kind: Value, offers: list[Offer], wild: str | None = None, unequal: Term = None
    ) -> Step:
        self.make_room()
        # What follows a look ahead happens at the time of the event before, so it is left to `settle`.
        peeking = any(offer is peek for offer in offers[:1] for peek in state.peeks)
        writer = TransitionWriter(self.enter, state.epsilon_state.registers, inline=not peeking)
        tester = EventTester(self.event_solver, kind)
        tester.wild, tester.unequal = wild, unequal
        for offer in offers:
            for path in tester.matches(offer.test, OPEN):
                writer.edge(path.conditions, followed(offer.after, path), not is_gap(offer.test))
        return writer.step(state)

    def awaited(self, state: State, kind: Value) -> tuple[str, int] | None:
        """A field and a register: an event of this type leaves alone each attempt where they differ."""
        step = state.steps[kind]
        if step.awaits is MISSING:
            step.awaits = None
            joins = [
                part for offer in state.offers for part in subterms(offer.test) if functor(part) == "$field"
            ]
            for test in dict.fromkeys(part for part in joins if type(part[2]) is Reg and not part[2].loose):
                if self.step(state, state.steps.kind_of(kind), state.offers, unequal=test).idle:
                    step.awaits = test[1], test[2].index
                    break
        return step.awaits  # type: ignore[return-value]

    def named_types(self, offers: list[Offer]) -> frozenset[str]:
        return frozenset(name for offer in offers for name in names_in(offer.test, self.grammar))

    def alike_types(self, offers: list[Offer]) -> dict[str, str]:
        """For each type that the offers name, the first of those that they treat alike."""
        groups = dict.fromkeys(group for offer in offers for group in type_groups(offer.test, self.grammar))
        memberships: dict[str, list[int]] = {}
        for index, group in enumerate(groups):
            for name in group:
                memberships.setdefault(name, []).append(index)
        firsts: dict[tuple[int, ...], str] = {}
        return {name: firsts.setdefault(tuple(memberships[name]), name) for name in sorted(memberships)}

    def offers_by_type(self, offers: list[Offer]) -> dict[Value, list[int]]:
        return places_by_type([offer.test for offer in offers], self.grammar)

    def event_test(self, test: Term) -> Callable[[Event, Micros | None], bool]:
        """Whether an event matches an event pattern."""
        paths = self.event_solver.discharged(EventTester(self.event_solver, None).matches(test, OPEN))
        found = [joined("and", path.conditions) if path.conditions else True for path in paths]
        return expression("e, t, r=(), lookback=None", (), joined("or", found) if found else False)

    def guard(
        self, condition: Term, given: Sequence[Var], loose: int = 0
    ) -> Callable[[tuple[Value, ...]], bool]:
        """Whether a condition holds of values for these variables. The first `loose` are computed numbers."""
        registers = {var: register(index, index < loose) for index, var in enumerate(given)}
        paths = self.event_solver.holds(substitute(condition, registers), OPEN)
        found = [joined("and", path.conditions) if path.conditions else True for path in paths]
        return expression(
            "r, t=None, lookback=None", registers.values(), joined("or", found) if found else False
        )

    def formula(self, term: Term, given: Sequence[Var]) -> Callable[[tuple[Value, ...]], Value]:
        """The value of a term, or MISSING, given values for these variables."""
        registers = {var: register(index, False) for index, var in enumerate(given)}
        operand, path = self.event_solver.value(substitute(term, registers), OPEN)
        result = (
            Code("({} if {} else M)", operand, joined("and", path.conditions)) if path.conditions else operand
        )
        return expression("r, t=None, lookback=None", registers.values(), result)

    def make_room(self) -> None:
        """Forgets what epsilon states lead to, so never call it between expanding one and reading it."""
        if self._expanded >= self.cache_size:
            from spa.automata.attempt_sets import forget_attempt_sets

            self._expanded = 0
            for epsilon_state in list(self._epsilon_states.values()):
                epsilon_state.forget()
            forget_attempt_sets()

    def unproductive(self, term: Top, rule: Rule | None = None) -> RuleError:
        return self._error(term, rule, "rewrites on and on without yielding an event")

    def _too_large(self, term: Top) -> RuleError:
        advice = (
            "a rule may call itself to any depth in a sequence, but not inside `//`, `within` or an argument"
        )
        return self._error(
            term, None, f"builds a term over {MAX_DEPTH} deep or of {MAX_SIZE:,} parts; {advice}"
        )

    def _error(self, term: Top, rule: Rule | None, fault: str) -> RuleError:
        for _, part in zip(range(MAX_SIZE), subterms(term), strict=False):
            rules = self.grammar.rules.get(signature(part)) if type(part) is tuple else None
            if rule is None and rules and not rules[0].in_library:
                rule = rules[0]
        if rule is None:
            return RuleError(Fault(self.at, f"this pattern {fault}").render())
        return RuleError(Fault(rule.at, f"`{plain(rule.head[0])}` {fault}").render())
