"""A program in a real terminal: tmux, on a socket of its own."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from tests.broker import PATIENCE
from tests.programs import need


class Screen:
    def __init__(self, socket):
        self._socket = socket

    def tmux(self, *arguments, **options):
        command = ["tmux", "-u", "-f", os.devnull, "-S", self._socket, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout

    def type(self, text, *keys):
        self.tmux("send-keys", "-l", "--", text)
        self.press(*keys)

    def press(self, *keys):
        for key in keys:
            self.tmux("send-keys", key)

    def wait(self, text, at_end=False):
        """All that has been shown, once it holds the text."""
        deadline = time.monotonic() + PATIENCE
        while True:
            shown = self.tmux("capture-pane", "-p", "-J", "-S", "-")
            shown = "\n".join(line.rstrip() for line in shown.rstrip().split("\n"))
            if shown.endswith(text) if at_end else text in shown:
                return shown
            assert time.monotonic() < deadline, f"waited for {text!r}:\n{shown}"
            time.sleep(0.03)


@contextmanager
def screen(command, home):
    """When the command ends, its exit code is shown."""
    need("tmux", group="SHELLS")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {"PATH": path, "HOME": str(home), "LANG": "C.UTF-8", "SHELL": "/bin/sh"}
    script = f'export PATH={shlex.quote(path)}; {command}; echo "exit $?"; read _'
    with tempfile.TemporaryDirectory() as folder:  # A socket's path has to be short.
        opened = Screen(f"{folder}/socket")
        opened.tmux("new-session", "-d", "-x", "120", "-y", "40", "-c", str(home), script, env=env)
        try:
            yield opened
        finally:
            opened.tmux("kill-server")
