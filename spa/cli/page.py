"""`--html`: gathers a run's reports, and writes them as a page at its end."""

import os
from pathlib import Path

from spa.errors import UsageError
from spa.streams.base import Report
from spa.streams.job import Job


class Page:
    def __init__(self, path: str, job: Job) -> None:
        """Refuses a path that cannot be written now, and not after a long run."""
        self._path = Path(path)
        self._reports: list[Report] = []
        if not any(query.is_history for query in job.program.queries):
            raise UsageError("--html draws histories, and no query here is `linearizable(...)`")
        if self._path.is_dir() or not os.access(
            self._path if self._path.exists() else self._path.parent, os.W_OK
        ):
            raise UsageError(f"{path}: cannot be written")
        if self._path.exists() and any(
            os.path.exists(name) and self._path.samefile(name) for name in job.inputs
        ):
            raise UsageError(f"{path} is both an input and an output")

    def add(self, reports: list[Report]) -> None:
        self._reports += [
            report for report in reports if report["kind"] in ("violation", "verdict", "notice")
        ]

    def write(self) -> None:
        from spa.tools.timeline import timeline_page

        self._path.write_text(timeline_page(self._reports), "utf-8", "backslashreplace")
