"""The one reader of times. A time is whole microseconds since the epoch."""

import re
import time as system
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any

from spa.errors import UsageError
from spa.events.epochs import (
    DATES_AS_NUMBERS,
    OTHER_COUNTS,
    from_epoch,
    from_object,
    from_tai64,
    spreadsheet_date,
)
from spa.events.iso import EARLIEST, LATEST
from spa.events.model import SECOND, Micros
from spa.events.spellings import MONTH_NUMBERS, MONTH_WORD, MONTHS, date_at
from spa.events.time_grid import same_day_times
from spa.events.zones import ZONE_NAME, written_zone, zone_named

if TYPE_CHECKING:
    from spa.events.stamps import Stamp

__all__ = ["LONG_AGO", "ZONE_WRITTEN", "TimeReader", "from_epoch", "zone_named"]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAIVE_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
_HOUR = 3600 * SECOND
_DAY = 24 * _HOUR
_LEAP_YEAR = 2000
_LONGEST = 100
_WORTH_A_GRID = 48
LONG_AGO: Micros = 10**8 * SECOND
"""In 1973. An earlier time is rather a duration, or a count from the start of a run."""
ZONE_WRITTEN = "zone as written"


class TimeReader:
    """Reads one source's times, with what its earlier lines settled: year, order of day and month, hour."""

    def __init__(
        self,
        time_format: str | None = None,
        zone: str = "UTC",
        year: int | None = None,
        now: Micros | None = None,
        format_is_optional: bool = False,
    ) -> None:
        """`format_is_optional` lets a date that can be read in only one way do without the format."""
        if year is not None and not 1 <= year <= 9998:
            raise UsageError(f"--year {year} is not a year")
        self._format, self._zone, self._first_year, self._now = time_format, zone_named(zone), year, now
        self._minute: tuple[tuple[str, str] | None, Micros] = (None, 0)
        self._format_is_optional = format_is_optional
        self.taken: dict[str, str] = {}
        """What was taken for the zone, the year or the day, each in words for the user."""
        self.zone_assumed = f"zone not written, so {zone} (--timezone)"
        self.last: Micros | None = None
        self.year: int | None = None
        """Of the latest date that was written without one; `month` is that date's."""
        self.month = 0
        self.day_first: bool | None = None
        self.may_guess = False
        """Whether some date stood where a user may not care for it, so that doubt about it is no error."""
        self.undecided: str | None = None
        """A date that was read before the order of day and month was known. Its reading is a guess."""

    @property
    def has_fixed_zone(self) -> bool:
        return isinstance(self._zone, timezone)

    def state(self) -> list[Any]:
        return [self.last, self.year, self.month, self.day_first]

    def restore(self, state: Sequence[Any]) -> None:
        self.last, self.year, self.month, self.day_first = state
        self.undecided, self._minute = None, (None, 0)

    def read(self, value: object, zone: str | None = None) -> Micros:
        """One field's time, or a date that `date_at` has found. Raises ValueError with the cause.

        `zone` is that of a date which names none.
        """
        if zone is not None:
            return self._read_in(value, zone)
        if isinstance(value, str):
            # Some write a local time with both `Z` and its offset.
            time = self._text(
                value.strip() if self._format else value.strip().replace("Z+", "+").replace("Z-", "-")
            )
        elif isinstance(value, re.Match):
            time = self._text(value[0]) if self._format else self._spelled(value)
        elif isinstance(value, int | float) and not isinstance(value, bool):
            time = self._formatted(str(value)) if self._format else self._number(value)
        elif isinstance(value, datetime):
            time = self._placed(value)
        elif isinstance(value, dict):
            return self.read(*from_object(value))
        else:
            raise ValueError("it is neither text nor a number")
        if not EARLIEST <= time <= LATEST:
            raise ValueError("it is out of range")
        self.last = time
        return time

    def read_stamp(self, stamp: "Stamp") -> Micros:
        """What `stamp_in` has found in a line."""
        if stamp.doubt and not self._format:
            raise ValueError(stamp.doubt)
        before, time = self.undecided, self.read(stamp.found)
        if self.undecided and not before:
            self.may_guess = stamp.start > 1 or not re.search(r"\d{4}", self.undecided)
        return time

    def _read_in(self, value: object, zone: str) -> Micros:
        usual = self._zone, self.zone_assumed
        self._zone = self._zone if self._is_own_zone(zone) else written_zone(zone)
        self.zone_assumed, self._minute = ZONE_WRITTEN, (None, 0)
        try:
            return self.read(value)
        finally:
            (self._zone, self.zone_assumed), self._minute = usual, (None, 0)

    def nanoseconds(self, value: object) -> int:
        """As `read`, with the digits past the microsecond."""
        time = self.read(value)
        text = str(value).strip()
        if re.fullmatch(r"\d{18,20}", text) and int(text) // 1000 == time:
            return int(text)
        if found := re.fullmatch(r"(\d{1,11})[.,](\d{7,})", text):
            return int(found[1]) * 10**9 + int(found[2][:9].ljust(9, "0"))
        found = re.search(r":\d\d[.,]\d{6}(\d{1,3})", text)
        return time * 1000 + (int(found[1].ljust(3, "0")) if found else 0)

    def column(self, values: list[Any]) -> list[Micros] | None:
        """All the times at once when they are plain ISO 8601 or epoch numbers, else None."""
        if self._format or not values:
            return None
        try:
            times = self._iso_column(values) if type(values[0]) is str else self._epoch_column(values)
        except (ValueError, TypeError, KeyError, OverflowError):
            return None
        self.last = times[-1]
        return times

    def _iso_column(self, values: list[str]) -> list[Micros]:
        is_one_day = len(values) >= _WORTH_A_GRID and values[0][:10] == str(values[-1])[:10]
        if is_one_day and (times := same_day_times(values, self._iso_column(values[:1])[0])):
            return times
        sizes = set(map(len, values))
        if min(sizes) < 19 or max(sizes) > _LONGEST or {t[4] + t[13:17:3] for t in values} != {"-::"}:
            raise ValueError
        moments = list(map(datetime.fromisoformat, values))
        if moments[0].tzinfo is None and not isinstance(self._zone, timezone):
            raise ValueError
        epoch = _EPOCH if moments[0].tzinfo else _NAIVE_EPOCH + (self._zone.utcoffset(None) or timedelta())
        times = [(moment - epoch) // _MICROSECOND for moment in moments]
        if min(times) < EARLIEST or max(times) > LATEST:
            raise ValueError
        self._note_zone(moments[0])
        return times

    def _epoch_column(self, values: list[Any]) -> list[Micros]:
        kinds = set(map(type, values))
        if not kinds <= {int, float}:
            raise ValueError
        low, high = min(values), max(values)
        if any(low < each.stop and each.start <= high for each in (*DATES_AS_NUMBERS, *OTHER_COUNTS)):
            raise ValueError
        if kinds == {int}:
            for floor, ceiling, scale in ((0, 1e11, SECOND), (1e11, 1e14, 1000)):
                if floor <= low and high < ceiling:
                    return [value * scale for value in values]
        times = list(map(from_epoch, values))
        if min(times) < EARLIEST:
            raise ValueError
        return times

    def _number(self, number: int | float) -> Micros:
        """A count that has run up to 20250303 from small values is still a count."""
        is_counting = self.last is not None and self.last < LONG_AGO * 5
        if not is_counting and any(each.start <= number < each.stop for each in DATES_AS_NUMBERS):
            digits = str(number).removesuffix(".0").replace(".", "").ljust(14, "0")
            try:
                if found := date_at(f"{digits[:14]}.{digits[14:]}0"):
                    return self._spelled(found)
            except ValueError:
                pass
        return from_epoch(number)

    def _text(self, text: str) -> Micros:
        if len(text) > _LONGEST:
            raise ValueError("it is too long")
        if self._format:
            return self._formatted(text)
        if text[13:17:3] == "::" and text[4] == "-":
            try:
                return self._placed(datetime.fromisoformat(text))
            except ValueError:
                pass
        if number := re.fullmatch(r"(-?\d+)([.,]\d+)?([eE]\+?\d\d?)?", text, re.ASCII):
            return self._number(float(text.replace(",", ".")) if number[2] or number[3] else int(text))
        if dotnet := re.fullmatch(r"/Date\((-?\d{1,15})(?:[+-]\d{4})?\)/", text, re.ASCII):
            return int(dotnet[1]) * 1000
        if re.fullmatch(r"@4[\da-f]{23}", text):
            return from_tai64(text)
        if found := _whole_date(text):
            return self._spelled(found)
        raise ValueError("it is in no known spelling; give --time-format")

    def _formatted(self, text: str) -> Micros:
        assert self._format
        try:
            if self._format == "%s":
                return from_epoch(float(text))
            if self._format == "excel":
                return self._placed(spreadsheet_date(text))
            moment = self._by_strptime(text, self._format)
        except (ValueError, OverflowError, re.error):
            if self._format_is_optional and (found := _whole_date(text)) and "a" not in found.re.groupindex:
                return self._spelled(found)
            raise ValueError(f"it does not fit --time-format {self._format}") from None
        if re.search("%[YyGcx]", self._format):
            return self._placed(moment)
        return self._placed(
            self._with_year(moment) if re.search("%[djmbB]", self._format) else self._with_day(moment)
        )

    def _by_strptime(self, text: str, spelling: str) -> datetime:
        """It knows no foreign months, no digits past the microsecond, and hardly a zone by name."""
        zone = None
        if "%Z" in spelling and (found := re.search(rf"\b(?:{ZONE_NAME})\b", text)):
            zone, text = found[0], f"{text[: found.start()]}UTC{text[found.end() :]}"
        if "%f" in spelling:
            text = re.sub(r"(?<=[.,:]\d{6})\d{1,3}(?!\d)", "", text)
        if not re.search("%[YyGcx]", spelling):
            text, spelling = f"{_LEAP_YEAR} {text}", "%Y " + spelling
        try:
            moment = datetime.strptime(text, spelling)
        except ValueError:
            moment = datetime.strptime(re.sub(MONTH_WORD, _in_english, text), spelling.replace("%B", "%b"))
        return self._in_zone(moment, zone) if zone and moment.tzinfo is None else moment

    def _spelled(self, found: re.Match[str]) -> Micros:
        """Neighbours mostly share their minute, so all but the seconds is worked out once."""
        second, fraction = found.group("S", "frac")
        if second is None or int(second) >= 60:
            self._minute = (None, 0)
            return self._from_parts(found)
        past = int(second + (fraction or "").ljust(6, "0")[:6])
        text = found.string
        rest = (
            text[found.start() : found.start("S")],
            text[found.end("frac" if fraction else "S") : found.end()],
        )
        if rest == self._minute[0]:
            return self._minute[1] + past
        time = self._from_parts(found)
        self._minute = (None if self.undecided else rest, time - past)
        return time

    def _from_parts(self, found: re.Match[str]) -> Micros:
        part = found.groupdict()
        if "a" in part:
            day, month = self._day_and_month(int(part["a"]), int(part["b"]), found)
        else:
            name = part.get("mon", "1")
            day, month = int(part.get("d", 1)), int(name) if name.isdigit() else MONTH_NUMBERS[name.lower()]
        year = int(part.get("y") or _LEAP_YEAR)
        if len(part.get("y") or "") == 2:
            year += 2000 if year < 69 else 1900
        if "spark" in part:
            self.taken.setdefault("order", "year before month and day (--time-format)")
        hour, second = int(part["H"] or 0), int(part["S"] or 0)
        if part.get("half"):
            hour = hour % 12 + (12 if part["half"] in "Pp" else 0)
        micro = int(part["frac"][:6].ljust(6, "0")) if part["frac"] else 0
        moment = datetime(year, month, day, hour, int(part["M"] or 0), second - (second == 60), micro)
        if not part.get("y"):
            moment = self._with_year(moment) if "d" in part else self._with_day(moment)
        return self._placed(self._in_zone(moment, part["zone"]) if part.get("zone") else moment)

    def _in_zone(self, moment: datetime, name: str) -> datetime:
        """If --timezone goes by this name then, it is meant: Havana has a CDT, and Manila a PST."""
        for fold in (0, 1):
            if (placed := moment.replace(tzinfo=self._zone, fold=fold)).tzname() == name:
                return placed
        return moment.replace(tzinfo=written_zone(name))

    def _is_own_zone(self, name: str) -> bool:
        return name in (datetime(2020, month, 1, tzinfo=self._zone).tzname() for month in (1, 7))

    def _day_and_month(self, a: int, b: int, found: re.Match[str]) -> tuple[int, int]:
        day_first = self.day_first
        if found["sep"] == ".":
            day_first = b <= 12
        elif day_first is None:
            if min(a, b) <= 12 < max(a, b) <= 31:
                day_first = self.day_first = a > 12
            elif a != b and min(a, b) >= 1 and max(a, b) <= 12:
                self.undecided = self.undecided or found[0]
        return (a, b) if day_first else (b, a)

    def _with_year(self, moment: datetime) -> datetime:
        year, step = self.year, moment.month - self.month
        if year is None:
            year = self._first_year or self._latest_year(moment)
            self.taken.setdefault("year", f"year not written, so {year} (--year)")
        elif step == 11 and moment.day >= 30:
            return moment.replace(year=year - 1)  # a straggler just after New Year
        elif step >= 6 and not self._first_year and self._latest_year(moment) < year:
            year -= 1  # The log runs backwards.
        elif step <= -6 or (step <= -2 and not self._first_year and self._latest_year(moment) > year):
            year += 1
        self.year, self.month = year, moment.month
        if (moment.month, moment.day) == (2, 29) and year % 4:
            raise ValueError(f"{year} has no 29 February; give --year")
        return moment.replace(year=year)

    def _with_day(self, moment: datetime) -> datetime:
        """A time of day goes on from the time before it, past midnight too."""
        if self.last is None and (self._format or self._first_year):
            first = self._with_year(moment)
        else:
            since = self._clock() - 23 * _HOUR if self.last is None else self.last - 2 * _HOUR
            start = (_EPOCH + _MICROSECOND * min(max(since, 0), LATEST - 3 * _DAY)).astimezone(
                moment.tzinfo or self._zone
            )
            first = datetime.combine(start + timedelta(days=moment.time() < start.time()), moment.timetz())
        if self.last is None:
            self.taken.pop("year", None)
            self.taken.setdefault("day", f"day not written, so {first.date()}")
        return first

    def _clock(self) -> Micros:
        return system.time_ns() // 1000 if self._now is None else self._now

    def _latest_year(self, moment: datetime) -> int:
        """The latest year that does not put `moment` in the future. A day's slack allows for zones."""
        limit = _NAIVE_EPOCH + _MICROSECOND * (self._clock() + _DAY)
        year = limit.year - (moment.replace(tzinfo=None) > limit.replace(year=_LEAP_YEAR))
        return year - year % 4 if (moment.month, moment.day) == (2, 29) else year

    def _note_zone(self, moment: datetime) -> None:
        words = self.zone_assumed if moment.tzinfo is None else ZONE_WRITTEN
        self.taken[words] = words

    def _placed(self, moment: datetime) -> Micros:
        self._note_zone(moment)
        if moment.tzinfo is not None:
            return (moment - _EPOCH) // _MICROSECOND
        time = (moment.replace(tzinfo=self._zone) - _EPOCH) // _MICROSECOND
        if not isinstance(self._zone, timezone):
            again = (moment.replace(tzinfo=self._zone, fold=1) - _EPOCH) // _MICROSECOND
            # A log runs forward, so a step back of more than a minute means the clocks went back.
            if again > time and self.last is not None and time + 60 * SECOND < self.last < again + _DAY:
                return again
        return time


def _whole_date(text: str) -> re.Match[str] | None:
    text = text.removeprefix("[").removesuffix("]").rstrip()
    found = date_at(text)
    if found is None or found.end() == len(text):
        return found
    # Go, Java and JavaScript name the zone again after its offset.
    is_named_again = re.fullmatch(r" [A-Z+-][\dA-Za-z]*(?: m=\S+)?| \(.*\)|\[.*", text[found.end() :])
    return found if is_named_again and found.groupdict().get("zone") else None


def _in_english(word: re.Match[str]) -> str:
    month = MONTH_NUMBERS.get(word[0].lower())
    return MONTHS[month - 1] if month else word[0]
