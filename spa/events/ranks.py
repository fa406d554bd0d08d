"""Loops over whole columns, with which batches are merged and put in order."""

from collections.abc import Sequence
from typing import Any

from spa.events.model import NEVER, Micros
from spa.native import compiled


def taken(column: Sequence[Any], places: list[int]) -> list[Any]:
    values = column if type(column) is list else list(column)
    return [values[place] for place in places]


def sorted_places(ranks: Sequence[Micros]) -> list[int]:
    """Equal ranks keep their order."""
    if sorting := compiled("spa.native.sorting"):
        return sorting.sorted_places(ranks)  # type: ignore[no-any-return]
    return sorted(range(len(ranks)), key=ranks.__getitem__)


def is_rising(moments: Sequence[Any]) -> bool:
    before = -NEVER
    for moment in moments:
        if moment is None or (own := moment) < before:
            return False
        before = own
    return True


def running_max(moments: Sequence[Any], floor: Micros) -> list[Micros]:
    """For each, the latest up to it. A None is passed over."""
    latest, level, result = floor, floor, []
    for moment in moments:
        if moment is not None and (own := moment) > level:
            latest, level = moment, own
        result.append(latest)
    return result


def rows_behind(moments: Sequence[Any], latest: list[Micros], by_more_than: Micros) -> list[int]:
    rows = []
    for row in range(len(moments)):
        if moments[row] is not None:
            own, other = moments[row], latest[row]
            if other - own > by_more_than:
                rows.append(row)
    return rows
