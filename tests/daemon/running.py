"""`spa serve` as a real process, in a folder of its own."""

import http.client
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

from tests.broker import PATIENCE, wait_for

SPA = str(Path(sys.executable).with_name("spa"))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(member)}" for key, member in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


class Daemon:
    """By default it follows `*.log`, and reports to `reports.jsonl`."""

    def __init__(self, folder, rules=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.process = None
        self.command = [SPA]
        self.config = self.folder / "spa.toml"
        self.rules = self.folder / "rules.spa"
        if rules is not None:
            self.rules.write_text(rules)
        self.configure(**settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            self.kill()
            assert "Traceback" not in self.log and "internal error" not in self.log, self.log

    def configure(self, **settings):
        defaults = {
            "rules": ["rules.spa"],
            "inputs": ["*.log"],
            "outputs": ["reports.jsonl"],
            "http": "127.0.0.1:0",
        }
        self.config.write_text(
            "".join(f"{key} = {toml(value)}\n" for key, value in (defaults | settings).items())
        )

    def launch(self):
        self._log_start = len(self.log)
        with (self.folder / "stderr.txt").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "serve", str(self.config)], stdout=log, stderr=log
            )
        return self

    def start(self, ready=True):
        self.launch()
        self.port = int(self.wait_for_log(r"the page is at http://127.0.0.1:(\d+)/")[1])
        if ready:
            self.wait_until_ready()
        return self

    def refusal(self):
        """Start it where it must not run, and give what it says."""
        done = subprocess.run(
            [SPA, "serve", str(self.config)], capture_output=True, text=True, timeout=PATIENCE
        )
        assert done.returncode == 2 and "internal error" not in done.stderr, done.stderr
        return done.stderr

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE) == 0, self.log

    def kill(self):
        self.process.kill()
        self.process.wait()

    def write(self, *events, to="app.log"):
        with (self.folder / to).open("a") as file:
            file.write("".join(f"{e if isinstance(e, str) else json.dumps(e)}\n" for e in events))

    def replace(self, name, text):
        """At once, so that it cannot read the file empty."""
        (self.folder / "new").write_text(text)
        (self.folder / "new").replace(self.folder / name)

    def edit_rules(self, text):
        self.replace(self.rules.name, text)

    @property
    def log(self):
        path = self.folder / "stderr.txt"
        return path.read_text() if path.exists() else ""

    def reports(self, kind=None):
        path = self.folder / "reports.jsonl"
        whole_lines = path.read_bytes().split(b"\n")[:-1] if path.exists() else []
        return [report for report in map(json.loads, whole_lines) if kind in (None, report["kind"])]

    def get(self, path, method="GET", **headers):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request(method, path, headers=headers)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()
        finally:
            connection.close()

    def metric(self, name):
        """The sum over its labels, or over those that `name` spells out."""
        found = re.findall(
            rf"^spa_{re.escape(name)}(?:{{.*}})? (\S+)$", self.get("/metrics")[1], re.MULTILINE
        )
        assert found, name
        return sum(map(float, found))

    def wait(self, condition, what=""):
        def check():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(check, what)

    def wait_until_ready(self):
        self.wait(lambda: self.get("/readyz")[0] == 200, "readiness")

    def wait_for_log(self, pattern):
        return self.wait(lambda: re.search(pattern, self.log[self._log_start :]), pattern)

    def wait_for_reports(self, count, kind="match"):
        self.wait(lambda: len(self.reports(kind)) >= count, f"{count} of kind {kind}")
        return self.reports(kind)

    def wait_for_delivery(self):
        """A stop is no such wait, since it gives the outputs only a few seconds."""
        self.wait(lambda: self.metric("output_unsent") == 0, "delivery")

    def wait_for_events(self, count):
        """Until so many have been matched and stored, and their reports are delivered."""
        self.wait(lambda: self.metric("events_total") >= count, f"{count} events")
        self.wait_for_delivery()

    def wait_for_archive(self):
        """Until the console has all that is in reports.jsonl. An answer waits for that only briefly."""
        last = self.reports()[-1]["id"]
        self.wait(lambda: last in self.get("/api/reports?limit=1000")[1], "the archive")
        return self
