"""Answers for the console and its API. They are made on the server's threads.

Only what needs the engine is done on the daemon's loop, between two steps. The archive is read here.
"""

import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeVar

from spa.engine import Engine
from spa.errors import SpaError, UsageError
from spa.events import SECOND
from spa.events.iso import iso
from spa.io.jsonl import encode
from spa.pages.console import daemon_views, live_state, report_views
from spa.pages.console.frame import VIEWS, console_page
from spa.pages.console.health import MEMORY_SECONDS, WARNING, Health, Problem, state_of
from spa.pages.console.status import Status, lag_seconds
from spa.pages.filters import ReportFilter
from spa.pages.markup import Html, html, tag, with_code
from spa.runtime.daemon.archive import ReportArchive
from spa.runtime.daemon.archive_search import ReportSearch
from spa.wording import duration_text

T = TypeVar("T")
LOOK_SECONDS = 1
CATCH_UP_SECONDS = 2
"""How long an answer waits for the archive to have the latest reports. Only a flood takes so long."""
MOST_CHARTED = 8
HTML, JSON = "text/html; charset=utf-8", "application/json"
_BOXES = {
    "alerts": ("key", "label", "text", "since", "until"),
    "counts": ("key", "label", "text", "since", "until"),
    "notices": ("text", "since", "until"),
    "attempts": ("key",),
}


class OnLoop(Protocol):
    def __call__(self, work: Callable[[], T], /) -> T:
        """Raises TimeoutError if the loop does not answer."""


class ConsoleAnswer(NamedTuple):
    code: int
    body: str | bytes
    kind: str = JSON


class NoArchive(SpaError):
    """The stored reports cannot be read."""


