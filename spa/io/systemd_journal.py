"""Events from systemd's journal, through `journalctl`. The cursor of the last entry is the position.

The backlog is read by a `journalctl` that ends, and then a second one follows. A pipe's silence could not
tell the end of the backlog from a slow search for a unit's entries.
"""

import asyncio
import logging
import math
import os
import re
import shutil
import time
from asyncio.subprocess import DEVNULL, PIPE
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress

from spa.errors import InputError, UsageError
from spa.events import EventBatch
from spa.formats import Decoder
from spa.io.queued import BYTES_PER_TAKE, QueuedSource
from spa.io.sources import InputSpec, Source, SourceContext
from spa.io.waiting import backoff

PATIENCE_SECONDS = 30
"""How long the other inputs wait for its next entry, while it reads its backlog."""
FOLDER_CHECK_SECONDS = 1
_CURSOR = re.compile(rb'"__CURSOR" ?: ?"([^"]+)"')
_BLIND = ("not seeing messages from other users", "insufficient permissions")

log = logging.getLogger("spa")


def sources(inputs: Sequence[InputSpec], context: SourceContext) -> list[Source]:
    made = {source.key: source for source in (SystemdJournal(each, context) for each in inputs)}
    if len(made) < len(inputs):
        raise UsageError("the journal is named twice among the inputs, with the same `unit` and `directory`")
    return list(made.values())


class SystemdJournal(QueuedSource[bytes]):
    remedy = "check that journalctl works for spa's user, which needs the group systemd-journal"
    at_risk = "its entries are read later, unless the journal has dropped them by then"

    def __init__(self, spec: InputSpec, context: SourceContext) -> None:
        if spec.address.partition(":")[2].strip("/"):
            raise UsageError("the journal is named `journal:`, and has the options `unit` and `directory`")
        if spec.reading.format or spec.reading.decoder or spec.reading.columns or spec.reading.split:
            raise UsageError("journal: takes no format, decoder, columns or split")
        directory, units = spec.options.get("directory"), sorted(spec.options.get("unit", ()))
        super().__init__("journal:" + " ".join(filter(None, [directory, *units])), context)
        self._directory: str | None = directory
        self._place = [f"--directory={directory}"] if directory else []
        self._filters = [f"--unit={unit}" for unit in units]
        # Without a start, a newer `journalctl --follow` keeps to the present boot.
        self._since = spec.options.get("since", "@1")
        self._cursor: str | None = self.position.get("cursor")
        """Of the last entry that has been queued."""
        self._decoder = Decoder(
            self.name, spec.reading._replace(format="jsonl"), context.line_rules, live=True
        )
        self._is_following = False

    async def open(self) -> None:
        self.awaited_until = time.monotonic() + PATIENCE_SECONDS
        await super().open()

    async def run(self) -> None:
        pauses = backoff()
        while True:
            try:
                await self._check_access()
                await self._read()
                self.awaited_until = -math.inf
                if not self.context.follow:
                    return
                if self.problem:
                    log.info("%s can be read again", self.name)
                self.problem, self._is_following = None, True
                await self._follow()
            except InputError as error:
                if not self.context.is_durable:
                    raise InputError(f"{self.name.rstrip(':')}: {error}") from None
                if str(error) != self.problem:
                    log.warning("%s: %s; trying again", self.name.rstrip(":"), error)
                self.problem, self.awaited_until, self._is_following = str(error), -math.inf, False
                await asyncio.sleep(next(pauses))

    def events_of(self, item: bytes) -> EventBatch:
        self._decoder.line_rules = self.context.line_rules
        self.position["cursor"] = _last_cursor(item) or self.position.get("cursor")
        return self.numbered(EventBatch.joined([*self._decoder.feed(item), *self._decoder.flush()]))

    @property
    def caught_up(self) -> bool:
        return self.ended or (self._is_following and super().caught_up)

    async def _check_access(self) -> None:
        """When it writes JSON, journalctl does not say that it may see only its user's own entries."""
        async with _journalctl(*self._place, "--lines=0") as process:
            said = " ".join((await process.communicate())[1].decode(errors="replace").split())
        if any(sign in said for sign in _BLIND):
            raise InputError(
                "this user may not read the system's journal; add it to the group systemd-journal"
            )
        if process.returncode or "No journal files" in said:
            raise InputError(said or f"journalctl ended with code {process.returncode}")

    async def _follow(self) -> None:
        """Ends only with an error. journalctl itself would wait for ever on a folder that is gone."""
        with _watched(self._directory) as is_gone:
            reading = asyncio.ensure_future(self._read("--follow"))
            try:
                while not reading.done():
                    await asyncio.wait([reading], timeout=FOLDER_CHECK_SECONDS)
                    if not reading.done() and is_gone():
                        raise InputError("its folder was removed or replaced")
                reading.result()
            finally:
                reading.cancel()
                await asyncio.wait([reading])
        raise InputError("journalctl has ended")

    async def _read(self, *options: str) -> None:
        """From the last entry itself, which shows whether the journal still has it."""
        known = self._cursor
        start = f"--cursor={known}" if known else f"--since={self._since}"
        options = ("--all", "--output=json", "--no-tail", start, *self._place, *self._filters, *options)
        async with _journalctl(*options) as process:
            assert process.stdout and process.stderr
            said = asyncio.ensure_future(_last_line(process.stderr))
            try:
                async for lines in _whole_lines(process.stdout):
                    if known:
                        lines, known = self._after(known, lines), None
                    if lines:
                        self._cursor = _last_cursor(lines) or self._cursor
                        self.put(lines, len(lines))
                        await self.room()
                    if not self._is_following:
                        self.awaited_until = time.monotonic() + PATIENCE_SECONDS
                if await process.wait():
                    raise InputError(await said or f"journalctl ended with code {process.returncode}")
            finally:
                said.cancel()

    def _after(self, cursor: str, lines: bytes) -> bytes:
        first, _, rest = lines.partition(b"\n")
        # A cursor begins with the entry's place in its file, and a copy of the entry may lie in another.
        if (_last_cursor(first) or "").partition(";b=")[2] == cursor.partition(";b=")[2]:
            return rest
        loss = "no longer has the last entry that was read, so some after it may be gone too"
        self.notes.append(("gap", f"{self.name} {loss}"))
        return lines


