"""Generated Python. Templates are the engine's own text; all else enters as a bound constant."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from spa.automata.values import MISSING

Operand = Any
"""A Code, a Reg, or any other object as a constant."""


class Reg:
    """A leaf that stands for a value known only at run time.

    A loose one holds a number that the rules made, which equals the text that spells it.
    """

    __slots__ = ("index", "loose")

    def __init__(self, loose: bool = False, index: int = -1) -> None:
        self.loose = loose
        self.index = index

    def __repr__(self) -> str:
        return f"#{self.index}"


@lru_cache(maxsize=None)  # noqa: UP033
def register(index: int, loose: bool) -> Reg:
    """The register that stands at this place in every canonical term."""
    return Reg(loose, index)


class Code:
    """An expression. It may read `e` (the event), `t` (its time), `lookback`, and `M` (MISSING)."""

    __slots__ = ("kind", "operands", "sides", "template")

    def __init__(self, template: str, *operands: Operand) -> None:
        self.template = template
        self.operands = operands
        self.kind = ""
        self.sides: Sequence[Operand] = ()

    def meaning(self, kind: str, *sides: Operand) -> "Code":
        """Says what it computes, and from what, for the kernel to find joins and bounds in it."""
        self.kind, self.sides = kind, sides
        return self


def call(function: Callable[..., Any], *operands: Operand) -> Code:
    return Code("{}(" + ", ".join(["{}"] * len(operands)) + ")", function, *operands)


def row(operands: Sequence[Operand]) -> Code:
    return Code("(" + "{}, " * len(operands) + ")", *operands)


def joined(word: str, operands: Sequence[Operand]) -> Code:
    return Code("(" + f" {word} ".join(["{}"] * len(operands)) + ")", *operands).meaning(word, *operands)


def negated(operand: Operand) -> Code:
    return Code("(not {})", operand).meaning("not", operand)


Names = dict[Reg, str]


class Writer:
    """Writes one function."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._constants: dict[int, tuple[str, Any]] = {}
        self._locals = 0

    def local(self) -> str:
        self._locals += 1
        return f"v{self._locals}"

    def unpack(self, registers: Iterable[Reg], source: str) -> Names:
        names = {each: self.local() for each in registers}
        if names:
            self.line(0, f"{', '.join(names.values())}, = {source}")
        return names

    def line(self, indent: int, text: str) -> None:
        self.lines.append(" " * (indent + 2) + text)

    def text(self, operand: Operand, names: Names) -> str:
        if type(operand) is Code:
            return operand.template.format(*[self.text(each, names) for each in operand.operands])
        if type(operand) is Reg:
            if operand not in names:
                names[operand] = self.local()
            return names[operand]
        return self._constants.setdefault(id(operand), (f"k{len(self._constants)}", operand))[0]

    def function(self, parameters: str) -> Callable[..., Any]:
        constants = ", ".join(name for name, _ in self._constants.values())
        source = "\n".join(
            [f"def bind({constants}):", f" def run({parameters}):", *self.lines, " return run"]
        )
        function: Callable[..., Any] = _binder(source)(*[value for _, value in self._constants.values()])
        return function


def expression(parameters: str, registers: Iterable[Reg], result: Operand) -> Callable[..., Any]:
    """A function whose first parameter, `r`, holds the registers' values."""
    writer = Writer()
    names = writer.unpack(registers, "r")
    writer.line(0, f"return {writer.text(result, names)}")
    return writer.function(parameters)


@lru_cache(maxsize=2048)
def _binder(source: str) -> Any:
    # Queries of one shape differ only in their constants, and so share this work.
    namespace: dict[str, Any] = {"M": MISSING}
    exec(source, namespace)  # `compile` would first build all the classes of the `ast` module.
    return namespace["bind"]


def registers_in(operand: Operand) -> Iterator[Reg]:
    if type(operand) is Reg:
        yield operand
    elif type(operand) is Code:
        for each in operand.operands:
            yield from registers_in(each)
