"""Real Alertmanager and Prometheus servers on free loopback ports, and promtool."""

import http.client
import json
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlencode

from tests.broker import PATIENCE, free_port, wait_for
from tests.programs import need


def promtool_remarks(exposition):
    command = [need("promtool", group="PROMETHEUS"), "check", "metrics"]
    done = subprocess.run(command, input=exposition, capture_output=True, text=True)
    return (done.stdout + done.stderr).strip() or done.returncode or ""


class _Server:
    """Use it in a `with`. It keeps its port when it is started again."""

    def __init__(self, folder, programs, config, *flags):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.folder = Path(folder) / f"{programs[0]}-{self.port}"
        self.folder.mkdir(parents=True)
        (self.folder / "config.yml").write_text(config)
        listen = f"--web.listen-address=127.0.0.1:{self.port}"
        self._command = [need(*programs, group="PROMETHEUS"), "--config.file=config.yml", listen, *flags]
        self._process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self._process = subprocess.Popen(self._command, cwd=self.folder, stdout=log, stderr=log)
        wait_for(self._is_ready, "the server to be ready")

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait(PATIENCE)
            self._process = None

    def get(self, path, **query):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request("GET", f"{path}?{urlencode(query)}")
            answer = connection.getresponse()
            return answer.read() if answer.status == 200 else None
        finally:
            connection.close()

    def _is_ready(self):
        assert self._process.poll() is None, (self.folder / "log").read_text()
        with suppress(OSError):
            return self.get("/-/ready") is not None


class Alertmanager(_Server):
    """Without a cluster. With `notify`, a web address, it sends each firing and resolution there at once."""

    def __init__(self, folder, notify=None, config=None):
        hooks = [{"url": notify, "send_resolved": True}] if notify else []
        route = {"receiver": "team", "group_by": ["..."], "group_wait": "0s", "group_interval": "100ms"}
        config = config or json.dumps(
            {"route": route, "receivers": [{"name": "team", "webhook_configs": hooks}]}
        )
        programs = ("prometheus-alertmanager", "alertmanager")
        super().__init__(folder, programs, config, "--storage.path=data", "--cluster.listen-address=")

    def alerts(self):
        """Those that are firing."""
        return json.loads(self.get("/api/v2/alerts"))


class Prometheus(_Server):
    def __init__(self, folder, config):
        super().__init__(folder, ("prometheus",), config, "--storage.tsdb.path=data")

    def query(self, expression):
        """Each series as its labels and its value."""
        result = json.loads(self.get("/api/v1/query", query=expression))["data"]["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]