@contextmanager
def _watched(folder: str | None) -> Iterator[Callable[[], bool]]:
    """Gives a test of whether the folder is gone. It is held open, or a new one could get its inode."""
    if folder is None:
        yield lambda: False
        return
    try:
        held = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None

    def is_gone() -> bool:
        with suppress(OSError):
            return not os.path.samestat(os.fstat(held), os.stat(folder))
        return True

    try:
        yield is_gone
    finally:
        os.close(held)


@asynccontextmanager
async def _journalctl(*options: str) -> AsyncIterator[asyncio.subprocess.Process]:
    if shutil.which("journalctl") is None:
        raise InputError("journalctl is not installed, or not on the PATH")
    try:
        # In a session of its own, Ctrl-C does not end it before spa. It ends when its pipe is closed.
        process = await asyncio.create_subprocess_exec(
            "journalctl",
            "--no-pager",
            *options,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise InputError(f"journalctl cannot be run: {error.strerror}") from None
    try:
        yield process
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            assert process.stdout
            await process.stdout.read()
            await process.wait()


async def _whole_lines(stream: asyncio.StreamReader) -> AsyncIterator[bytes]:
    rest = bytearray()
    while data := await stream.read(BYTES_PER_TAKE):
        whole, newline, tail = data.rpartition(b"\n")
        if newline:
            yield bytes(rest) + whole + newline
            rest.clear()
        rest += tail


async def _last_line(stream: asyncio.StreamReader) -> str:
    said = b""
    while data := await stream.read(4096):
        said = (said + data)[-4096:]
    return said.decode(errors="replace").strip().rpartition("\n")[2]


def _last_cursor(lines: bytes) -> str | None:
    """In a value, the quotes would be escaped, so only the entry's own cursor is found."""
    found = _CURSOR.search(lines, lines.rfind(b"\n", 0, -1) + 1)
    return found[1].decode() if found else None
