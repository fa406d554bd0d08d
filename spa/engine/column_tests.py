"""Event patterns as code over a batch's columns, in place of code over one event's dict."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from spa.automata.code import Code, Names, Operand, Reg, Writer, joined, registers_in
from spa.automata.elements import EventTester
from spa.automata.evaluating import OPEN, Path
from spa.automata.solving import Solver
from spa.engine.columns import TABLE_CURSOR, WHOLE_EVENT
from spa.language.reads import reads_in
from spa.language.terms import Term


class Loads:
    """The columns that some code reads. A register stands for each one's value in the row at hand."""

    def __init__(self) -> None:
        self.names: list[Any] = []
        self.places: dict[Reg, int] = {}
        self._registers: dict[Any, Reg] = {}

    def register(self, name: Any) -> Reg:
        if name not in self._registers:
            self.places[self._registers.setdefault(name, Reg())] = len(self.names)
            self.names.append(name)
        return self._registers[name]

    def function(self, registers: Sequence[Reg], conditions: Sequence[Code], result: Operand) -> Any:
        """Takes the registers' values, the columns, the row and its time. Gives None if a condition fails."""
        writer = Writer()
        names: Names = writer.unpack(registers, "r")
        for condition in [*conditions, None]:
            # A value is made only once the conditions before it have held.
            for each in registers_in(result if condition is None else condition):
                if each in self.places and each not in names:
                    writer.line(0, f"{writer.text(each, names)} = c[{self.places[each]}].at(i)")
            if condition is not None:
                writer.line(0, f"if not ({writer.text(condition, names)}): return None")
        writer.line(0, f"return {writer.text(result, names)}")
        return writer.function("r, c, i, t, lookback=None")


class ColumnTester(EventTester):
    def __init__(self, solver: Solver, loads: Loads) -> None:
        super().__init__(solver, None)
        self._loads = loads
        self.type, self.event = loads.register("type"), _whole_event(loads)

    def examine_field(self, name: str, wanted: Term, path: Path) -> list[Path]:
        held = self._loads.register(name)
        return self.solver.examine(
            held, wanted, path.given(Code("{} is not M", held).meaning("present", held))
        )


def _whole_event(loads: Loads) -> Code:
    """The whole event, which is parsed only if the code comes to it."""
    return Code(f"c[{loads.places[loads.register(WHOLE_EVENT)]}].at(i)")


def row_test(solver: Solver, loads: Loads, tests: Collection[Term]) -> Callable[..., bool | None]:
    """Whether a row fits all these event patterns."""
    paths = solver.discharged(ColumnTester(solver, loads).matches(("$all", *tests), OPEN))
    ways = [joined("and", path.conditions) if path.conditions else True for path in paths]
    reads_tables = reads_in(solver.grammar, tests, ()).tables
    first = [Code("{} is None", loads.register(TABLE_CURSOR))] if reads_tables else []
    test: Callable[..., bool | None] = loads.function((), first, joined("or", ways) if ways else False)
    return test
