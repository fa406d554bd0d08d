# cython: boundscheck=True
"""Why a response fails: an order that explains everything before it, and what would have fitted there.

All of it is worked out afresh from the candidates at the response's anchor, so that it does not depend on
the course that the search took.
"""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from spa.automata.functions import sort_key
from spa.automata.values import freeze, scalars_in, thaw
from spa.deferred import NamedTuple
from spa.history.linearizability.breadth_first import BreadthFirstSearch
from spa.history.linearizability.depth_first import DepthFirstSearch
from spa.history.linearizability.heuristics import heuristics_for
from spa.history.linearizability.key_history import EVIDENCE_RESPONSES, Response
from spa.history.linearizability.machine import (
    UNSEEN,
    Action,
    Frontier,
    MachineState,
    Misfit,
    OrderStep,
    leads_to,
)
from spa.history.linearizability.moves import Candidate, add, entered, members, moves_from
from spa.history.linearizability.search import Search
from spa.history.linearizability.traits import BLIND, OPAQUE
from spa.history.operations import Operation

STEPS_SHOWN = 10
CRASHED_SHOWN = 10
MAX_LEGAL = 12
MAX_STATES = 200
STATES_SHOWN = 3
MAX_AMENDMENTS = 300
SURVEY_WORK = 20_000
UNBLURRED_SURVEY_WORK = 300
"""The orders of concurrent extensions are too many to list, unless they are very few."""
APPROACH_WORK = 1_000_000
TRIAL_WORK = 2000
ALL_TRIALS_WORK = 1000
"""Once a value fits a growing model. Its values are seldom all known, and each trial starts afresh."""
PLAIN_WORK = 20_000


class Evidence(NamedTuple):
    operation: Operation
    order: list[OrderStep]
    legal: list[Any]
    """Values with which the operation would have fitted."""
    all_legal: bool
    expected: list[str]
    states: list[str]
    """Some of those in which it was refused."""
    nearby: list[Operation]
    guards: Sequence[str] = ()
    """Why those states refused it, where no other value would have fitted."""


class BlindTrial(NamedTuple):
    """A trial in which the failing operation fits nowhere."""

    states: list[MachineState]
    """Those in which it was tried."""
    answer: bool | None
    work: int


