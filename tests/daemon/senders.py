"""What sends events to a daemon's listeners: real programs, and plain sockets."""

import http.client
import json
import socket
import subprocess
from contextlib import closing, contextmanager
from typing import NamedTuple

from tests.broker import PATIENCE
from tests.programs import need


def program(name):
    return need(name, group="SENDERS")


def run(name, *arguments, **options):
    command = [program(name), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE, **options).stdout


def connect(port):
    return socket.create_connection(("127.0.0.1", port), PATIENCE)


def is_closed(sock):
    """Waits until the other side closes or resets it."""
    try:
        while sock.recv(1 << 16):
            pass
    except ConnectionResetError:
        pass
    return True


def send_syslog(port, data):
    """Returns once spa has closed in order, and so has stored it. Raises `OSError` otherwise."""
    with connect(port) as sock:
        sock.sendall(data)
        sock.shutdown(socket.SHUT_WR)
        assert sock.recv(1) == b""


class Answer(NamedTuple):
    status: int
    body: bytes
    retry_after: str | None

    @property
    def message(self):
        return json.loads(self.body)["message"]


def post(port, body, path="/events", method="POST", **headers):
    """A body that is not text or bytes is sent as JSON. `_` in a header's name is `-`."""
    data = body.encode() if isinstance(body, str) else body
    data = json.dumps(data).encode() if isinstance(data, dict | list) else data
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request(method, path, data, {k.replace("_", "-"): v for k, v in headers.items()})
        answer = connection.getresponse()
        return Answer(answer.status, answer.read(), answer.getheader("Retry-After"))


@contextmanager
def rsyslog(folder, settings):
    """rsyslog with these settings. It reads only a socket of its own, whose path this gives."""
    folder.mkdir()
    (folder / "conf").write_text(
        f'global(workDirectory="{folder}")\nmodule(load="imuxsock" SysSock.Use="off")\n'
        f'input(type="imuxsock" Socket="{folder}/log")\n{settings}\n'
    )
    command = [program("rsyslogd"), "-n", "-f", folder / "conf", "-i", folder / "pid"]
    with (folder / "said").open("wb") as said, subprocess.Popen(command, stdout=said, stderr=said) as process:
        try:
            yield folder / "log"
        finally:
            process.kill()
