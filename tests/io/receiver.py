"""A real web server on loopback that takes webhooks."""

import json
import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Receiver(ThreadingHTTPServer):
    def __init__(self, certificates=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        if certificates:
            tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            tls.load_cert_chain(certificates / "server.pem", certificates / "server.key")
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if certificates else ''}://127.0.0.1:{self.server_port}/hook/s3cret"
        self.script = []
        """Statuses for the next requests. None means no answer."""
        self.status = 200
        self.retry_after = "0"
        self.attempts, self.paths, self.accepted = [], [], []
        self.closing = threading.Event()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        status = self.server.script.pop(0) if self.server.script else self.server.status
        self.server.paths.append(self.path)
        self.server.attempts.append(self.headers)
        if status is None:
            self.server.closing.wait()
            return
        if status == 200:
            self.server.accepted.append(json.loads(body) if "json" in self.headers["Content-Type"] else body)
        with suppress(OSError):
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.send_header("Retry-After", self.server.retry_after)
            self.end_headers()
            self.wfile.write(b"" if status == 200 else f"not\nat {self.path}".encode())

    def log_message(self, *_):
        pass


@contextmanager
def receiving(certificates=None):
    with Receiver(certificates) as receiver:
        threading.Thread(target=receiver.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.closing.set()
            receiver.shutdown()
