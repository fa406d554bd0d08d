"""Events that are posted over HTTP.

A request is answered with 200 only once its events are stored. Its `Idempotency-Key` is stored with them, so
a sender that never saw the answer can send it again.
"""

import time
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from spa.errors import UsageError
from spa.events import EventBatch
from spa.formats.records import shown
from spa.io.addresses import is_loopback
from spa.io.deduplication import REMEMBERED_IDS, Recent, digest, without_duplicates
from spa.io.http import otlp
from spa.io.http.authorization import has_token
from spa.io.http.bodies import ENCODINGS, BodyReader, HttpRefusal, unpacked
from spa.io.http.serving import HttpClient, RequestHead
from spa.io.listening.clients import Client
from spa.io.listening.endpoint import Endpoint, parse_endpoint
from spa.io.listening.listener import Listener
from spa.io.sources import InputSpec, Source, SourceContext

LONGEST_WAIT_SECONDS = 10
"""A request that has not been taken by then gets a 503."""
OPTIONS_OF_A_PATH = ("token", "id_field")


def sources(inputs: Sequence[InputSpec], context: SourceContext) -> list[Source]:
    """Inputs on one port share its listener."""
    ports: dict[Endpoint, dict[str, InputSpec]] = {}
    for each in inputs:
        endpoint, path = parse_endpoint(each.address)
        paths, path = ports.setdefault(endpoint, {}), path.rstrip("/")
        if "?" in path or "#" in path:
            raise UsageError(f"{endpoint}: the path to listen on cannot hold `?` or `#`")
        if path in paths:
            raise UsageError(f"{endpoint}{path} is named twice among the inputs")
        if not is_loopback(endpoint.host) and "token" not in each.options:
            raise UsageError(f"{endpoint}{path} can be reached from other machines, so it needs a `token`")
        paths[path] = each._replace(address=f"{endpoint}{path}")
    return [HttpSource(endpoint, paths, context) for endpoint, paths in ports.items()]


class _Post(NamedTuple):
    spec: InputSpec
    head: RequestHead
    batch: EventBatch
    body: bytes
    client: HttpClient
    since: float

    @property
    def content(self) -> bytes:
        return b"%d %d" % (zlib.crc32(self.body), len(self.body))

    @property
    def key(self) -> bytes | None:
        text = self.head.headers.get("idempotency-key", "").strip('"')
        return f"{self.head.path} {text}".encode() if text else None