class Console:
    def __init__(
        self, status: Callable[[], Status], engine: Callable[[], Engine], archive: ReportArchive
    ) -> None:
        self.status, self._engine, self._archive = status, engine, archive
        self._health = Health()
        self._looked_at = float("-inf")
        self._routes: dict[str, Callable[[ReportFilter, OnLoop], bytes]] = {
            "/api/reports": self._reports,
            "/api/status": self._status,
            "/api/attempts": lambda wanted, ask: encode(ask(lambda: live_state.attempts(engine(), wanted))),
        }
        self.paths = ("/", *self._routes)

    def watch(self) -> None:
        """Call on every step, so that a problem's time is right even if nobody was looking."""
        if time.monotonic() - self._looked_at >= LOOK_SECONDS:
            self._look()

    def answer(self, path: str, query_string: str, ask: OnLoop) -> ConsoleAnswer:
        if path == "/":
            return self._page(query_string, ask)
        try:
            wanted = ReportFilter.parse(query_string)
            wanted.check()
            return ConsoleAnswer(200, self._routes[path](wanted, ask) + b"\n")
        except SpaError as error:
            return ConsoleAnswer(_code_of(error), encode({"error": str(error)}) + b"\n")

    def _look(self) -> tuple[Status, list[Problem]]:
        self._looked_at, status, now = time.monotonic(), self.status(), time.time()
        notices: Counter[str] = Counter()
        for code, tally in self._engine().outbox.notices.items():
            notices[code.partition(" ")[0]] += tally[0]  # Some are tallied for each field.
        return status, self._health.problems(status, notices, self._archive_problems(now), now)

    def _archive_problems(self, now: float) -> list[Problem]:
        archive, found = self._archive, []
        if archive.problem:
            risk = "The console and /api/reports lack the latest reports. The outputs still get them."
            remedy = "Make room for the state folder, or mend its permissions."
            found.append(
                Problem(WARNING, "archive", None, "Reports are not kept", archive.problem, risk, remedy)
            )
        if archive.set_aside and now - archive.set_aside[0] < MEMORY_SECONDS:
            since, cause = archive.set_aside
            risk, remedy = "Earlier reports are not shown here. The state is whole.", "Check the disk."
            summary = "The stored reports were damaged"
            found.append(Problem(WARNING, "archive", None, summary, cause, risk, remedy, since))
        return found

    def _searched(self, wanted: ReportFilter, sort: str | None, work: Callable[[ReportSearch], T]) -> T:
        if not self._archive.most:
            raise NoArchive("no reports are kept, since `keep_reports` is 0")
        self._archive.catch_up(CATCH_UP_SECONDS)
        try:
            with self._archive.reader() as db:
                return work(ReportSearch(db, wanted, sort))
        except sqlite3.Error as error:
            self._archive.read_failed(error)
            raise NoArchive(f"the stored reports cannot be read: {error}") from None

    def _reports(self, wanted: ReportFilter, ask: OnLoop) -> bytes:
        listing = self._searched(wanted, None, ReportSearch.page)
        following = listing.before and f"/api/reports?{wanted.changed({'before': listing.before})}"
        reports = b",".join(report.json for report in listing.reports)
        return b'{"reports":[%b],"next":%b}' % (reports, encode(following))

    def _status(self, wanted: ReportFilter, ask: OnLoop) -> bytes:
        (status, problems), alarms = ask(
            lambda: (self._look(), live_state.alarms(self._engine(), wanted, wanted.limit))
        )

        def part(name: str, own: Any, *fields: str) -> dict[str, Any]:
            state = daemon_views.state_word(problems, name, own.name)
            return {"name": own.name, "state": state, **{field: getattr(own, field) for field in fields}}

        return encode(
            {
                "status": state_of(problems),
                "problems": [each._asdict() | {"since": _iso(each.since)} for each in problems],
                "started": _iso(status.started),
                "clock": None if status.clock is None else iso(status.clock),
                "totals": daemon_views.figures_of(status),
                "queries": status.queries,
                "inputs": [
                    part("input", each, "caught_up", "unread_bytes", "dropped") | {"lag": lag_seconds(each)}
                    for each in status.sources
                ],
                "outputs": [
                    part("output", each, "unsent", "failures", "rejected") for each in status.outputs
                ],
                "alarms_up": alarms.total,
                "alarms": alarms.latest,
            }
        )

    def _page(self, query_string: str, ask: OnLoop) -> ConsoleAnswer:
        """A wrong filter gets the frame too, so that the status is in view all the same."""
        status, problems = ask(self._look)
        wanted, view, code = ReportFilter([]), VIEWS[0], 200
        try:
            wanted = ReportFilter.parse(query_string)
            if (named := wanted.get("view") or view) not in VIEWS:
                raise UsageError(f"view: `{named}` is none of {', '.join(VIEWS)}")
            view = named
            wanted.check()
            content = self._view(view, wanted, status, problems, ask)
        except SpaError as error:
            code = _code_of(error) if isinstance(error, UsageError) else 200
            content = tag("p.note.bad", with_code(str(error)), role="alert", id="error")
        verbs = {"alerts": ("match", "check", "count"), "counts": ("count",), "notices": ()}
        queries = [name for name, verb in status.verbs.items() if verb in verbs.get(view, (verb,))]
        form = view in _BOXES and report_views.filter_form(wanted, queries, _BOXES[view])
        return ConsoleAnswer(
            code, console_page(view, wanted, problems, time.time(), html(form, content)), HTML
        )

    def _view(
        self, view: str, wanted: ReportFilter, status: Status, problems: list[Problem], ask: OnLoop
    ) -> Html:
        if view == "status":
            return daemon_views.status_view(status, problems, time.time())
        if view == "attempts":
            found = ask(lambda: live_state.attempts(self._engine(), wanted))
            return daemon_views.attempts_view(found, bool(wanted.fields("key")))
        sort, card = view.removesuffix("s"), None
        if view == "alerts":
            alarms = ask(lambda: live_state.alarms(self._engine(), wanted, report_views.MOST_ALARMS))
            card = report_views.alarms_card(alarms.latest, alarms.total)
        return html(card, self._searched(wanted, sort, lambda search: self._listed(sort, wanted, search)))

    def _listed(self, sort: str, wanted: ReportFilter, search: ReportSearch) -> Html:
        listing, charts = search.survey(), []
        if sort == "count":
            for query, times in list(listing.times.items())[:MOST_CHARTED]:
                charts.append(report_views.series_card(search.series(query, times), wanted))
            charts.append(report_views.counts_note(len(listing.times) - MOST_CHARTED, wanted))
        kept = (
            f"The last {self._archive.most:,} {sort}s are kept, for {duration_text(self._archive.longest)}."
        )
        return html(charts, report_views.list_card(sort, wanted, listing, sort != "count", kept))


def _code_of(error: SpaError) -> int:
    return 400 if isinstance(error, UsageError) else 503


def _iso(seconds: float) -> str:
    return iso(int(seconds) * SECOND)
