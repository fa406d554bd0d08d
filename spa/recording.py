"""Records what the clients of a concurrent system do, as a history that spa can check.

It needs only the standard library, so it can be copied to where spa is not installed.
"""

import json
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from itertools import count
from typing import Any


class Recording:
    """One operation in progress. Set `value` to its result."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.outcome = "ok"
        self.error: str | None = None

    def fail(self, error: object = None) -> None:
        """It certainly had no effect."""
        self.outcome, self.error = "fail", None if error is None else str(error)

    def crash(self, error: object = None) -> None:
        """It may have taken effect, may still do so, or never."""
        self.outcome, self.error = "info", None if error is None else str(error)


class History:
    """The events of operations, in the order of real time. Any number of threads and tasks may share one.

    >>> history = History()
    >>> with history.operation("read") as read:
    ...     read.value = 7
    >>> [(event["type"], event["value"]) for event in history]
    [('invoke', None), ('ok', 7)]
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        """With `path`, each event is also written to that file at once, as a line of JSON."""
        self._events: list[dict[str, Any]] = []
        self._lock = threading.Lock()
        self._path = path
        self._started = time.monotonic_ns()
        self._numbers = count()
        self._own = threading.local()
        if path is not None:
            open(path, "w").close()

    @contextmanager
    def operation(
        self,
        f: str,
        value: Any = None,
        *,
        process: int | str | None = None,
        fails_on: type[BaseException] | tuple[type[BaseException], ...] = (),
        crashes_on: type[BaseException] | tuple[type[BaseException], ...] = (),
        **fields: Any,
    ) -> Iterator[Recording]:
        """Records `invoke` on entry, and `ok` on leaving. Further `fields`, such as `key`, go into both.

        An exception in `fails_on` records `fail`, and one in `crashes_on` records `info`; both end there.
        Any other exception records `info` too, since the effect is not known, and is raised on.

        Without `process`, a thread keeps one number, and takes a new one after a crash.
        """
        # `except` would refuse these only once an operation had raised, which would then be recorded as ok.
        for kinds in (fails_on, crashes_on):
            for kind in kinds if isinstance(kinds, tuple) else [kinds]:
                if not isinstance(kind, type) or not issubclass(kind, BaseException):
                    raise TypeError(f"an exception class or a tuple of them is needed, not {kind!r}")
        if "type" in fields:
            raise TypeError("`type` is the recorder's own field, for invoke, ok, fail or info")
        idle: list[int] = vars(self._own).setdefault("idle", [])
        number = None
        if process is None:
            # Tasks of one thread overlap, and a process does one thing at a time.
            with self._lock:
                process = number = idle.pop() if idle else next(self._numbers)
        shared = {"process": process, "f": f, **fields}
        self._record("invoke", shared, value)
        recording = Recording(deepcopy(value))
        try:
            yield recording
        except fails_on as error:
            recording.fail(_named(error))
        except crashes_on as error:
            recording.crash(_named(error))
        except BaseException as error:
            if recording.outcome != "fail":
                recording.crash(_named(error))
            raise
        finally:
            error_field = {} if recording.error is None else {"error": recording.error}
            result = recording.value if recording.outcome == "ok" else value
            self._record(recording.outcome, shared | error_field, result)
            if number is not None and recording.outcome != "info":
                idle.append(number)

    def _record(self, kind: str, fields: dict[str, Any], value: Any) -> None:
        # Through JSON, so that later changes to the value cannot reach the history, and a file says the same.
        event = json.loads(json.dumps({"type": kind, **fields, "value": value}, default=_plain))
        with self._lock:
            event |= {"index": len(self._events), "time": time.monotonic_ns() - self._started}
            self._events.append(event)
            if self._path is not None:
                with open(self._path, "a", encoding="utf-8") as file:
                    file.write(json.dumps(event) + "\n")

    def __iter__(self) -> Iterator[dict[str, Any]]:
        with self._lock:
            return iter(self._events.copy())

    def __len__(self) -> int:
        return len(self._events)


def _named(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}".splitlines()[0].removesuffix(": ")


def _plain(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    return value.tolist() if hasattr(value, "tolist") else str(value)