class Diagnosis:
    """Takes a failed search apart. The search is of no further use."""

    def __init__(self, search: Search) -> None:
        failure = search.failure
        assert failure is not None
        anchor = search.history.anchor(failure)
        search.close_in(anchor, APPROACH_WORK)
        search.cut(anchor)
        self.search, self.history, self.budget, self.failure = search, search.history, search.budget, failure
        self.machine = self.history.machine
        self.responses = self.history.responses[: failure + 1 - self.history.base]
        self.operation = self.responses[-1].operation
        self.crashed = [each for each in self.history.crashed if each.spend & self.responses[-1].crashed]
        self.involved = [
            *dict.fromkeys([each for response in self.responses for each in response.pending]),
            *self.crashed,
        ]
        self.roots = members(search.frontier)
        if len(self.roots) > 1:
            self.roots.sort(key=self._rank)
        self._blind: BlindTrial | None = None

    def evidence(self) -> Evidence:
        actual = self.operation.action
        order = self._order()
        states, certain, complete = self._survey(order)
        legal, all_legal = self._legal(actual, states, certain)
        shown = order[-STEPS_SHOWN:]
        expected = self._expected(actual, certain)
        names = sorted({self.machine.describe(state) for state in certain})[:STATES_SHOWN]
        all_legal &= complete
        assert actual.event is not None
        refusing = [] if legal else sorted(certain, key=self._name)[:STATES_SHOWN]
        guards = self.machine.model.faults(map(self.machine.config_of, refusing), actual.event)
        guards = [each for each in guards if each.startswith("the guard")]  # `expected` shows the rest.
        return Evidence(self.operation, shown, legal, all_legal, expected, names, self._nearby(shown), guards)

    def awaited(self) -> list[str] | None:
        """What the model would have taken next. None if a guard waits for a crashed operation's result."""
        _, certain, _ = self._survey(self._order())
        waits = self.crashed and any(self.machine.model.waits(state.config) for state in certain)
        if waits or self.machine.always_accepts:
            return None
        return sorted({pattern for state in certain for pattern in self._awaited(state)})

    def _awaited(self, state: MachineState) -> list[str]:
        return self.machine.model.expected(self.machine.config_of(state))

    def _rank(self, candidate: Candidate) -> tuple[int, list[int], list[int], str]:
        state, mask = candidate
        spent = [each.begun for each in self.involved if mask & each.spend]
        owed = [each.begun for each in self.involved if mask & each.owe]
        return len(spent) + len(owed), spent, owed, self._name(state)

    def _name(self, state: MachineState) -> str:
        return "" if state.config is None else self.machine.model.describe(state.config)

    def _suppose(self, action: Action, blur: bool = True) -> None:
        """Gives the failing operation another action."""
        grows = self.machine.grows
        if action is self.operation.action and not grows:
            return
        self.operation.action = action
        observed = [each.action.observed for each in self.involved] if grows and blur else [OPAQUE]
        observations = tuple([each for each in observed if each is not BLIND])
        for position, response in enumerate(self.responses, self.history.base):
            if grows:
                response.observations = observations
            if grows or position >= self.operation.first:
                response.is_surveyed = not blur
                response.forget(has_same_movers=not self.operation.spend or position < self.operation.first)

    def _order(self) -> list[OrderStep]:
        self._suppose(self.operation.action)
        dfs = self._dfs_to_failure()
        if dfs is None:
            return []
        placed: dict[Operation, OrderStep] = {}
        for response, (state, mask), after in zip(
            self.responses, dfs.path, [*dfs.path[1:], None], strict=True
        ):
            mask, now = entered(response, state, mask), response.operation.ended
            steps = [OrderStep(each, state, now) for each in response.fresh if not mask & each.owe]
            for target, moved in self._moves_between(response, (state, mask), after) if after else ():
                spent = moved & ~mask
                mover = next(
                    each
                    for each in (*response.pending, *self.crashed)
                    if (each.spend | each.owe << 1) & spent
                )
                excused = [
                    each for each in response.pending if mask & ~moved & each.owe and each is not mover
                ]
                unseen = [each for each in excused if target not in each.action[target]]
                steps += [OrderStep(each, None, now) for each in unseen]
                steps += [OrderStep(each, target, now) for each in (mover, *excused) if each not in unseen]
                mask = moved
            for step in steps:
                placed.pop(step.operation, None)
                placed[step.operation] = step
        # What was only excused, and is not yet due, would be clutter.
        last_mask = dfs.path[-1][1]
        needed = [
            step for each, step in placed.items() if each.last < self.failure or not each.spend & ~last_mask
        ]
        return self.machine.realised(dfs.path[0][0], needed, is_whole=self.history.base == 0)

    def _dfs_to_failure(self) -> DepthFirstSearch | None:
        plain = DepthFirstSearch(self.history, self.budget, self.history.base, self.roots)
        if plain.run(self.failure, PLAIN_WORK):
            return plain
        guided = DepthFirstSearch(
            self.history, self.budget, self.history.base, self.roots, heuristics_for(self.history)
        )
        searches = (guided, plain) if guided.heuristics else (plain,)
        return next((each for each in searches if each.run(self.failure, self.budget.max_candidates)), None)

    def _moves_between(self, response: Response, start: Candidate, goal: Candidate) -> list[Candidate]:
        """The fewest moves that do as well as the depth-first path did in this response."""
        owe = response.operation.owe
        queue: list[tuple[Candidate, list[Candidate]]] = [(start, [])]
        seen: Frontier = {}
        for (state, mask), moves in queue:
            if state is goal[0] and mask & ~(owe << 1) == goal[1]:
                return moves
            for bits, twins, keep, target, _ in moves_from(self.history, response, state, self.budget)[0]:
                if (free := bits & ~mask) and not mask & twins:
                    after = (target, (mask | free & -free) & keep)
                    spent_in_vain = after[1] & ~mask & ~goal[1] & ~(owe << 1)
                    if not spent_in_vain and after[1] not in seen.setdefault(target, []):
                        seen[target].append(after[1])
                        queue.append((after, [*moves, after]))
        raise AssertionError("the depth-first path is made of moves")

    def _survey(self, order: list[OrderStep]) -> tuple[list[MachineState], list[MachineState], bool]:
        """The states in which it might have come, those in which it surely could, and whether that is all."""
        self._suppose(self.machine.impossible, blur=False)
        work = UNBLURRED_SURVEY_WORK if self.machine.grows else SURVEY_WORK // self.machine.weight
        frontier: Frontier = {}
        for state, mask in self.roots:
            add(frontier, state, mask & ~self.operation.spend)
        bfs, until = (
            BreadthFirstSearch(self.history, self.budget, self.history.base, frontier),
            self.budget.work + work,
        )
        states: dict[MachineState, None] = {}
        going = True
        while going:
            position, before = bfs.position, bfs.frontier
            going = bfs.step(until)
            if position >= self.operation.first and (going or bfs.stuck):
                states.update(dict.fromkeys((*before, *bfs.seen)))
        last = [step.state for step in order[-1:] if step.state]
        if bfs.stuck:
            certain = [*bfs.seen] if bfs.position == self.failure else []
        else:
            states, certain = dict.fromkeys(step.state for step in order[-STEPS_SHOWN:] if step.state), []
        complete = bfs.stuck and self.search.exact and UNSEEN not in states and len(states) <= MAX_STATES
        if all(step.operation is not self.operation for step in order):
            certain = certain or last
        return self._known(states), self._known(certain), complete

    def _known(self, states: Any) -> list[MachineState]:
        known = [state for state in states if state.config is not None]
        return known if len(known) <= MAX_STATES else sorted(known, key=self._name)[:MAX_STATES]

    def _legal(
        self, actual: Action, states: list[MachineState], certain: list[MachineState]
    ) -> tuple[list[Any], bool]:
        assert actual.event is not None
        machine, name = self.history.machine, actual.event["type"]
        offered: dict[Any, Any] = {}
        complete = True
        for state in dict.fromkeys((*certain, *states)):
            values, are_all = self.machine.values_for(state, name)
            complete &= are_all
            offered.update((value, thaw(value)) for value in values)
        legal: list[Any] = []
        until = self.budget.work + ALL_TRIALS_WORK
        for value in (offered[each] for each in sorted(offered, key=sort_key)[: 2 * MAX_LEGAL]):
            action = machine.action(actual.event | {"value": value})
            may_try = not (legal and self.machine.grows) or self.budget.work < until
            fits = any(action[state] for state in certain) or (self._would_fit(action) if may_try else None)
            complete &= fits is not None
            if fits:
                legal.append(value)
        if not legal and not complete:
            legal = self._amended(actual, certain)
        return legal[:MAX_LEGAL], complete and len(offered) <= 2 * MAX_LEGAL and len(legal) <= MAX_LEGAL

    def _amended(self, actual: Action, certain: list[MachineState]) -> list[Any]:
        """Results that fit, and differ from the actual one in a part that the invocation left open."""
        event = actual.event
        assert event is not None
        trials = (
            (value, state)
            for state in sorted(certain, key=self._name)
            for parts in [[None, *dict.fromkeys(scalars_in(thaw(self.machine.config_of(state).registers)))]]
            for value in _amendments(event["input"], event["value"], parts)
        )
        fitting = {
            freeze(value): value
            for value, state in islice(trials, MAX_AMENDMENTS)
            if self.machine.action(event | {"value": value})[state]
        }
        return [fitting[each] for each in sorted(fitting, key=sort_key)]

    def _would_fit(self, action: Action) -> bool | None:
        if self._blurs_alike(action):
            blind = self._blind = self._blind or self._blind_trial()
            # A trial of its own would take the very same course.
            if not any(action[state] for state in blind.states):
                self.budget.work += blind.work
                return blind.answer
        return self._trial(action)

    def _blurs_alike(self, action: Action) -> bool:
        """Whether it only reads, and the search would tell no more states apart for its sake."""
        if not self.machine.grows or self.operation.spend or not (action.reads_only and action.compares):
            return False
        others = [each.action.observed for each in self.involved if each is not self.operation]
        return leads_to(action.observed, tuple(others))

    def _blind_trial(self) -> BlindTrial:
        """Its work is charged to the trials that it stands for."""
        misfit, before = Misfit(self.machine, None, None, False), self.budget.work
        answer = self._trial(misfit)
        work, self.budget.work = self.budget.work - before, before
        return BlindTrial(list(misfit), answer, work)

    def _trial(self, action: Action) -> bool | None:
        self._suppose(action)
        dfs = DepthFirstSearch(self.history, self.budget, self.history.base, self.roots)
        return dfs.run(self.failure + 1, TRIAL_WORK) or (False if dfs.spent else None)

    def _expected(self, actual: Action, certain: list[MachineState]) -> list[str]:
        assert actual.event is not None
        patterns = sorted({pattern for state in certain for pattern in self._awaited(state)})
        alike = [
            pattern for pattern in patterns if pattern.partition("{")[0].strip('"') == actual.event["type"]
        ]
        return (alike or patterns)[:MAX_LEGAL]

    def _nearby(self, order: list[OrderStep]) -> list[Operation]:
        responses = self.responses[-EVIDENCE_RESPONSES - 1 :]
        nearby = {each for response in responses for each in (*response.pending, *response.irrelevant)}
        nearby.update(self.crashed[-CRASHED_SHOWN:], (step.operation for step in order))
        return sorted(nearby, key=lambda operation: operation.begun)


def _amendments(asked: Any, result: Any, parts: list[Any]) -> Iterator[Any]:
    """The result, with one of the parts in one place where the invocation has null."""
    if type(asked) is type(result) is list:
        for at, (question, answer) in enumerate(zip(asked, result, strict=False)):
            for part in parts if question is None else _amendments(question, answer, parts):
                yield [*result[:at], part, *result[at + 1 :]]
