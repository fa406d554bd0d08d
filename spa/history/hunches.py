"""Guesses that steer a scout. A wrong one costs time, and changes no verdict."""

from collections import Counter
from collections.abc import Hashable, Iterator
from typing import Any

from spa.history.ledger import Ledger
from spa.history.operations import Entry


def unheard_of(ledger: Ledger) -> int:
    """The bits of the crashed operations that bring values of their own, of which no result has any."""
    if not ledger.crashed:
        return 0
    done = [turn.operation for turn in ledger.turns]
    asked = Counter(atom for each in (*done, *ledger.crashed) for atom in _atoms_of(each.invocation))
    told = {atom for each in done if each.completion for atom in _atoms_of(each.completion)}
    bits = 0
    for operation in ledger.crashed:
        own = {atom for atom in _atoms_of(operation.invocation) if asked[atom] == 1}
        if own and own.isdisjoint(told):
            bits |= operation.spend
    return bits


def _atoms_of(entry: Entry) -> set[Hashable]:
    return set(atoms(entry[1].get("value")))


def atoms(value: Any) -> Iterator[Hashable]:
    if isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from atoms(part)
    elif isinstance(value, str | int | float):
        yield value
