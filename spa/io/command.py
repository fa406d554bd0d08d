"""Reports to a program, which is run once for each, without a shell."""

import asyncio
import errno
import hashlib
import os
import re
import shutil
import signal
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

from spa.errors import UsageError
from spa.io.interfaces import Report
from spa.io.jsonl import encode
from spa.io.sinks import DeliveryError, Outgoing, Sink, Unsendable
from spa.io.templates import TextTemplate

FIRST_PAUSE = 0.5
_INTERPRETERS = re.compile(r"(ba|da|z|k|a|fi)?sh|python[\d.]*|perl|ruby|node|php|pwsh|[gm]?awk")
_LAUNCHERS = {"sudo", "doas", "env", "nice", "ionice", "nohup", "setsid", "timeout", "stdbuf", "busybox"}
_REMOTE_SHELLS = {"ssh", "su"}
_OWN_SECRETS = ("SPA_MQTT_PASSWORD", "SPA_HTTP_TOKEN")


class CommandSink(Sink):
    """At least once, one at a time and in order. A run succeeds by exiting with 0."""

    noun = "a command"

    def __init__(self, command: Sequence[str], *, timeout: float = 10, retries: int = 3) -> None:
        super().__init__(f"{command[0]} ~{hashlib.sha256(encode(command)).hexdigest()[:6]}")
        self.destination = "this machine"
        self._words = [TextTemplate(word) for word in command]
        _check_places(self._words)
        self._program = os.path.expanduser(self._words[0].literals[0])
        self._timeout, self._retries = timeout, retries

    def check(self) -> None:
        if not shutil.which(self._program):
            raise UsageError(f"{self._program}: there is no such program, or it may not be run")

    async def send(self, reports: Sequence[Outgoing]) -> int:
        arguments = self._arguments(reports[0].fields)
        for tried in range(self._retries + 1):
            if tried:
                await asyncio.sleep(min(FIRST_PAUSE * 2 ** (tried - 1), self.longest_pause))
            if not (failure := await self._run(arguments, reports[0].json + b"\n")):
                return 1
        raise Unsendable(
            f"the command {failure}" + (f" ({self._retries + 1} tries)" if self._retries else "")
        )

    def preview(self, report: Outgoing) -> dict[str, Any]:
        return {"command": self._arguments(report.fields), "stdin": report.fields}

    def _arguments(self, report: Report) -> list[str]:
        arguments, options_ended = [self._program], False
        for word in self._words[1:]:
            argument = word.fill(report)
            if not word.places:
                options_ended = argument == "--"
            elif "\0" in argument:
                raise Unsendable("a value holds a NUL character, which no argument can")
            elif not word.literals[0] and argument.startswith("-") and not options_ended:
                raise Unsendable(f"the value of {word.places[0].written} would be read as an option")
            arguments.append(argument)
        return arguments

    async def _run(self, arguments: list[str], report: bytes) -> str | None:
        """How it failed, if it did. With files for pipes, a child that it leaves running holds nothing up."""
        environment = {name: value for name, value in os.environ.items() if name not in _OWN_SECRETS}
        try:
            with _scratch_file() as given, _scratch_file() as said:
                given.write(report)
                given.seek(0)
                process = await asyncio.create_subprocess_exec(
                    *(argument.encode() for argument in arguments),
                    stdin=given,
                    stdout=asyncio.subprocess.DEVNULL,
                    stderr=said,
                    env=environment,
                    start_new_session=True,
                )
                code = await self._end(process)
                said.seek(max(0, said.seek(0, os.SEEK_END) - 200))
                words = said.read().decode(errors="replace").split()
        except OSError as error:
            if error.errno == errno.E2BIG:
                raise Unsendable("a value is too long for an argument") from None
            remedy = "check that the program is there, and that spa's user may run it"
            raise DeliveryError(self, f"cannot be run: {error.strerror}", remedy) from None
        if code == 0:
            return None
        if code is None:
            return f"did not end within {self._timeout:g} s"
        how = f"exited with {code}" if code > 0 else f"was ended by signal {-code}"
        return f"{how}: {' '.join(filter(str.isprintable, words))}" if words else how

    async def _end(self, process: asyncio.subprocess.Process) -> int | None:
        """Its exit code. If time runs out, or spa stops, it is killed with its children."""
        try:
            return await asyncio.wait_for(process.wait(), self._timeout)
        except TimeoutError:
            return None
        finally:
            if process.returncode is None:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                    await process.wait()


def _scratch_file() -> Any:
    """In memory where the system can, since a container may have no folder to write to."""
    return open(os.memfd_create("spa"), "w+b") if hasattr(os, "memfd_create") else tempfile.TemporaryFile()


def _check_places(words: Sequence[TextTemplate]) -> None:
    """Refuse places where a value would say what is run, in the programs that are known to run others."""
    chooses = "a value cannot choose the program"
    if words[0].places:
        raise UsageError(f"{words[0].places[0].written}: {chooses}")
    runner: str | None = os.path.basename(words[0].literals[0])
    for before, word in pairwise(words):
        start, is_interpreter = word.literals[0], bool(_INTERPRETERS.fullmatch(runner or ""))
        if not word.places:
            # Options, their values, settings and durations come before what is run.
            is_value = re.fullmatch(r"-o" if is_interpreter else r"-[ug]|--user|--group", before.literals[0])
            is_preamble = is_value or re.match(r"-|\w+=|[\d.]+[smhd]?$", start)
            if runner in _LAUNCHERS and not is_preamble:
                runner = os.path.basename(start)
            elif is_interpreter and not (start.startswith("-") or is_value):
                runner = None
            continue
        place = word.places[0].written
        if is_interpreter or runner in _REMOTE_SHELLS:
            advice = 'pass it as an argument, as in ["sh", "-c", "ban \\"$1\\"", "sh", "{ip}"]'
            advice = (
                "let the command read the report from standard input" if runner in _REMOTE_SHELLS else advice
            )
            raise UsageError(f"{place}: {runner} would run the value as code; {advice}, or write {{{place}}}")
        if runner in _LAUNCHERS and not re.match(r"\w+=", start):
            raise UsageError(f"{place}: {chooses} that {runner} runs")
        if re.fullmatch(r"-|--[^=]*", start):
            raise UsageError(f"{start}{place}: a value cannot name an option; write --name={place}")
