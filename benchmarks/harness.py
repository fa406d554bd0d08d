"""What a case works with: cached workloads, and races between whole processes."""

import contextlib
import hashlib
import inspect
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from benchmarks import workloads

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parent
PUBLIC_DATA = CHECKOUT.parent / "shared" / "data"
MB = 1_000_000
SECONDS_PER_ROUND = 2
"""A contender that has used this long for each round asked for gets no further one."""

Command = Sequence[str | int | Path]


class Skipped(Exception):
    """The case cannot run here, for want of a peer or of data."""


class Failed(Exception):
    """A contender broke or gave a wrong answer, so its time means nothing."""


class CommandsShown(Exception):
    """Ends a case at its first race, under --commands."""


def reports(output: Path, kind: str | None = None) -> Iterator[dict[str, Any]]:
    """The JSON Lines that a contender wrote; with `kind`, only such reports."""
    with output.open("rb") as lines:
        yield from (report for report in map(orjson.loads, lines) if kind in (None, report.get("kind")))


def findings(output: Path) -> int:
    """The matches and violations that spa's reports tell of, counted ones too."""
    kinds = ("match", "count", "violation")
    return sum(each.get("count", 1) for each in reports(output) if each["kind"] in kinds)


def match_count(output: Path) -> int:
    return sum(1 for _ in reports(output, "match"))


def total(output: Path) -> int:
    return sum(report["count"] for report in reports(output, "count"))


def printed_number(output: Path) -> int:
    return int(output.read_text())


class Contender(NamedTuple):
    name: str
    command: Command
    answer: Callable[[Path], Any] | None = None
    """Reads what was found from the file that holds standard output. It is not timed."""
    exit_codes: tuple[int, ...] = (0,)


class Run(NamedTuple):
    name: str
    seconds: float
    cpu_seconds: float
    peak_bytes: int
    answer: Any

    @property
    def megabytes(self) -> float:
        return self.peak_bytes / MB

    def __str__(self) -> str:
        time = f"{self.seconds:.2f} s" if self.seconds >= 0.2 else f"{self.seconds * 1000:.0f} ms"
        return f"{self.name} {time}, {self.megabytes:.0f} MB"


def detail(*parts: object) -> str:
    return "; ".join(map(str, parts))


def expect(what: str, found: object, wanted: object) -> None:
    if found != wanted:
        raise Failed(f"{what}: found {found!r:.200}, expected {wanted!r:.200}")


def expect_same(*runs: Run) -> None:
    """All found the same, and it is not nothing."""
    first, *others = runs
    if not first.answer:
        raise Failed(f"{first.name} found nothing, so there is nothing to compare; try a larger --scale")
    for other in others:
        expect(f"{first.name} beside {other.name}", first.answer, other.answer)


class Bench:
    def __init__(self, folder: Path, scale: float = 1, rounds: int = 3, show_commands: bool = False) -> None:
        self.folder, self.scale, self.rounds, self.show_commands = folder, scale, rounds, show_commands
        folder.mkdir(parents=True, exist_ok=True)

    def size(self, full: int) -> int:
        return max(1, round(full * self.scale))

    def workload(self, lines: Callable[..., Iterable[str]], *args: object, suffix: str = ".jsonl") -> Path:
        """The file of `lines(*args)`, which yields lines without their ends. It is made once and kept."""
        recipe = hashlib.sha256(f"{inspect.getsource(lines)}{args}".encode()).hexdigest()[:8]
        path = self.folder / f"{lines.__name__}-{args[0] if args else ''}-{recipe}{suffix}"
        if not path.exists():
            partial = path.with_suffix(f".{os.getpid()}.partial")
            with partial.open("w", encoding="utf-8") as file:
                file.writelines(line + "\n" for line in lines(*args))
            partial.replace(path)
        return path

    def workloads(self, write: Callable[[Path, int], None], count: int) -> Path:
        """The folder that `write` fills. It is made once and kept."""
        source = Path(inspect.getfile(write))
        path = self.folder / f"{source.stem}-{count}-{hashlib.sha256(source.read_bytes()).hexdigest()[:8]}"
        if not path.exists():
            partial = Path(tempfile.mkdtemp(".partial", dir=self.folder))
            write(partial, count)
            partial.rename(path)
        return path

    def logins(self, count: int, *, users: int = 5000, dense: bool = False, syslog: bool = False) -> Path:
        """The headline workload, of exactly `count` events."""
        suffix = ".log" if syslog else ".jsonl"
        return self.workload(workloads.logins, count, users, dense, syslog, suffix=suffix)

    def file(self, name: str, text: str) -> Path:
        path = self.folder / name
        path.write_text(text, encoding="utf-8")
        return path

    @contextlib.contextmanager
    def scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            yield Path(folder)

    @staticmethod
    def rules(name: str) -> Path:
        return HERE / "rules" / f"{name}.spa"

    @staticmethod
    def spa(*args: str | int | Path) -> Command:
        return [Path(sys.executable).with_name("spa"), *args]

    @staticmethod
    def loop(name: str, *args: str | int | Path) -> Command:
        return [sys.executable, HERE / "loops" / f"{name}.py", *args]

    def baseline(self, events: Path) -> Contender:
        """The hand-written loop for sequence.spa, which is also the yardstick of other suites."""
        return Contender("baseline", self.loop("sequence", events), printed_number)

    def race(self, *contenders: Contender, rounds: int | None = None, timeout: float = 180) -> list[Run]:
        """The fastest run of each. They take turns, so that a slow spell of the machine hits all alike."""
        if self.show_commands:
            for contender in contenders:
                print(f"# {contender.name}\n{shlex.join(map(str, contender.command))} > /dev/null")
            raise CommandsShown
        runs: list[list[Run]] = [[] for _ in contenders]
        for _ in range(rounds or self.rounds):
            for contender, own in zip(contenders, runs, strict=True):
                if sum(run.seconds for run in own) < SECONDS_PER_ROUND * self.rounds:
                    # Reading the answer is slow for a large output, and once is enough.
                    own.append(self._run(contender._replace(answer=None) if own else contender, timeout))
        return [min(own, key=lambda run: run.seconds)._replace(answer=own[0].answer) for own in runs]

    def _run(self, contender: Contender, timeout: float) -> Run:
        with self.scratch() as folder:
            output, errors, result = folder / "output", folder / "errors", folder / "result"
            command = [sys.executable, "-IS", HERE / "stopwatch.py", result, *contender.command]
            with output.open("wb") as stdout, errors.open("wb") as stderr:
                process = subprocess.Popen(
                    list(map(str, command)),
                    stdin=subprocess.DEVNULL,
                    stdout=stdout,
                    stderr=stderr,
                    process_group=0,
                )
            try:
                process.wait(timeout)
            except subprocess.TimeoutExpired:
                raise Failed(f"{contender.name} had not finished after {timeout:g} s") from None
            finally:
                if process.returncode is None:
                    os.killpg(process.pid, signal.SIGKILL)
                    process.wait()
            complaint = errors.read_text(errors="replace")[-2000:]
            if not result.exists():
                raise Failed(f"{contender.name} did not start:\n{complaint}")
            code, seconds, cpu_seconds, peak = result.read_text().split()
            if int(code) not in contender.exit_codes:
                raise Failed(f"{contender.name} exited with {code}:\n{complaint}")
            answer = contender.answer(output) if contender.answer else None
        return Run(contender.name, float(seconds), float(cpu_seconds), int(peak), answer)
