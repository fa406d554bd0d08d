# cython: boundscheck=True
"""Breadth first: every candidate that survives, response by response."""

from spa.history.budget import Budget
from spa.history.linearizability.key_history import KeyHistory, Response
from spa.history.linearizability.machine import Frontier
from spa.history.linearizability.moves import Outcomes, add, members, movers_of
from spa.history.operations import Operation

RELAXED_ROOM = 50_000
HEEDED_RESPONSES = 8


class BreadthFirstSearch:
    def __init__(self, history: KeyHistory, budget: Budget, position: int, frontier: Frontier) -> None:
        self.history, self.budget = history, budget
        self.position = position
        self.frontier = frontier
        """The candidates before the response at `position`."""
        self.stuck = False
        """Whether none of them gets through that response."""
        self.full = False
        """Whether that response has more candidates than there is room for."""
        self.seen: Frontier = {}
        """What was met inside the latest response."""
        self._outcomes: Outcomes | None = None
        self._next: Frontier = {}
        self._stored = 0
        self._room = budget.max_candidates

    def _waived(self, response: Response) -> int:
        return 0

    def step(self, until: int) -> bool:
        """Whether it got through one more response before the work reached `until`. It can be resumed."""
        budget, history = self.budget, self.history
        if self.stuck or self.full or not budget.allows(until):
            return False
        response = history.responses[self.position - history.base]
        if self._outcomes is None:
            self.seen, self._next, self._stored = {}, {}, 0
            self._outcomes = Outcomes(
                history, response, members(self.frontier), self.seen, budget, 0, self._waived(response)
            )
        after, stored = self._next, budget.candidates - self._stored
        ways = self._outcomes
        while (outcome := ways.take()) is not None or not ways.is_done:
            if outcome is not None:
                state, mask = outcome
                add(after, state, mask)
                budget.work += 1 + (len(after[state]) >> 3)
                continue
            self._stored = budget.candidates - stored
            if self._stored > self._room:
                self.full, self._outcomes, self._next, self.seen = True, None, {}, {}
                response.forget()
            if self.full or not budget.allows(until):
                return False
        self._outcomes = None
        if not after:
            self.stuck = True
            return False
        if history.machine.narrows and len(after) > 1:
            after = history.machine.thinned(after, movers_of(history, response), response.operation.ended)
        self.frontier = after
        self.position += 1
        return True

    def run(self, goal: int, until: int) -> bool:
        while self.position < goal:
            if not self.step(until):
                return False
        return True


class RelaxedSearch(BreadthFirstSearch):
    """Lets crashed operations, or all, take effect any number of times.

    It finds every true candidate, so if it is stuck the history is invalid. In a model of few states it has
    few candidates, however many operations are in flight. In any other it is soon full.
    """

    def __init__(self, history: KeyHistory, budget: Budget, frontier: Frontier, only_crashed: bool) -> None:
        super().__init__(history, budget, history.base, {})
        self._only_crashed, self._room = only_crashed, min(self._room, RELAXED_ROOM)
        kept = ~self._waived(history.responses[0])
        for state, mask in members(frontier):
            add(self.frontier, state, mask & kept)

    def _waived(self, response: Response) -> int:
        return response.crashed | (0 if self._only_crashed else sum(each.spend for each in response.pending))


class ProjectedSearch(BreadthFirstSearch):
    """Heeds only the reads that are likely to contradict one operation. It too finds every true candidate.

    They are those that saw the same, and those that ended just before it began.
    """

    def __init__(self, start: BreadthFirstSearch, suspect: Operation) -> None:
        super().__init__(start.history, start.budget, start.position, start.frontier)
        self.suspect, self._room = suspect, min(self._room, RELAXED_ROOM)

    def _waived(self, response: Response) -> int:
        suspect = self.suspect
        return sum(
            each.owe
            for each in response.pending
            if not (each.spend or each.action.key == suspect.action.key)
            and not 0 < suspect.first - each.last <= HEEDED_RESPONSES
        )
