"""The read-only HTTP endpoints. They are served from threads, which ask the daemon's loop for a status."""

import asyncio
import socket
import socketserver
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from typing import Any, TypeVar
from urllib.parse import urlsplit

from spa.errors import UsageError
from spa.io.addresses import is_loopback
from spa.io.http.authorization import has_token
from spa.pages.console.frame import POLICY
from spa.runtime.daemon import metrics
from spa.runtime.daemon.console import Console, ConsoleAnswer

T = TypeVar("T")
STUCK_SECONDS = 30
IDLE_CLIENT_SECONDS = 10
MOST_CLIENTS = 64
_PROBES = ("/healthz", "/readyz")
_PLAIN = "text/plain; charset=utf-8"


class Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MOST_CLIENTS

    def __init__(
        self,
        address: tuple[str, int],
        token: str | None,
        console: Console,
        series: Callable[[], metrics.QuerySeries],
    ) -> None:
        host = f"[{address[0]}]" if ":" in address[0] else address[0]
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__(address, _Handler)
        except OSError as error:
            raise UsageError(f"http: cannot listen on {host}:{address[1]}: {error.strerror}") from None
        self.url = f"http://{host}:{self.server_address[1]}/"
        self.token = token
        self.console, self.series = console, series
        self._loop = asyncio.get_running_loop()
        self._places = threading.BoundedSemaphore(MOST_CLIENTS)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def ask(self, work: Callable[[], T], /) -> T:
        """Has the loop do the work. Raises TimeoutError if it does not."""

        async def do() -> T:
            return work()

        try:
            future = asyncio.run_coroutine_threadsafe(do(), self._loop)
        except RuntimeError:  # The loop is closed.
            raise TimeoutError from None
        try:
            return future.result(STUCK_SECONDS)
        except CancelledError:
            raise TimeoutError from None

    def close(self) -> None:
        self.shutdown()
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):
                super().finish_request(request, client_address)
        finally:
            self._places.release()


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = IDLE_CLIENT_SECONDS
    error_content_type = _PLAIN
    error_message_format = "%(code)d\n"

    def do_GET(self) -> None:
        path, _, query_string = self.path.partition("?")
        paths = (*self.server.console.paths, "/metrics", *_PROBES)
        if path not in paths:
            self._answer(404, f"not found; there are {', '.join(paths)}\n")
        elif path not in _PROBES and not self._permitted():
            if self.server.token:
                self._answer(401, "give the token, as a bearer token or as the password\n")
            else:
                self._answer(403, "without a token, this is served only as localhost\n")
        else:
            try:
                answer = self._route(path, query_string)
            except TimeoutError:
                answer = ConsoleAnswer(503, "not answering\n", _PLAIN)
            self._answer(*answer)

    def _route(self, path: str, query_string: str) -> ConsoleAnswer:
        console, ask = self.server.console, self.server.ask
        if path in console.paths:
            # The request's line was read as Latin-1, and curl sends UTF-8 without escaping it.
            return console.answer(path, query_string.encode("latin-1").decode(errors="replace"), ask)
        if path == "/metrics":
            text = metrics.exposition(*ask(lambda: (console.status(), self.server.series())))
            return ConsoleAnswer(200, text, "text/plain; version=0.0.4; charset=utf-8")
        status = ask(console.status)
        if path == "/readyz":
            return ConsoleAnswer(*((200, "ready\n") if status.ready else (503, "not ready\n")), _PLAIN)
        return ConsoleAnswer(200, "ok\n", _PLAIN)

    def do_HEAD(self) -> None:
        self.do_GET()

    def do_POST(self) -> None:
        self._answer(405, "this is read-only\n")

    do_PUT = do_PATCH = do_DELETE = do_POST

    def version_string(self) -> str:
        return "spa"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes would drown the log."""

    def _permitted(self) -> bool:
        if self.server.token:
            return has_token(self.headers.get("Authorization", ""), self.server.token)
        try:
            # A web page elsewhere can point a name of its own at 127.0.0.1, and then read this one.
            return is_loopback(urlsplit(f"//{self.headers.get('Host', 'localhost')}").hostname or "")
        except ValueError:
            return False

    def _answer(self, code: int, text: str | bytes, kind: str = _PLAIN) -> None:
        body = text.encode(errors="replace") if isinstance(text, str) else text
        self.send_response(code)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("Content-Security-Policy", POLICY)
        self.send_header("Referrer-Policy", "no-referrer")
        if code == 401:
            self.send_header("WWW-Authenticate", 'Basic realm="spa", charset="UTF-8"')
        if code == 405:
            self.send_header("Allow", "GET, HEAD")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)
