"""Running the real command, on pipes and on a terminal."""

import fcntl
import json
import os
import pty
import select
import struct
import subprocess
import sys
import termios
import time
from contextlib import contextmanager
from pathlib import Path

SPA = [sys.executable, "-m", "spa"]
PATIENCE = 60


def write_events(path, *events):
    """Each event is a dict, or short for one: `a` has no time, and `a@5` is at second 5."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("".join(map(event_line, events)), "utf-8")
    return str(path)


def event_line(event):
    if isinstance(event, str):
        name, _, second = event.partition("@")
        event = {"type": name, "time": float(second)} if second else {"type": name}
    return json.dumps(event) + "\n"


@contextmanager
def started(*arguments, **options):
    """A running `spa` with unbuffered pipes, which does not outlive the test."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*SPA, *map(str, arguments)], bufsize=0, **(pipes | options)) as process:
        try:
            yield process
        finally:
            process.kill()


def next_report(process):
    assert select.select([process.stdout], [], [], PATIENCE)[0], "no report came"
    line = process.stdout.readline()
    assert line, process.stderr.read()
    return json.loads(line)


class Terminal:
    """A command whose standard output and error are a real terminal."""

    def __init__(self, command, *, columns=100, env=None, **options):
        self._master, slave = pty.openpty()
        fcntl.ioctl(slave, termios.TIOCSWINSZ, struct.pack("HHHH", 24, columns, 0, 0))
        streams = {"stdin": subprocess.DEVNULL, "stdout": slave, "stderr": slave}
        if options.pop("typed", False):
            streams["stdin"] = slave
        environment = os.environ | {"TERM": "xterm", "NO_COLOR": ""} | (env or {})
        self.process = subprocess.Popen(command, env=environment, **(streams | options))
        os.close(slave)
        self._shown = b""

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._master)

    def type(self, text):
        os.write(self._master, text.encode())

    def read(self, until=None):
        """All that has been shown once `until` is among it, or else once the command has ended."""
        deadline = time.monotonic() + PATIENCE
        while until is None or until.encode() not in self._shown:
            assert select.select([self._master], [], [], max(0, deadline - time.monotonic()))[0], self._shown
            try:
                data = os.read(self._master, 65536)
            except OSError:  # How Linux says that the other side has closed.
                data = b""
            if not data:
                assert until is None, self._shown
                self.process.wait(PATIENCE)
                break
            self._shown += data
        return self._shown.decode(errors="replace").replace("\r\n", "\n")


def on_terminal(*arguments, **options):
    with Terminal([*SPA, *map(str, arguments)], **options) as terminal:
        return terminal.read()
