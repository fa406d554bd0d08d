"""Worker processes, and the pipes to them.

Workers are forked, so they start at once and have the compiled rules and the plugins. Each does its tasks
in the order given. The parent never blocks on a write, so no two processes can wait for each other.
"""

import gc
import mmap
import os
import pickle
import select
import signal
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO, NoReturn

from spa.errors import SpaError, UsageError
from spa.io.stopping import Stop

PIPE_BYTES = 1 << 20
POLL_MILLISECONDS = 50
MOST_BACKLOG_BYTES = 32 << 20
"""A worker whose replies wait in such amounts is not listened to, and so pauses, until they are wanted."""
HEADER = 8
REPLY, LAST_REPLY, FAILURE = range(3)

Handlers = Callable[[int, Stop], object]
"""Makes, in a worker and from its number, the object whose methods are its tasks."""


class Task:
    """Its method returns one reply, or yields several."""

    def __init__(self, worker: "Worker") -> None:
        self.worker = worker
        self.replies: deque[bytearray] = deque()
        self.done = False

    def take(self) -> Any:
        """The next reply that has come. Raises what the method raised."""
        message = self.replies.popleft()
        self.worker.backlog -= len(message)
        reply = pickle.loads(memoryview(message)[1:])
        if message[0] == FAILURE:
            raise reply
        return reply


class Worker:
    """The parent's end of one worker."""

    def __init__(self, number: int, pid: int, tasks_pipe: int, replies_pipe: int) -> None:
        self.number, self.pid, self.tasks_pipe, self.replies_pipe = number, pid, tasks_pipe, replies_pipe
        self.tasks: deque[Task] = deque()
        self.unsent: deque[memoryview] = deque()
        self.backlog = 0
        self._incoming, self._filled, self._is_header = bytearray(HEADER), 0, True

    def send(self) -> None:
        # If the worker is gone, the other pipe tells.
        with suppress(BlockingIOError, BrokenPipeError):
            while self.unsent:
                self.unsent[0] = rest = self.unsent[0][os.write(self.tasks_pipe, self.unsent[0]) :]
                if not rest:
                    self.unsent.popleft()

    def receive(self) -> bool:
        """False if the worker is gone."""
        with suppress(BlockingIOError):
            while count := os.readv(self.replies_pipe, [memoryview(self._incoming)[self._filled :]]):
                self._filled += count
                if self._filled == len(self._incoming) and self._took_whole_reply():
                    return True
            return False
        return True

    def _took_whole_reply(self) -> bool:
        part, was_header = self._incoming, self._is_header
        self._incoming = bytearray(int.from_bytes(part) if was_header else HEADER)
        self._filled, self._is_header = 0, not was_header
        if not was_header:
            self.tasks[0].replies.append(part)
            self.backlog += len(part)
            if part[0] != REPLY:
                self.tasks.popleft().done = True
        return not was_header


