"""What a one-shot run is asked to do, and what came of it."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from spa.deferred import NamedTuple
from spa.engine import Settings
from spa.errors import UsageError
from spa.formats import ReadOptions
from spa.io.addresses import is_address
from spa.io.stopping import Stop
from spa.language import Program


class Job(NamedTuple):
    program: Program
    inputs: Sequence[str]
    """As the user gave them: files, folders, globs, `-` and addresses."""
    reading: ReadOptions
    settings: Settings
    stop: Stop
    each: bool = False
    follow: bool = False
    targets: Sequence[str] = ()
    """Where the reports go, so that the run never reads its own output."""
    input_options: Mapping[str, Any] = {}
    """For the inputs whose rows in the table of schemes have them."""

    @property
    def live(self) -> bool:
        return self.follow or any(map(is_address, self.inputs))


def make_job(program: Program, inputs: Sequence[str], options: Mapping[str, Any]) -> Job:
    """Options go by the command line's names. Any that is left out keeps its default."""
    job = Job(
        program,
        inputs,
        *parted(options),
        Stop(options.get("timeout")),
        each=options.get("each", False),
        follow=options.get("follow", False),
        targets=options.get("to", ()),
        input_options=options.get("input_options", {}),
    )
    if job.reading.sort and job.live:
        raise UsageError("--sort needs inputs that end; for live ones, --lateness puts events in order")
    return job


def parted(options: Mapping[str, Any]) -> tuple[ReadOptions, Settings]:
    """The options that are the reader's, and those that are the engine's."""
    return (
        ReadOptions(**{name: options[name] for name in ReadOptions._fields if name in options}),
        Settings(**{name: options[name] for name in Settings._fields if name in options}),
    )


class JobResult:
    """Filled in while a job runs."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """The engines' summaries, added up."""
        self.exit_code = 0
        self.remarks: list[str] = []
        """Sentences for the summary, such as the types that were awaited and never seen."""
        self.bytes_read = 0
        self.bytes_total: int | None = None
        """None where an input's length is not known."""

    def add(self, counts: dict[str, int], exit_code: int) -> None:
        self.counts.update(counts)
        self.exit_code = gravest((self.exit_code, exit_code))


def gravest(exit_codes: Iterable[int]) -> int:
    """Invalid outweighs unknown, which outweighs valid."""
    return max(exit_codes, key=(0, 3, 1).index)
