"""`--html`: gathers a run's reports, and writes them as a page at its end."""

import os
from collections import deque
from pathlib import Path

from spa.cli.all_matches import AllMatches, hides_matches
from spa.cli.terminal import tell
from spa.errors import UsageError
from spa.io.addresses import is_address, without_user
from spa.io.files.inputs import STDIN, find_files
from spa.io.interfaces import Report
from spa.io.job import Job, JobResult
from spa.language import Query
from spa.language.loading import COMMAND_LINE
from spa.language.source import RuleSource
from spa.language.tokens import tokenize
from spa.pages.document import DOCTYPE
from spa.pages.markup import elided
from spa.pages.overview.digest import Digest, QueryDigest
from spa.pages.overview.page import Histories, overview_page
from spa.pages.timeline.page import MOST_DRAWN, timeline_page
from spa.runtime.analysis import Analysis, start_engine
from spa.runtime.pipeline import run_files
from spa.wording import listed

LONGEST_QUERY = 5000


class Page:
    def __init__(self, path: str, job: Job) -> None:
        """Refuses a path that cannot be written now, and not after a long run."""
        self._path = Path(path)
        if cause := _why_unwritable(self._path):
            raise UsageError(f"{path}: cannot be written: {cause}")
        if self._path.resolve() in (Path(name).resolve() for name in job.targets if not is_address(name)):
            raise UsageError(f"{path} is named by both --to and --html")
        if self._path.is_file() and self._is_read_by(job):
            raise UsageError(f"{path} is both an input and an output")
        # `--html app.log`, with --html taken for a flag, must not cost the log.
        is_named_as_page = self._path.suffix.lower() in (".html", ".htm")
        if self._path.is_file() and not is_named_as_page and _beginning(self._path) not in ("", DOCTYPE):
            raise UsageError(f"--html would overwrite {path}, which is no page; write --html FILE.html")
        self._inputs = [without_user(name) if is_address(name) else name for name in job.inputs]
        self._histories = {query.name: _text_of(query) for query in job.program.queries if query.is_history}
        self._drawn: list[Report] = []
        self._violations = 0
        self._digest = Digest(
            [
                QueryDigest(q.name, q.verb, _text_of(q), hides_matches(q), q.quiet)
                for q in job.program.queries
                if not q.is_history
            ]
        )

    def _is_read_by(self, job: Job) -> bool:
        names = [*job.inputs, *map(str, job.program.files)]
        # The page of an earlier run may lie in a folder that is read.
        if _beginning(self._path) != DOCTYPE and not job.live:
            names += [file.path for file in find_files([name for name in job.inputs if name != STDIN])]
        return any(os.path.exists(name) and self._path.samefile(name) for name in names)

    def start(self, job: Job, stream: str) -> Analysis:
        hiding = [query.watched() for query in self._digest.queries.values() if query.hides_matches]
        return AllMatches(job, stream, self._digest) if hiding else start_engine(job, stream)

    def read_again(self, job: Job) -> None:
        """Workers send only reports. The matches behind those are found here, if the files allow it."""
        if job.live or job.stop() or STDIN in job.inputs or not any(map(hides_matches, job.program.queries)):
            return
        if all(file.size is not None for file in find_files(job.inputs, job.targets)):
            tell("spa: reading again in one process, for the matches on the page")
            deque(run_files(job, JobResult(), self.start), maxlen=0)

    def add(self, reports: list[Report]) -> None:
        for report in reports:
            if report.get("query") not in self._histories:
                self._digest.add(report)
                continue
            self._violations += report["kind"] == "violation"
            if report["kind"] == "verdict" or self._violations <= MOST_DRAWN:
                self._drawn.append(report)

    def write(self, remarks: list[str]) -> None:
        """`remarks` begins with the run's summary."""
        digest, page = self._digest, None
        inputs = listed(["standard input" if name == STDIN else name for name in self._inputs])
        if self._histories:
            notices = [] if digest.queries else [{"kind": "notice", "message": m} for m in digest.notices]
            undrawn = [{"kind": "violation"}] * (self._violations - MOST_DRAWN)  # These are only counted.
            page = timeline_page([*self._drawn, *undrawn, *notices], self._histories, inputs)
        if page is None or digest.queries:
            framed = Histories(page, len(self._histories), self._violations) if page else None
            page = overview_page(digest, inputs, remarks, framed)
        try:
            self._path.write_text(page, "utf-8", "backslashreplace")
        except OSError as error:
            raise UsageError(f"{self._path}: cannot be written: {error.strerror}") from None


def _why_unwritable(path: Path) -> str | None:
    if path.is_dir():
        return "it is a folder"
    if not path.parent.is_dir():
        return f"there is no folder {path.parent}"
    return None if os.access(path if path.exists() else path.parent, os.W_OK) else "permission denied"


def _beginning(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(len(DOCTYPE)).decode("latin-1")


def _text_of(query: Query) -> str:
    """Its pattern and clauses, as they were written."""
    source = query.at.source
    if source.name == COMMAND_LINE:
        return elided(source.text, LONGEST_QUERY)
    rest = source.text[query.at.end : query.at.end + LONGEST_QUERY]
    end = next(token.at.start for token in tokenize(RuleSource("", rest)) if token.kind in ("stop", "end"))
    return rest[:end].lstrip().removeprefix(":").strip()
