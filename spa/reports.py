"""Reports as the Python API gives them. Their JSON form is what the commands print."""

from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    model_serializer,
)

from spa.events.iso import iso

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _spelled(time: datetime) -> str:
    return iso((time - _EPOCH) // timedelta(microseconds=1))


Time = Annotated[datetime, PlainSerializer(_spelled, when_used="json")]


class _ReportBase(BaseModel):
    model_config = ConfigDict(frozen=True)


class Place(_ReportBase):
    """Where an event was read. Lines are counted from 1."""

    source: str
    line: int
    time: Time | None


class Window(_ReportBase):
    """The period of a count with `every` or `session`."""

    start: Time
    end: Time


class _OfQuery(_ReportBase):
    labels: dict[str, Any] = {}
    _optional: ClassVar[tuple[str, ...]] = ("labels", "source", "line", "evidence")
    """The fields that the JSON form leaves out while they are empty."""

    @model_serializer(mode="wrap")
    def _without_absent_fields(self, serialise: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        # A return type here would take the place of the model's own JSON schema.
        fields = serialise(self)
        if "labels" in fields:
            fields["labels"] = fields.pop("labels")
        return {k: v for k, v in fields.items() if k not in self._optional or v not in (None, {})}


class Match(_OfQuery):
    """A stretch of events that a `match` query found."""

    kind: Literal["match"]
    id: str
    query: str
    key: dict[str, Any]
    bindings: dict[str, Any]
    time: Time | None
    start: Place
    end: Place
    events: list[dict[str, Any]]
    values: dict[str, Any]
    message: str | None

    @cached_property
    def places(self) -> list[tuple[str, int]] | None:
        """From `spa.find`: the source and line of every event matched, also those not in `events`."""
        return None

    @property
    def rows(self) -> list[int] | None:
        """Those lines counted from 0, which are the positions in a DataFrame or a list."""
        return None if self.places is None else [line - 1 for _, line in self.places]


class _OfStream(_OfQuery):
    """Under `each` and `split`, these say which stream the report is of."""

    source: str | None = None
    line: int | None = None


class Count(_OfStream):
    """How many matches a `count` query found, for one key and period."""

    kind: Literal["count"]
    id: str
    query: str
    key: dict[str, Any]
    count: int
    window: Window | None
    values: dict[str, Any] = {}
    message: str | None = None
    _optional = (*_OfQuery._optional, "values", "message")


class Clear(_OfStream):
    """The end of an alarm, which a query with `until` had raised."""

    kind: Literal["clear"]
    id: str
    query: str
    key: dict[str, Any]
    time: Time | None
    alarm: str
    """The id of the report that raised it."""
    suppressed: int
    reason: Literal["edited", "evicted"] | None = None
    """Why it ended, if not by `until`."""
    _optional = (*_OfQuery._optional, "reason")


class Violation(_OfStream):
    """Where one key of a `check` query left its pattern."""

    kind: Literal["violation"]
    id: str
    query: str
    key: dict[str, Any]
    reason: Literal["unexpected", "deadline", "unfinished", "not_linearizable", "not_sequential", "anomaly"]
    time: Time | None
    at: Place | None
    event: dict[str, Any] | None
    expected: list[str]
    message: str | None
    evidence: dict[str, Any] | None = None
    """Only for a history."""


class Verdict(_OfStream):
    """The result of a `check` query, at the end of its input."""

    kind: Literal["verdict"]
    id: str
    query: str
    verdict: Literal["valid", "invalid", "incomplete", "unknown"]
    answers: list[dict[str, Any]]
    checked: dict[str, int | bool] = {}
    """How many `events`, `keys` and `operations` were judged, and how many were `passed_over`."""
    levels: dict[str, bool | None] | None = None
    """For `isolated`: whether the history keeps to each level, or None if that was not decided."""
    anomalies: dict[str, int] | None = None
    """For `isolated`: how many there were of each that its level forbids."""
    counts: dict[str, int] | None = None
    """For `set_full` and `total_queue`."""
    _optional = (*_OfQuery._optional, "checked", "levels", "anomalies", "counts")


class Notice(_ReportBase):
    """Something that spa skipped, dropped or assumed."""

    kind: Literal["notice"]
    id: str
    code: str
    message: str
    at: Place | None


Report = Match | Count | Clear | Violation | Verdict | Notice

_REPORTS: TypeAdapter[list[Report]] = TypeAdapter(list[Annotated[Report, Field(discriminator="kind")]])


def as_models(reports: list[dict[str, Any]]) -> list[Report]:
    return _REPORTS.validate_python(reports) if reports else []
