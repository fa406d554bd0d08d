"""Reports to a file, as JSON Lines. They are appended, so that an earlier run's are never lost."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from spa.errors import UsageError
from spa.io.interfaces import Report
from spa.io.jsonl import encode_lines
from spa.io.sinks import DeliveryError, Outgoing, Sink


class FileSink(Sink):
    """In the daemon each report is written exactly once: see `report_log`."""

    noun = "a file"
    at_once = 5000
    is_shareable = False
    longest_pause = 5

    def __init__(self, path: str) -> None:
        super().__init__(os.path.normpath(path))
        self._path = path
        self._place: Any = None

    def check(self) -> None:
        if os.path.isdir(self.name):
            raise UsageError(f"{self._path}: this is a folder; an output is a file, such as reports.jsonl")

    def resume(self, stored: Mapping[str, Any]) -> None:
        from spa.io.files import report_log

        if place := stored.get("place"):
            self._place, self.changes["place"] = report_log.LogPosition(*place), place
        if not report_log.is_stream(self.name):
            with self._writing():
                os.makedirs(os.path.dirname(self.name) or ".", exist_ok=True)
                open(self.name, "a+b").close()

    @contextmanager
    def appending(self) -> Iterator[Callable[[Sequence[Report]], None]]:
        """For one-shot runs, which need no event loop and keep no place: a function that writes reports."""
        if self._path == "-":
            raise UsageError("reports go to standard output anyway; --to takes a file or an address")

        def write(reports: Sequence[Report]) -> None:
            with self._writing():
                rest = memoryview(encode_lines(reports))
                while rest:
                    rest = rest[file.write(rest) :]

        with self._writing():
            file = open(self._path, "ab", buffering=0)  # noqa: SIM115
        with file:
            yield write

    async def send(self, reports: Sequence[Outgoing]) -> int:
        from spa.io.files import report_log
        from spa.io.waiting import aside

        lines = [report.json + b"\n" for report in reports]
        try:
            count, self._place = await aside(lambda: report_log.append(self.name, self._place, lines))
        except OSError as error:
            remedy = "check the path, its permissions and the room on its disk"
            raise DeliveryError(self, f"cannot be written: {error.strerror}", remedy) from None
        self.changes["place"] = self._place and list(self._place)
        return count

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise UsageError(f"{self._path}: cannot be written: {error.strerror}") from None
