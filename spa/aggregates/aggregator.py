"""What an aggregate's class says about itself, and what it must do."""

from collections.abc import Iterable
from typing import Any

from spa.deferred import NamedTuple

NUMBERS, VALUES, MATCHES = "numbers", "values", "matches"
"""What an aggregate takes. Text that spells a number arrives as that number, if it takes numbers."""


class Setup(NamedTuple):
    parameter: Any
    """The second argument, as `checked` gave it."""
    slides: bool
    """Whether values will leave again, as they do from a sliding window."""
    most_values: int | None
    """One that has to remember its values keeps no more, and sets `has_overflowed`."""


class Aggregator:
    """The running result for one key. A subclass gives `add`, `result`, `save` and `load`.

    It never sees a missing value. What it saves is made of numbers, text, None and tuples.
    Its result may also be a dict of those.
    """

    __slots__ = ()
    takes = NUMBERS
    parameter = ""
    """An example of its second argument, if it has one. That is a number or a list of numbers."""
    metric = "gauge"
    can_drop = False
    """Whether it has `drop`. If not, a sliding window is worked out anew after each match."""

    def __init__(self, setup: Setup) -> None:
        pass

    @staticmethod
    def checked(parameter: Any) -> Any:
        """Raises ValueError with what the second argument should be."""
        return parameter

    def add(self, value: Any) -> None:
        raise NotImplementedError

    def drop(self, value: Any) -> None:
        """Give up the oldest value."""
        raise NotImplementedError

    def reorder(self, values: Iterable[Any]) -> None:
        """A sliding window's values are the same, but have a new order."""

    def result(self) -> Any:
        raise NotImplementedError

    def has_overflowed(self) -> bool:
        return False

    def save(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def load(self, data: tuple[Any, ...]) -> None:
        raise NotImplementedError
