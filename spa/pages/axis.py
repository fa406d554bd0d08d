"""A chart's horizontal axis: bars of one round width, over times or over line numbers."""

from calendar import month_abbr
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from spa.events import SECOND, Micros
from spa.events.iso import iso
from spa.wording import counted, duration_text

MOST_BARS = 90
FEWEST_BARS = 12
MOST_TICKS = 5
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PERIODS = (
    *(unit * each for unit in (SECOND, MINUTE) for each in (1, 5, 10, 30)),
    *(HOUR * each for each in (1, 3, 6, 12, 24)),
)
"""Each divides the next, so bars can be joined exactly. Longer ones double."""


def wider(width: int, is_time: bool) -> int:
    """The next round width, which is a multiple of this one."""
    if not is_time:
        return width * (5 if str(width)[0] == "1" else 2)
    return next((each for each in _PERIODS if each > width and not each % width), 2 * width)


def time_text(time: Micros) -> str:
    """`2026-03-02 08:00:01`. Pages say once that their times are UTC."""
    return iso(time).replace("T", " ").removesuffix("Z")


def parsed_time(text: str) -> Micros:
    """ISO 8601, in UTC unless it says otherwise. Raises ValueError."""
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // timedelta(microseconds=1)


class Axis(NamedTuple):
    """Bar n holds the positions from n times `width`, up to those of the next."""

    is_time: bool
    width: int
    bars: range

    @classmethod
    def fitting(cls, first: int, last: int, is_time: bool = True, width: int = 0) -> "Axis":
        """The finest that holds both positions, with bars that are a multiple of `width`."""
        width = width or (SECOND if is_time else 1)
        while last // width - first // width >= MOST_BARS:
            width = wider(width, is_time)
        start = first // width
        return cls(is_time, width, range(start, max(last // width + 1, start + FEWEST_BARS)))

    @property
    def unit(self) -> str:
        return duration_text(self.width) if self.is_time else counted(self.width, "line")

    def bounds(self, bar: int) -> tuple[int, int]:
        return bar * self.width, (bar + 1) * self.width

    def span(self, bar: int) -> dict[str, object]:
        """As a filter's parameters."""
        spelled = iso if self.is_time else str
        return dict(zip(("since", "until"), map(spelled, self.bounds(bar)), strict=True))

    def label(self, bar: int) -> str:
        start, end = self.bounds(bar)
        if not self.is_time:
            return f"line {start:,}" if self.width == 1 else f"lines {max(1, start):,} to {end - 1:,}"
        first, last = self._spelled(start), self._spelled(end)
        if self.width in (DAY, SECOND):
            return first
        return f"{first} to {last if self.width % DAY == 0 else last[11:]}"

    def ticks(self) -> list[tuple[float, str]]:
        """Round positions, each as a share of the axis with a short label."""
        start, length = self.bars.start * self.width, len(self.bars) * self.width
        step = next(each for each in self._steps() if length <= each * MOST_TICKS)
        positions = range(-(-start // step) * step, start + length, step)
        return [((each - start) / length, self._tick(each, step)) for each in positions]

    def _steps(self) -> list[int]:
        widths = [self.width]
        for _ in range(8):
            widths.append(wider(widths[-1], self.is_time))
        return sorted({*widths, *(2 * each for each in widths)})

    def _spelled(self, time: Micros) -> str:
        text = time_text(time)
        return text[:10] if self.width % DAY == 0 else text[:16] if self.width % MINUTE == 0 else text

    def _tick(self, position: int, step: int) -> str:
        if not self.is_time:
            return f"{position:,}"
        text = time_text(position)
        if step >= 64 * DAY:
            return text[:7]
        if position % DAY == 0 and step >= MINUTE:
            return f"{int(text[8:10])} {month_abbr[int(text[5:7])]}"
        return text[11:16] if step % MINUTE == 0 else text[11:]