class HttpSource(Listener[_Post]):
    message_size = 16 << 20

    def __init__(self, endpoint: Endpoint, paths: dict[str, InputSpec], context: SourceContext) -> None:
        name = f"{endpoint}{' '.join(paths)}"
        super().__init__(
            name, endpoint, endpoint.scheme == "https", _shared_options(endpoint, paths), context
        )
        self._paths = list(paths)
        # Exporters add OTLP's path to the address that they are given, or put it in the place of its path.
        self._routes = {otlp.LOGS_PATH: next(iter(paths.values()))}
        self._routes |= {path + otlp.LOGS_PATH: spec for path, spec in paths.items()} | paths
        self._readers = {spec.address: BodyReader(spec.address, spec.reading) for spec in paths.values()}
        stored = context.stored(self.key)
        self._keys = Recent("keys", 2 * REMEMBERED_IDS, stored)
        """Each key alone, and each with its content."""
        self._ids = Recent("ids", REMEMBERED_IDS, stored)
        self._unanswered: list[tuple[_Post, int]] = []
        self._given_up: list[tuple[str, bytes]] = []
        """Posts that were refused for a full disk, but will be stored with the next commit all the same."""

    def client(self) -> Client:
        return HttpClient(self.clients, self)

    def admit(self, head: RequestHead) -> None:
        if (spec := self._routes.get(head.path)) is None:
            paths = " or ".join(dict.fromkeys([*(path or "/" for path in self._paths), otlp.LOGS_PATH]))
            raise HttpRefusal(404, f"there is no {shown(head.path or '/')}; events are posted to {paths}")
        if head.method != "POST":
            raise HttpRefusal(405, "events are sent with POST")
        if token := spec.options.get("token"):
            if not has_token(head.headers.get("authorization", ""), token):
                raise HttpRefusal(401, "give the token, as a bearer token or as the password")
        elif "origin" in head.headers:
            # Any page in a browser on this machine may post to loopback.
            raise HttpRefusal(403, "without a token, events are not taken from a web page")
        if head.encoding not in ENCODINGS:
            raise HttpRefusal(415, f"the encoding {shown(head.encoding)} is not gzip, zstd or deflate")
        self._refuse_if_behind()

    def accept(self, head: RequestHead, body: bytes, client: HttpClient) -> None:
        self._refuse_if_behind()
        spec, context = self._routes[head.path], self.context
        body, reading = unpacked(body, head.encoding, self.clients.limits.max_message_size), spec.reading
        if head.path.endswith(otlp.LOGS_PATH):
            batch = otlp.events_in_export(body, head.media_type, spec.address, reading, context.line_rules)
        else:
            is_json = head.media_type.endswith(("json", "jsonl", "jsonlines"))
            batch = self._readers[spec.address].read(body, is_json, context.line_rules, context.interest)
        self.put(_Post(spec, head, batch, body, client, time.monotonic()), len(body))

    def events_of(self, item: _Post) -> EventBatch:
        batch = item.batch
        try:
            if self._is_repeat(item):
                batch = EventBatch.empty()
        except HttpRefusal as refusal:
            item.client.refuse(refusal)
            return EventBatch.empty()
        if id_field := item.spec.options.get("id_field"):
            batch = without_duplicates(batch, id_field, self._ids)
        self._unanswered.append((item, batch.size))
        return self.numbered(batch)

    def changes(self) -> dict[str, Any]:
        return super().changes() | self._keys.changes() | self._ids.changes()

    @property
    def owes_acknowledgement(self) -> bool:
        return bool(self._unanswered)

    def acknowledge(self) -> None:
        posts, self._unanswered = self._unanswered, []
        for post, count in posts:
            if not post.head.path.endswith(otlp.LOGS_PATH):
                post.client.answer(b'{"events":%d}\n' % count, otlp.JSON)
            elif post.head.media_type == otlp.PROTOBUF:
                post.client.answer(b"", otlp.PROTOBUF)
            else:
                post.client.answer(b"{}", otlp.JSON)

    def sweep(self) -> None:
        super().sweep()
        halt, too_old = self.context.halt, time.monotonic() - LONGEST_WAIT_SECONDS
        while self.queue and (halt or self.oldest.since < too_old):
            self.pop().client.refuse(HttpRefusal(503, _unavailable(halt)))
        while halt and self._unanswered:
            post, count = self._unanswered.pop()
            if count and not post.key:
                self._given_up.append((post.head.path, post.content))
            post.client.refuse(HttpRefusal(503, _unavailable(halt)))

    def _refuse_if_behind(self) -> None:
        if self.context.halt:
            raise HttpRefusal(503, _unavailable(self.context.halt))
        if self.is_full:
            raise HttpRefusal(429, "spa is behind; send it again later")

    def _is_repeat(self, post: _Post) -> bool:
        if post.key is None:
            if is_known := bool(self._given_up) and (post.head.path, post.content) in self._given_up:
                self._given_up.remove((post.head.path, post.content))
            return is_known
        alone, with_content = digest(post.key), digest(post.key, post.content)
        if with_content in self._keys:
            return True
        if alone in self._keys:
            raise HttpRefusal(422, "this Idempotency-Key has been used for another body")
        self._keys.add(alone)
        self._keys.add(with_content)
        return False


def _unavailable(halt: str | None) -> str:
    return f"{halt or 'spa is catching up with its other inputs'}; send it again later"


def _shared_options(endpoint: Endpoint, paths: dict[str, InputSpec]) -> dict[str, Any]:
    shared: dict[str, Any] = {}
    for spec in paths.values():
        for name, value in spec.options.items():
            if name not in OPTIONS_OF_A_PATH and shared.setdefault(name, value) != value:
                raise UsageError(f"the inputs at {endpoint} share a listener, so `{name}` must be the same")
    return shared
