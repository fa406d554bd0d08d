"""A real MQTT broker on a free loopback port: Mosquitto, or amqtt where that is absent."""

import getpass
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import orjson
import paho.mqtt.client as paho

from tests.programs import installed, lacking

MOSQUITTO = installed("mosquitto")
PATIENCE = int(os.environ.get("SPA_TEST_PATIENCE", 60))
PORTS_IN_A_BLOCK = 100
_AMQTT = """
import asyncio, sys
from amqtt.broker import Broker

async def main():
    await Broker({
        "listeners": {"default": {"type": "tcp", "bind": sys.argv[1]}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }).start()
    await asyncio.Event().wait()

asyncio.run(main())
"""
T = TypeVar("T")


def _own_ports() -> Iterator[int]:
    """Below those that the kernel hands out, in blocks. A process has a block by holding its first port."""
    with ExitStack() as held:
        for first in range(20_000, 32_700, PORTS_IN_A_BLOCK):
            with suppress(OSError):
                held.enter_context(_bound(first))
                yield from range(first + 1, first + PORTS_IN_A_BLOCK)


def _bound(port: int, kind: int = socket.SOCK_STREAM) -> socket.socket:
    with ExitStack() as failing:
        sock = failing.enter_context(socket.socket(type=kind))
        sock.bind(("127.0.0.1", port))
        failing.pop_all()
        return sock


_ports = _own_ports()


def free_port() -> int:
    """For TCP and UDP. No other test gets it, so it stays free while its server is not yet up, or down."""
    for port in _ports:
        with suppress(OSError), _bound(port), _bound(port, socket.SOCK_DGRAM):
            return port
    raise OSError("no port is left")


def wait_for(condition: Callable[[], T], what: str = "", patience: float = PATIENCE) -> T:
    """Poll until the condition gives something true, and return that."""
    deadline = time.monotonic() + patience
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {patience} s in vain for {what or condition}"
        time.sleep(0.01)
    return result


@contextmanager
def frozen(process: subprocess.Popen[bytes]) -> Iterator[None]:
    """Its connections stay open, but nothing is answered, as when a network fails."""
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def need_mosquitto() -> None:
    """Skip a test of what amqtt lacks: MQTT 5, persistence, Mosquitto's settings and its tools."""
    if MOSQUITTO is None:
        lacking("Mosquitto", "MOSQUITTO")


class Broker:
    """`with Broker(folder) as broker`. Each of `settings` is a line of mosquitto.conf.

    `websockets` is a second port, and then that listener's own settings.
    """

    def __init__(
        self, folder: Path, *settings: str, persistent: bool = False, websockets: tuple = ()
    ) -> None:
        if websockets:
            port, *own = websockets
            settings += (f"listener {port} 127.0.0.1", "protocol websockets", "socket_domain ipv4", *own)
        if settings or persistent or os.environ.get("SPA_REQUIRE_MOSQUITTO"):
            need_mosquitto()
        self.port = free_port()
        self._ports = [self.port, *websockets[:1]]
        self.folder = folder / f"broker-{self.port}"
        self.folder.mkdir(parents=True)
        self.log = self.folder / "log"
        self._process: subprocess.Popen[bytes] | None = None
        defaults = ["allow_anonymous true", "max_queued_messages 0", "set_tcp_nodelay true"]
        named = {setting.split()[0] for setting in settings}
        lines = [
            f"user {getpass.getuser()}",
            f"persistence {str(persistent).lower()}",
            f"persistence_location {self.folder}/",
            f"listener {self.port} 127.0.0.1",
            *(line for line in defaults if line.split()[0] not in named),
            *settings,
        ]
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def url(self, topic: str) -> str:
        return f"mqtt://127.0.0.1:{self.port}/{topic}"

    def start(self) -> None:
        command = [sys.executable, "-c", _AMQTT, f"127.0.0.1:{self.port}"]
        if MOSQUITTO:
            command = [MOSQUITTO, "-c", str(self.folder / "mosquitto.conf")]
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_for(self._listens, "the broker to listen")

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait(PATIENCE)
            self._process = None

    def restart(self) -> None:
        self.stop()
        self.start()

    def frozen(self) -> AbstractContextManager[None]:
        assert self._process
        return frozen(self._process)

    def publish(self, topic: str, *payloads: Any, qos: int = 1, retain: bool = False) -> None:
        self.publish_all(((topic, payload) for payload in payloads), qos=qos, retain=retain)

    def publish_all(self, messages: Iterable[tuple[str, Any]], qos: int = 1, retain: bool = False) -> None:
        """Returns once the broker has them all. Payloads other than text and bytes are sent as JSON."""
        with self.client() as client:
            sent = None
            for number, (topic, payload) in enumerate(messages, 1):
                data = payload if isinstance(payload, str | bytes) else orjson.dumps(payload)
                sent = client.publish(topic, data, qos, retain)
                if number % 1000 == 0:
                    sent.wait_for_publish(PATIENCE)
            if sent:
                wait_for(sent.is_published, "the broker to take the messages")

    @contextmanager
    def subscription(self, topic_filter: str) -> Iterator[list[tuple[str, bytes]]]:
        """A list that grows by (topic, payload) as messages arrive."""
        received: list[tuple[str, bytes]] = []
        granted: list[bool] = []
        with self.client() as client:
            client.on_message = lambda _, __, message: received.append((message.topic, message.payload))
            client.on_subscribe = lambda *_: granted.append(True)
            client.subscribe(topic_filter, 1)
            wait_for(lambda: granted, "the subscription")
            yield received

    @contextmanager
    def client(self) -> Iterator[paho.Client]:
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.connect("127.0.0.1", self.port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        try:
            wait_for(client.is_connected, "a connection to the broker")
            yield client
        finally:
            client.disconnect()
            client.loop_stop()

    def _listens(self) -> bool:
        assert self._process and self._process.poll() is None, self.log.read_text()
        for port in self._ports:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)):
                    return False
        return True