class WorkerPool:
    def __init__(self, count: int, handlers: Handlers, stop: Stop) -> None:
        if not hasattr(os, "fork"):
            raise UsageError("--workers needs a system that can fork, such as Linux, macOS or WSL")
        self._stop = stop
        self._stop_flag = mmap.mmap(-1, 1)
        self.workers: list[Worker] = []
        sys.stdout.flush()
        try:
            for number in range(count):
                self.workers.append(self._fork(number, handlers))
        except OSError as error:
            self.close()
            raise UsageError(f"cannot start {count} workers: {error.strerror}") from None

    def _fork(self, number: int, handlers: Handlers) -> Worker:
        tasks, replies = _pipe(), _pipe()
        stop = _ParentsStop(self._stop_flag)
        # A signal that came before the child could ignore it would run the parent's handler there.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM))
        try:
            if (pid := os.fork()) == 0:
                others = [pipe for each in self.workers for pipe in (each.tasks_pipe, each.replies_pipe)]
                _live(lambda: handlers(number, stop), tasks[0], replies[1], [tasks[1], replies[0], *others])
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        os.close(tasks[0])
        os.close(replies[1])
        os.set_blocking(tasks[1], False)
        os.set_blocking(replies[0], False)
        return Worker(number, pid, tasks[1], replies[0])

    def least_busy(self) -> Worker:
        return min(self.workers, key=lambda worker: len(worker.tasks))

    def ask(self, worker: Worker, method: str, *arguments: Any) -> Task:
        worker.tasks.append(task := Task(worker))
        worker.unsent.append(memoryview(pickle.dumps((method, arguments), pickle.HIGHEST_PROTOCOL)))
        worker.send()
        return task

    def ask_all(self, method: str, *arguments: Any) -> list[Task]:
        return [self.ask(worker, method, *arguments) for worker in self.workers]

    def replies(self, tasks: list[Task]) -> list[Any]:
        return list(map(self.reply, tasks))

    def reply(self, task: Task) -> Any:
        """Waits for the task's next reply."""
        while not task.replies:
            self.exchange(task)
        return task.take()

    def exchange(self, awaited: Task | None = None) -> None:
        """Send and receive what can be. With a task to wait for, wait a moment if nothing can."""
        self._stop_flag[0] = self._stop()
        pipes = select.poll()
        for worker in self.workers:
            if worker.backlog < MOST_BACKLOG_BYTES or (awaited and awaited.worker is worker):
                pipes.register(worker.replies_pipe, select.POLLIN)
            if worker.unsent:
                pipes.register(worker.tasks_pipe, select.POLLOUT)
        ready = dict(pipes.poll(POLL_MILLISECONDS if awaited else 0))
        for worker in self.workers:
            if worker.tasks_pipe in ready:
                worker.send()
            if worker.replies_pipe in ready and not worker.receive():
                raise self._death_of(worker)

    def _death_of(self, worker: Worker) -> SpaError:
        self.workers.remove(worker)
        code = _end(worker)
        how = f"was killed by signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exited ({code})"
        hint = "; if memory ran out, try fewer workers or a lower --max-keys" * (code == -signal.SIGKILL)
        return SpaError(f"worker {worker.number + 1} {how}, so the reports are incomplete{hint}")

    def close(self) -> None:
        """Workers have nothing to save, and freeing their state would take time."""
        workers, self.workers = self.workers, []
        for worker in workers:
            os.kill(worker.pid, signal.SIGKILL)
        for worker in workers:
            _end(worker)


def _end(worker: Worker) -> int:
    os.close(worker.tasks_pipe)
    os.close(worker.replies_pipe)
    try:
        return os.waitstatus_to_exitcode(os.waitpid(worker.pid, 0)[1])
    except ChildProcessError:  # whoever started spa has SIGCHLD ignored
        return 0


def _pipe() -> tuple[int, int]:
    import fcntl

    ends = os.pipe()
    with suppress(AttributeError, OSError):
        fcntl.fcntl(ends[0], fcntl.F_SETPIPE_SZ, PIPE_BYTES)
    return ends


class _ParentsStop(Stop):
    """In a worker: whether the parent has stopped, or is gone."""

    def __init__(self, flag: mmap.mmap) -> None:
        super().__init__()
        self._flag, self._parent, self._calls = flag, os.getpid(), 0

    def __call__(self) -> bool:
        self._calls += 1
        if self._flag[0] or (self._calls % 256 == 0 and os.getppid() != self._parent):
            self.request("stopped")
        return self.reason is not None

    def insists(self) -> bool:
        return self() and super().insists()


def _live(make_handlers: Callable[[], object], tasks: int, replies: int, not_mine: list[int]) -> NoReturn:
    """A worker's whole life. It ends when the parent closes its pipe, or dies."""
    code = 1
    try:
        # A terminal signals the whole group. The parent ends the input, and the workers then finish theirs.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        for pipe in not_mine:
            os.close(pipe)
        gc.freeze()
        handlers = make_handlers()
        with open(tasks, "rb") as incoming, open(replies, "wb") as outgoing:
            while incoming.peek(1):
                method, arguments = pickle.load(incoming)
                _perform(getattr(handlers, method), arguments, outgoing)
        code = 0
    except SystemExit as error:  # from a plugin
        code = error.code if isinstance(error.code, int) else 1
    finally:
        os._exit(code)


def _perform(method: Callable[..., Any], arguments: tuple[Any, ...], outgoing: BinaryIO) -> None:
    def send(kind: int, reply: Any) -> None:
        data = pickle.dumps(reply, pickle.HIGHEST_PROTOCOL)
        sys.stdout.flush()
        outgoing.write((len(data) + 1).to_bytes(HEADER) + bytes([kind]))
        outgoing.write(data)
        outgoing.flush()

    try:
        result = method(*arguments)
        if isinstance(result, Iterator):
            for reply in result:
                send(REPLY, reply)
            result = None
        send(LAST_REPLY, result)
    except (SpaError, MemoryError) as error:
        send(FAILURE, error)
    except Exception as error:
        from traceback import format_exc

        failure = RuntimeError(f"in a worker: {error!r}")
        failure.add_note(format_exc())
        send(FAILURE, failure)
