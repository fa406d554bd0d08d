"""The conditions on a table's edges: what is left under an assumption, and what can be indexed."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from spa.automata.code import Code, Operand, Reg, joined, negated, registers_in
from spa.deferred import NamedTuple
from spa.language.terms import is_number

Conditions = tuple[Code, ...]
Assumption = Callable[[Code], bool | None]
"""Says whether a condition is known to hold."""


def renamed(operand: Operand, new: Mapping[Reg, Operand]) -> Operand:
    if type(operand) is not Code:
        return new.get(operand, operand) if type(operand) is Reg else operand
    code = Code(operand.template, *[renamed(each, new) for each in operand.operands])
    is_alike = operand.kind in ("and", "or", "not")
    return code.meaning(
        operand.kind, *(code.operands if is_alike else [renamed(s, new) for s in operand.sides])
    )


def assuming(conditions: Sequence[Code], assumption: Assumption) -> Conditions | None:
    """The conditions that are still open, or None if one of them fails."""
    left: list[Code] = []
    for condition in conditions:
        rest = _reduced(condition, assumption)
        if rest is False:
            return None
        if rest is not True:
            left += rest.sides if rest.kind == "and" else [rest]
    return tuple(left)


def _reduced(code: Code, assumption: Assumption) -> Operand:
    if code.kind == "and":
        left = assuming(code.sides, assumption)
        return left is not None and (not left or joined("and", left))
    if code.kind == "or":
        ways = [way for side in code.sides if (way := _reduced(side, assumption)) is not False]
        return True in ways or (bool(ways) and (ways[0] if len(ways) == 1 else joined("or", ways)))
    if code.kind == "not":
        inner = _reduced(code.sides[0], assumption)
        return not inner if type(inner) is bool else negated(inner)
    known = assumption(code)
    return code if known is None else known


def equalities(conditions: Sequence[Code]) -> Iterator[frozenset[Operand]]:
    """The pairs of registers that are compared anywhere in them."""
    for code in conditions:
        if code.kind == "same" and all(type(side) is Reg for side in code.sides):
            yield frozenset(code.sides)
        elif code.kind in ("and", "or", "not"):
            yield from equalities(code.sides)


class Bound(NamedTuple):
    """A comparison that fails for one unbroken range of a register's numbers, whatever the event."""

    register: Reg
    comparison: Code
    conditions: Conditions
    """The comparison, after those that compute its sides."""


def bounds(conditions: Conditions, registers: Sequence[Reg]) -> Iterator[Bound]:
    computed = {code.sides[0]: code for code in conditions if code.kind == "let"}
    inputs: dict[Operand, set[Reg]] = {each: {each} for each in registers}

    def inputs_of(operand: Operand) -> set[Reg]:
        return set().union(*(inputs.get(each, ()) for each in registers_in(operand)))

    for result, code in computed.items():
        inputs[result] = inputs_of(code.sides[1])
    for place, comparison in enumerate(conditions):
        chain, code = [comparison], comparison
        # Follow the one side that varies with the attempt, through steps that keep or reverse its order.
        while len(varying := [at for at, side in enumerate(code.sides) if inputs_of(side)]) == 1:
            is_distance = code.kind == "abs" and len(chain) == 2 and chain[1].sides[0] is comparison.sides[0]
            is_monotone = code.kind in ("+", "-", "*") or (code.kind == "/" and varying == [0])
            if not (code.kind == "greater" if code is comparison else is_monotone or is_distance):
                break
            side = code.sides[varying[0]]
            if side in registers:
                needed = [each for each in conditions[: place + 1] if each in chain or not inputs_of(each)]
                yield Bound(side, comparison, tuple(needed))
            if side not in computed or type(code := computed[side].sides[1]) is not Code:
                break
            chain.append(computed[side])


Sum = dict[Reg | None, float]
"""The factor of each register, and under None a constant."""


def inequality(conditions: Conditions) -> Sum | None:
    """A sum that must not be below zero, if nothing before that comparison could do more than fail."""
    sums: dict[Operand, Sum] = {}

    def sum_of(operand: Operand) -> Sum | None:
        if type(operand) is Reg:
            return sums.get(operand, {operand: 1})
        return {None: operand} if is_number(operand) and abs(operand) < 1e15 else None

    for code in conditions:
        if code.kind in ("present", "same"):
            continue
        computed = code.sides[1] if code.kind == "let" else code
        if (
            type(computed) is not Code
            or computed.kind not in ("+", "-", "greater")
            or len(computed.sides) != 2
        ):
            return None
        left, right = map(sum_of, computed.sides)
        if left is None or right is None:
            return None
        sign = 1 if computed.kind == "+" else -1
        total = {each: left.get(each, 0) + sign * right.get(each, 0) for each in left | right}
        if computed is code:
            return total if code.kind == "greater" else None
        sums[code.sides[0]] = total
    return None
