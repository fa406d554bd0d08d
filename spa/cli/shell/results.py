"""Runs queries over the loaded trace, and shows their reports a page at a time."""

import sys
from collections.abc import Iterable, Iterator
from heapq import nlargest

from spa.cli.readable import Readable
from spa.cli.running import COUNTED_IF_ANY
from spa.cli.terminal import Palette, show
from spa.events import EventBatch
from spa.io.interfaces import Report
from spa.runtime.analysis import Analysis
from spa.wording import counted

PAGE = 10
MOST_KEPT = 1000


def reports_of(analysis: Analysis, batches: Iterable[EventBatch]) -> Iterator[Report]:
    for batch in batches:
        yield from analysis.feed(batch)
    yield from analysis.finish()


class ResultPager:
    def __init__(self) -> None:
        self._paint = Palette(sys.stdout)
        self._waiting: list[Report] = []
        self._unshown = 0

    def present(
        self, analysis: Analysis, batches: Iterable[EventBatch], name: str | None, has_matches: bool
    ) -> None:
        """The reports of the query of this name, or of all. Verdicts come first, and the largest counts."""
        kinds: dict[str, list[Report]] = {"verdict": [], "other": [], "count": []}
        total = matches = 0
        for report in reports_of(analysis, batches):
            # What could not be read was told when the trace was loaded.
            if name not in (None, report.get("query", name)) or report.get("code") == "unreadable":
                continue
            total += 1
            matches += report.get("count", report["kind"] == "match")
            kept = kinds.get(report["kind"], kinds["other"])
            if len(kept) < MOST_KEPT or report["kind"] == "count":
                kept.append(report)
            if len(kept) == 2 * MOST_KEPT:
                kept[:] = _leading(kept)
        self._waiting = [*kinds["verdict"], *kinds["other"], *_leading(kinds["count"])]
        self._unshown = total
        self.more()
        counts = analysis.summary()
        parts = [counted(matches, "match", "matches")] * has_matches
        parts += [f"{counts[each]:,} {each}" for each in COUNTED_IF_ANY if counts.get(each)]
        show([self._paint(line, "bold") for line in [", ".join(parts)] if line])
        show([self._paint(line, "yellow") for line in analysis.unseen()])

    def more(self) -> bool:
        page, self._waiting = self._waiting[:PAGE], self._waiting[PAGE:]
        self._unshown -= len(page)
        lines = Readable(self._paint).all_lines(page)
        if page and self._unshown:
            how = ":more shows the next" if self._waiting else "`spa run` gives them all"
            lines.append(self._paint(f"and {self._unshown:,} more; {how}", "dim"))
        show(lines)
        return bool(page)


def _leading(counts: list[Report]) -> list[Report]:
    """Periods stay in their order, and so do measured counts, which `top` may have ranked."""
    return nlargest(
        MOST_KEPT, counts, key=lambda each: 0 if each["window"] or "values" in each else each["count"]
    )
