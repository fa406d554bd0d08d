# cython: boundscheck=True
"""Depth first: one order that fits, found with little work when there is one."""

from spa.history.budget import Budget
from spa.history.linearizability.heuristics import Heuristics
from spa.history.linearizability.key_history import KeyHistory
from spa.history.linearizability.machine import Frontier
from spa.history.linearizability.moves import Candidate, Outcomes, entered, excused_at

RESPONSES_RETRIED = 400
"""How many of its latest choices a fork drops, so that its heuristics can order them afresh."""


class DepthFirstSearch:
    def __init__(
        self,
        history: KeyHistory,
        budget: Budget,
        start: int,
        roots: list[Candidate],
        heuristics: Heuristics | None = None,
    ) -> None:
        self.history, self.budget = history, budget
        self.heuristics = heuristics
        self.start = start
        self.roots = roots[::-1]
        self.path: list[Candidate] = []
        """The candidate before each response from `start` on."""
        self.furthest = start
        """Every response before this one can be got through."""
        self.spent = False
        """Whether it has nothing left to try, or no room to go on."""
        self._others: dict[int, Outcomes] = {}
        self._tried: dict[int, Frontier] = {}
        self._stored = 0
        self._cleared_at = start

    def run(self, goal: int, allowance: int) -> bool:
        """Whether it got through every response before `goal`, within an allowance for detours."""
        budget = self.budget
        until = budget.work + allowance
        while not self.spent:
            stored, furthest = budget.candidates, self.furthest
            if not budget.allows(until):
                break
            if self._advance(goal):
                return True
            if self.furthest > furthest:
                until = budget.work + allowance
            self._stored += budget.candidates - stored
            if self._stored > budget.max_candidates:
                self.spent = self.furthest == self._cleared_at
                self._forget_detours()
        return False

    def _advance(self, goal: int) -> bool:
        history, budget, path, others, tried = self.history, self.budget, self.path, self._others, self._tried
        responses, base, grows = history.responses, history.base, history.machine.grows
        excluded = self.heuristics.excluded if self.heuristics else 0
        guide = self.heuristics if self.heuristics and self.heuristics.last_sought else None
        while budget.work <= budget.pause:
            if not path:
                if not self.roots:
                    self.spent = True
                    break
                path.append(self.roots.pop())
            position = self.start + len(path) - 1
            state, mask = path[-1]
            # The usual case: the response's operation has its place already, or fits right here.
            while position < goal and position not in tried:
                response = responses[position - base]
                if response.fresh:
                    mask = entered(response, state, mask)
                operation = response.operation
                owe = operation.owe
                if guide and (opening := guide.opening(history, response, (state, mask))):
                    state, mask = opening
                elif mask & owe:
                    action = operation.action
                    targets = (
                        history.machine.visible(action, state, history.observations(response))
                        if grows
                        else action[state]
                    )
                    if not targets:
                        break
                    state = targets[0]
                    mask &= ~(response.hidden if action.resets else owe)
                    if mask:
                        mask ^= excused_at(response, state, mask)
                if mask:
                    mask &= ~(owe * 3)
                path.append((state, mask))
                position += 1
            if position > self.furthest:
                self.furthest = position
            if position >= goal:
                return True
            ways = others.get(position)
            if ways is None:
                response, seen = responses[position - base], tried.setdefault(position, {})
                ways = others[position] = Outcomes(history, response, path[-1:], seen, budget, excluded)
            if (outcome := ways.take()) is not None:
                path.append(outcome)
            elif ways.is_done:
                del others[position]
                path.pop()
                tried.setdefault(position - 1, {})
            budget.work += 4
        return False

    def fork(self, heuristics: Heuristics | None) -> "DepthFirstSearch":
        """Another that sets out from near where this one stands."""
        other = DepthFirstSearch(self.history, self.budget, self.start, self.roots[::-1], heuristics)
        other.path = self.path.copy()
        if heuristics and heuristics.last_sought:
            del other.path[max(1, len(other.path) - RESPONSES_RETRIED) :]
        return other

    def _forget_detours(self) -> None:
        self._others.clear()
        self._tried.clear()
        self._stored, self._cleared_at = 0, self.furthest

    def candidate_before(self, position: int) -> Candidate | None:
        index = position - self.start
        return self.path[index] if 0 <= index < len(self.path) else None

    def retreat_to(self, position: int) -> None:
        """Takes back its choices from that response on."""
        del self.path[position - self.start + 1 :]
        for later in range(position, self.furthest + 1):
            self._others.pop(later, None)
            self._tried.pop(later, None)
        self.furthest, self.spent = min(self.furthest, position), False

    def forget_before(self, position: int) -> None:
        if position > self.start:
            del self.path[: position - self.start]
            for earlier in range(self.start - 1, position) if self._tried else ():
                self._others.pop(earlier, None)
                self._tried.pop(earlier, None)
            self.start, self.roots, self._stored = position, [], 0
