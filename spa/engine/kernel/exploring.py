"""Walks a query's whole automaton, to find its states and the edges between them, if they are finite."""

from itertools import combinations

from spa.automata.automaton import Automaton
from spa.automata.code import Code, Operand, Reg
from spa.automata.elements import is_gap
from spa.automata.evaluating import OPEN, Path
from spa.automata.expansion import followed
from spa.automata.solving import Solver
from spa.automata.states import EpsilonState, Limit, Offer, State, Top
from spa.deferred import NamedTuple
from spa.engine.column_tests import ColumnTester, Loads
from spa.engine.columns import CLOCK
from spa.engine.kernel.conditions import Conditions, renamed
from spa.language.printing import is_bookkeeping
from spa.language.terms import ANY, NEW, NIL, Term, Var, functor, operands, subterms

MOST_STATES = 400
MOST_EDGES = 20_000
MOST_DEADLINES = 6
MOST_WORK = 150_000
"""Parts of terms walked, which take about a fifth of a second."""


class NoTable(Exception):
    """The automaton is no finite table. The text says why."""


class Arc(NamedTuple):
    """From one state to another, with all the epsilon states between them passed."""

    conditions: Conditions
    target: State
    values: tuple[Reg, ...]
    """The target's registers: those of the source, columns, or what the conditions compute."""
    takes: bool = False
    """Whether the event becomes part of the match."""
    rounds: int = 0
    """So many such events are needed, if the source is a counter."""


class _Tester(ColumnTester):
    """Leaves each part of a test that concerns the event alone to the predicate index."""

    def __init__(self, solver: Solver, loads: Loads, predicates: dict[Term, int]) -> None:
        super().__init__(solver, loads)
        self._predicates = predicates

    def matches(self, test: Term, path: Path) -> list[Path]:
        test = path.resolve(test)
        if functor(test) in ("not", "$all") or is_bookkeeping(test) or test is NEW:
            return super().matches(test, path)
        if _is_fixed(test):
            bit = self._predicates.setdefault(test, len(self._predicates))
            return [path.given(Code("{}", bit).meaning("predicate", bit))]
        if functor(test) != "$event" or not _is_fixed(test[1]):
            return super().matches(test, path)
        fixed = [part for part in test[2][1:] if _is_fixed(part)]
        others = ("$fields", *(part for part in test[2][1:] if not _is_fixed(part)))
        paths = self.matches(("$event", test[1], ("$fields", *fixed)) if fixed else test[1], path)
        return [after for each in paths for after in super(_Tester, self).matches(others, each)]


def _is_fixed(test: Term) -> bool:
    """A host's function may raise, which is to cost one key of one query. So the index calls no function."""
    return not any(
        type(part) in (Var, Reg) or (functor(part) == "$fn" and part[1] != "concat")
        for part in subterms(test)
    )


class Exploration:
    def __init__(self, automaton: Automaton) -> None:
        self.automaton = automaton
        self.loads = Loads()
        self.predicates: dict[Term, int] = {}
        self.arcs: dict[State, list[Arc]] = {}
        self.timers: dict[State, list[tuple[Limit, Arc]]] = {}
        self._tester = _Tester(automaton.event_solver, self.loads, self.predicates)
        self._edges = 0
        self._most_work = automaton.shaper.work + MOST_WORK
        waiting = [arc.target for arc in self._beyond(automaton.start[0], {}, (), ())]
        while waiting:
            if (state := waiting.pop()) not in self.arcs:
                waiting += self._visit(state)

    def _visit(self, state: State) -> list[State]:
        if state.peeks:
            raise NoTable("it looks ahead")
        if len(self.arcs) >= MOST_STATES:
            raise NoTable(f"it has over {MOST_STATES} states")
        self.arcs[state] = [arc for offer in state.offers for arc in self._of_offer(offer)]
        self.timers[state] = [
            (limit, arc) for limit, after in state.timers for arc in self._into(after, (), {}, ())
        ]
        if len(state.limits) > MOST_DEADLINES:
            raise NoTable(f"it has over {MOST_DEADLINES} deadlines at once")
        together = (each for size in range(MOST_DEADLINES) for each in combinations(state.limits, size + 1))
        left = [state.without(frozenset(each)) for each in together]
        arcs = [*self.arcs[state], *(arc for _, arc in self.timers[state])]
        return [*(arc.target for arc in arcs), *filter(None, left)]

    def _of_offer(self, offer: Offer) -> list[Arc]:
        parts = operands(offer.test, "$all")
        if any(functor(part) in ("$counted", "$outlasts") for part in parts):
            raise NoTable("it runs one pattern beside another")
        rounds = next((part[1] for part in parts if functor(part) == "$repeated"), 0)
        arcs: list[Arc] = []
        for path in self._tester.matches(offer.test, OPEN) if offer.test is not ANY else [OPEN]:
            if rounds and (path.values or path.goals or arcs):
                raise NoTable("the rounds of a repetition differ")
            found = self._into(followed(offer.after, path), path.conditions, {}, ())
            arcs += [arc._replace(takes=not is_gap(offer.test), rounds=rounds) for arc in found]
        return arcs

    def _into(
        self,
        term: Top,
        added: Conditions,
        names: dict[Reg, Operand],
        above: tuple[EpsilonState, ...],
        conditions: Conditions = (),
    ) -> list[Arc]:
        """`names` turns the registers of the term, and of the `added` conditions, into the source's."""
        names = dict(names)
        for code in added:
            if code.kind == "let" and type(source := code.sides[1]) is Reg:
                names[code.sides[0]] = names.get(source, source)
            elif code.kind == "let" and type(source) is Code and source.kind == "clock":
                names[code.sides[0]] = self.loads.register(CLOCK)
            else:
                conditions += (renamed(code, names),)
        epsilon_state, values = self.automaton.enter(term)
        if term[4] != NIL:
            raise NoTable("it reads events again")
        if any(type(each) is not Reg for each in values):
            raise NoTable("its arguments grow")
        inner = {
            own: names.get(each, each) for own, each in zip(epsilon_state.registers, values, strict=True)
        }
        return self._beyond(epsilon_state, inner, conditions, above)

    def _beyond(
        self,
        epsilon_state: EpsilonState,
        names: dict[Reg, Operand],
        conditions: Conditions,
        above: tuple[EpsilonState, ...],
    ) -> list[Arc]:
        self.automaton.expand(epsilon_state)
        self._edges += 1
        if epsilon_state.calls or epsilon_state.splices or epsilon_state.error or epsilon_state in above:
            raise NoTable("it is recursive")
        if self.automaton.shaper.work > self._most_work:
            raise NoTable("its terms are large, or grow")
        if self._edges > MOST_EDGES or len(above) > 100:
            raise NoTable("it has too many edges")
        values = tuple(names[each] for each in epsilon_state.registers)
        arcs = [Arc(conditions, epsilon_state.rest, values)] if epsilon_state.rest else []
        for added, after in epsilon_state.edges:
            arcs += self._into(after, added, names, (*above, epsilon_state), conditions)  # type: ignore[arg-type]
        return arcs
