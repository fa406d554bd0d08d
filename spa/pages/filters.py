"""Which reports are wanted, as an address spells it: `query=ssh&key.ip=10.0.0.1&since=2h`."""

from typing import NamedTuple
from urllib.parse import parse_qsl, quote, urlencode

from spa.errors import UsageError
from spa.events import SECOND, Micros
from spa.events.times import from_epoch
from spa.language.source import suggestion
from spa.pages.axis import parsed_time
from spa.wording import duration

KINDS = ("match", "violation", "clear", "verdict", "count", "notice")
USUAL_LIMIT, MOST_LIMIT = 50, 1000
MOST_PARAMETERS = 40
_SINGLE = ("view", "query", "kind", "code", "id", "text", "since", "until", "limit", "before")


class FieldValue(NamedTuple):
    """One of a key's or a label's fields must have this text. Without a name, any field may."""

    name: str | None
    text: str

    def readings(self) -> list["FieldValue"]:
        """Typed into one box, `a=b` may be the field a, or a value that holds an equals sign."""
        name, sign, text = self.text.partition("=")
        return [self, FieldValue(name, text)] if sign and self.name is None else [self]


class ReportFilter:
    def __init__(self, parameters: list[tuple[str, str]]) -> None:
        self.parameters = parameters

    @classmethod
    def parse(cls, query_string: str) -> "ReportFilter":
        """An empty box of a form is no filter, but `key.user=` asks for the empty name."""
        try:
            given = parse_qsl(query_string, True, errors="surrogatepass", max_num_fields=MOST_PARAMETERS)
        except ValueError:
            raise UsageError(f"an address takes at most {MOST_PARAMETERS} parameters, in UTF-8") from None
        return cls(list(dict.fromkeys((name, text) for name, text in given if text or "." in name)))

    def check(self) -> None:
        """Raises UsageError, since a misspelt parameter would otherwise let every report through."""
        names = [name for name, _ in self.parameters]
        for name in names:
            if name not in _SINGLE and name.partition(".")[0] not in ("key", "label"):
                known = [*_SINGLE[1:], "key.FIELD", "label.NAME"]
                hint = suggestion(name, known) or f"; there are {', '.join(known)}"
                raise UsageError(f"`{name}` is not a parameter{hint}")
            if name in _SINGLE and names.count(name) > 1:
                raise UsageError(f"`{name}` is given twice")
        if unknown := set(self.kinds) - set(KINDS):
            raise UsageError(f"kind: `{min(unknown)}` is none of {', '.join(KINDS)}")
        if not 1 <= self.limit <= MOST_LIMIT:
            raise UsageError(f"limit: give a number from 1 to {MOST_LIMIT:,}")
        self.number("before"), self.time("since", 0), self.time("until", 0)

    def get(self, name: str) -> str:
        return dict(self.parameters).get(name, "")

    @property
    def kinds(self) -> list[str]:
        return list(filter(None, self.get("kind").split(",")))

    @property
    def limit(self) -> int:
        return USUAL_LIMIT if (limit := self.number("limit")) is None else limit

    def fields(self, of: str) -> list[FieldValue]:
        """Of the `key`, or of the `label`s."""
        parts = [(name.partition("."), text) for name, text in self.parameters]
        return [FieldValue(field if dot else None, text) for (head, dot, field), text in parts if head == of]

    def number(self, name: str) -> int | None:
        text = self.get(name)
        if text and not (text.isascii() and text.isdigit() and len(text) < 19):
            raise UsageError(f"{name}: `{text}` is not a whole number")
        return int(text) if text else None

    def time(self, name: str, now: Micros) -> Micros | None:
        """ISO 8601, in UTC unless it says otherwise; a time since the epoch; or how long ago."""
        if not (text := self.get(name).strip()):
            return None
        try:
            if text.replace(".", "", 1).isdigit():
                return from_epoch(float(text) if "." in text else int(text))
            if text[-1] in "smhd":
                return max(now - duration(text), -(10**12) * SECOND)
            if text[10:].count(":") > 1 and text[-6] == " " and len(text) > 16:
                text = f"{text[:-6]}+{text[-5:]}"  # A plus that is not escaped arrives as a blank.
            return parsed_time(text)
        except (ValueError, OverflowError, UsageError):
            examples = "2026-03-02T08:00:00Z, 2026-03-02, 1772438400, or 2h for two hours ago"
            raise UsageError(f"{name}: `{text}` is not a time; write {examples}") from None

    def changed(self, changes: dict[str, object]) -> "ReportFilter":
        """None removes a parameter. Any change leads back to the first page."""
        kept = [(name, text) for name, text in self.parameters if name not in changes and name != "before"]
        return ReportFilter(kept + [(name, str(text)) for name, text in changes.items() if text is not None])

    def __str__(self) -> str:
        return urlencode(self.parameters, safe=":,/@", errors="surrogatepass", quote_via=quote)
