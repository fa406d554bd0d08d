"""What a case finds: a number, and the target that it is held to."""

from typing import NamedTuple

TIMES = "×"  # noqa: RUF001


class Figure(NamedTuple):
    label: str
    value: float
    detail: str = ""
    """The measurements that the value comes from."""
    at_least: float | None = None
    at_most: float | None = None
    unit: str = TIMES

    @property
    def margin(self) -> float | None:
        """How many times better than its target the value is; None without a target."""
        if self.at_least is not None:
            return self.value / self.at_least
        if self.at_most is not None:
            return self.at_most / self.value if self.value > 0 else float("inf")
        return None

    @property
    def missed(self) -> bool:
        return self.margin is not None and self.margin < 1

    @property
    def result(self) -> str:
        return self._with_unit(f"{self.value:,.0f}" if abs(self.value) >= 100 else f"{self.value:.3g}")

    @property
    def target(self) -> str:
        if self.at_least is not None:
            return "≥ " + self._with_unit(f"{self.at_least:,g}")
        return "" if self.at_most is None else "≤ " + self._with_unit(f"{self.at_most:,g}")

    @property
    def outcome(self) -> str:
        return "" if self.margin is None else "missed" if self.missed else "met"

    def _with_unit(self, number: str) -> str:
        return number + TIMES if self.unit == TIMES else f"{number} {self.unit}".rstrip()
