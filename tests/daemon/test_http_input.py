"""The HTTP listener of a running daemon, fed by curl, rsyslog, OpenTelemetry and plain sockets."""

import gzip
import json
import resource
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.broker import free_port, wait_for
from tests.daemon.running import Daemon
from tests.daemon.senders import connect, is_closed, post, program, rsyslog, run
from tests.programs import certificates

RULES = 'line e: "user <user> left".\nmatch each: [e ; line ; event].'
JSON = {"Content_Type": "application/json"}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = certificates(tmp_path_factory.mktemp("http"))
    port, secured, impatient = free_port(), free_port(), free_port()
    (folder / "token").write_text("hunter2\n")
    (folder / "frames.py").write_text("def decode(payload): return [{'n': byte} for byte in payload]")
    tls = {"cert_file": "server.pem", "key_file": "server.key", "token": {"file": "token"}}
    inputs = [
        {"source": f"http://127.0.0.1:{port}/events", "max_message_size": "100KB"},
        {"source": f"http://127.0.0.1:{port}/orders", "id_field": "order", "type_field": "kind"},
        {"source": f"http://127.0.0.1:{port}/meters", "explode": "readings", "time": "arrival"},
        {"source": f"http://127.0.0.1:{port}/rows", "columns": ["type", "user"], "format": "csv"},
        {"source": f"http://127.0.0.1:{port}/bytes", "decoder": "frames.py:decode"},
        {"source": f"http://127.0.0.1:{port}/logs", "message_field": "log"},
        {"source": f"https://127.0.0.1:{secured}/events", **tls},
        {"source": f"http://127.0.0.1:{impatient}/events", "timeout": "1s"},
    ]
    with Daemon(folder, RULES, inputs=inputs) as running:
        running.http, running.https, running.impatient = port, secured, impatient
        yield running.start()


@pytest.fixture
def taken(shared):
    """Gives the events that this test has caused, which a last one marks the end of."""
    start = len(shared.reports("match"))

    def events():
        assert post(shared.http, {"type": "e", "last": start}).status == 200
        shared.wait(lambda: any(m["events"][0].get("last") == start for m in shared.reports("match")[start:]))
        return [match["events"][0] for match in shared.reports("match")[start:-1]]

    return events


def lines(count):
    return "".join(f'{{"type":"e","n":{n}}}\n' for n in range(count)).encode()


@pytest.mark.parametrize(
    ("body", "headers", "count"),
    [
        ({"type": "e", "n": 0}, JSON, 1),
        ([{"n": 0}, {"n": 1}], JSON, 2),
        ('{\n  "n": 0\n}', {}, 1),
        (lines(1000), {"Content_Type": "application/x-ndjson"}, 1000),
        (lines(3).replace(b"\n", b"\r\n").rstrip(), {}, 3),
        (gzip.compress(lines(3)), {"Content_Encoding": "gzip"}, 3),
        (gzip.compress(lines(3)), {}, 3),
        (zlib.compress(lines(3)), {"Content_Encoding": "deflate"}, 3),
        (iter([b'{"n"', b":0}\n", b'{"n":1}']), {}, 2),
        ("[]", JSON, 0),
        ("", JSON, 0),
    ],
    ids=lambda value: repr(value)[:20] if isinstance(value, bytes | str | dict) else "",
)
def test_a_body_holds_an_event_an_array_or_lines(shared, taken, body, headers, count):
    answer = post(shared.http, body, **headers)
    assert (answer.status, json.loads(answer.body)) == (200, {"events": count})
    assert [event["n"] for event in taken()] == list(range(count))


@pytest.mark.parametrize(
    ("request_", "status", "cause"),
    [
        ({"body": lines(2) + b'{"n": broken}\n' + lines(2)}, 400, "line 3: "),
        ({"body": '{"n": '}, 400, "line 1: "),
        ({"body": "plain words", **JSON}, 400, "line 1: "),
        ({"body": "[1, 2]", **JSON}, 400, "line 1: "),
        ({"body": bytes(range(256)) * 4}, 400, "text"),
        ({"body": gzip.compress(lines(99))[:-20], "Content_Encoding": "gzip"}, 400, "cut short"),
        ({"body": gzip.compress(gzip.compress(lines(1)))}, 400, "compressed twice"),
        ({"body": lines(200_000)}, 413, "102,400 bytes"),
        ({"body": iter([lines(4000)] * 3)}, 413, "102,400 bytes"),
        ({"body": gzip.compress(b"\n" * 20_000_000)}, 413, "unpacked"),
        ({"body": "x", "Content_Encoding": "snappy"}, 415, "snappy"),
        ({"body": "x", "path": "/event"}, 404, "posted to /events or /orders or /meters"),
        ({"body": None, "method": "GET"}, 405, "POST"),
        ({"body": "x", "Origin": "https://example.org"}, 403, "web page"),
        ({"body": {"n": 1}, "path": "/v1/logs"}, 400, "resourceLogs"),
        ({"body": {"resourceLogs": [7]}, "path": "/v1/logs"}, 400, "not an OpenTelemetry export"),
    ],
)
def test_bad_input_is_refused_whole_with_its_cause_and_counted(shared, taken, request_, status, cause):
    before = shared.metric("source_dropped_total")
    answer = post(shared.http, **request_)
    assert answer.status == status and cause in answer.message
    assert (shared.metric("source_dropped_total"), taken()) == (before + 1, [])


def test_curl_with_text_and_with_tls_and_a_token(shared, taken):
    def curl(url, *options):
        return run("curl", "-s", "--noproxy", "*", "-o", "/dev/null", "-w", "%{http_code}", url, *options)

    secured = [f"https://127.0.0.1:{shared.https}/events", "--cacert", shared.folder / "ca.pem"]
    assert curl(f"http://127.0.0.1:{shared.http}/events", "-d", "disk is full\nfan stopped") == b"200"
    assert curl(*secured, "-d", "no") == curl(*secured, "-d", "no", "-u", "me:wrong") == b"401"
    assert curl(*secured, "-d", "it is basic", "-u", "me:hunter2", "-H", "Expect: 100-continue") == b"200"
    assert curl(*secured, "-d", "it is borne", "-H", "Authorization: Bearer hunter2") == b"200"
    assert [event["message"] for event in taken()] == [
        "disk is full",
        "fan stopped",
        "it is basic",
        "it is borne",
    ]
    assert "hunter2" not in shared.log


def test_rsyslog_ships_json_through_curl(shared, taken, tmp_path):
    ship = tmp_path / "ship"
    curl = (
        f'{program("curl")} -sf --noproxy "*" -o /dev/null -d "$line" http://127.0.0.1:{shared.http}/events'
    )
    ship.write_text(f"#!/bin/sh\nwhile read -r line; do {curl}; done\n")
    ship.chmod(0o755)
    settings = f"""
        module(load="omprog")
        template(name="json" type="list" option.jsonf="on") {{
            property(outname="program" name="programname" format="jsonf")
            property(outname="message" name="msg" format="jsonf")
        }}
        if $programname == "shop" then action(type="omprog" binary="{ship}" template="json")
    """
    before = shared.metric("events_total")
    with rsyslog(tmp_path / "rsyslog", settings) as log:
        wait_for(log.exists)
        run("logger", "-u", log, "-t", "shop", 'say "hi"')
        shared.wait_for_events(before + 1)
    assert [(event["program"], event["message"].strip()) for event in taken()] == [("shop", 'say "hi"')]


def test_each_path_has_its_own_options(shared, taken):
    orders = [{"kind": "e", "order": number} for number in (1, 2, 1)]
    assert json.loads(post(shared.http, orders, "/orders").body) == {"events": 2}
    assert [(event["type"], event["order"]) for event in taken()] == [("e", 1), ("e", 2)]


@pytest.mark.parametrize(
    ("path", "body", "fields"),
    [
        (
            "/meters",
            {"time": "1999-01-01", "m": 7, "readings": [{"v": 1}]},
            {"m": 7, "own_time": "1999-01-01"},
        ),
        ("/rows", "e,ann\n", {"type": "e", "user": "ann"}),
        ("/bytes", b"\xff", {"n": 255}),
        ("/logs", {"log": "user ann left"}, {"user": "ann"}),
    ],
)
def test_the_reading_options_are_keys_of_an_input(shared, taken, path, body, fields):
    assert post(shared.http, body, path).status == 200
    [event] = taken()
    assert event | fields == event


def test_a_time_field_that_it_had_to_choose_is_logged(shared, taken):
    assert post(shared.http, {"created_at": "2026-03-02T08:00:00Z"}).status == 200 and taken()
    shared.wait_for_log("/events: time from `created_at`")


def test_opentelemetrys_exporter_and_the_same_as_json(shared, taken):
    from opentelemetry.exporter.otlp.proto.http import Compression
    from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
    from opentelemetry.logs import LogRecord
    from opentelemetry.sdk.logs import LoggerProvider
    from opentelemetry.sdk.logs.export import SimpleLogRecordProcessor
    from opentelemetry.sdk.resources import Resource
    from opentelemetry.trace import NonRecordingSpan, SpanContext, set_span_in_context

    provider = LoggerProvider(Resource({"service.name": "shop"}), shutdown_on_exit=False)
    exporter = OTLPLogExporter(f"http://127.0.0.1:{shared.http}/v1/logs", compression=Compression.Gzip)
    provider.add_log_record_processor(SimpleLogRecordProcessor(exporter))
    span = set_span_in_context(NonRecordingSpan(SpanContext(0xAB, 0xCD, False)))
    facts = {"severity_text": "ERROR", "body": "declined", "attributes": {"cents": 2**60}}
    provider.get_logger("pay").emit(LogRecord(timestamp=1772438400 * 10**9, context=span, **facts))
    provider.shutdown()
    record = {
        "timeUnixNano": "1772438400000000000",
        "severityText": "ERROR",
        "body": {"stringValue": "declined"},
        "attributes": [{"key": "cents", "value": {"intValue": str(2**60)}}],
        "traceId": f"{0xAB:032x}",
        "spanId": f"{0xCD:016x}",
    }
    origin = {"attributes": [{"key": "service.name", "value": {"stringValue": "shop"}}]}
    export = {"resourceLogs": [{"resource": origin, "scopeLogs": [{"logRecords": [record]}]}]}
    assert post(shared.http, export, "/events/v1/logs", **JSON)[:2] == (200, b"{}")
    from_protobuf, from_json = taken()
    assert from_protobuf == from_json
    assert (from_json["service.name"], from_json["cents"], from_json["message"]) == (
        "shop",
        2**60,
        "declined",
    )


def test_a_refusal_of_protobuf_is_protobuf(shared):
    from google.rpc.status_pb2 import Status

    answer = post(shared.http, b"\xff\xff", "/v1/logs", Content_Type="application/x-protobuf")
    assert answer.status == 400 and "not an OTLP export" in Status.FromString(answer.body).message


def test_requests_sent_without_waiting_are_answered_in_turn(shared, taken):
    request = b'POST /events HTTP/1.1\r\nHost: x\r\nContent-Length: 7\r\n\r\n{"n":%d}'
    with connect(shared.http) as sock:
        sock.sendall(b"".join(request % n for n in range(3)) + b"not HTTP\r\n\r\n")
        answers = sock.makefile("rb").read()
    assert (answers.count(b" 200 OK"), answers.count(b" 400 Bad")) == (3, 1)
    assert [event["n"] for event in taken()] == [0, 1, 2]


HALF_A_REQUEST = b'POST /events HTTP/1.1\r\nHost: x\r\nContent-Length: 16\r\n\r\n{"n":1}\n'


def test_a_client_that_stalls_holds_up_no_other(shared, taken):
    with connect(shared.http) as stalled:
        stalled.sendall(HALF_A_REQUEST)
        assert post(shared.http, {"n": 0}).status == 200
        stalled.sendall(b'{"n":2}\n')
        assert stalled.recv(12) == b"HTTP/1.1 200"
    assert [event["n"] for event in taken()] == [0, 1, 2]


def test_a_client_that_stalls_is_closed(shared, taken):
    with connect(shared.impatient) as silent, connect(shared.impatient) as stalled:
        stalled.sendall(HALF_A_REQUEST)
        assert stalled.recv(12) == b"HTTP/1.1 408" and is_closed(silent)
    assert taken() == []


def test_a_key_counts_once_across_kills_and_among_requests_at_once(daemon):
    port = free_port()
    running = daemon(RULES, inputs=[f"http://127.0.0.1:{port}/events"]).start()
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: post(port, lines(2), Idempotency_Key="a").status, range(4))) == {200}
    running.kill()
    running.start()
    assert post(port, lines(2), Idempotency_Key="a").status == 200
    assert post(port, lines(3), Idempotency_Key="a").status == 422
    assert post(port, lines(2), Idempotency_Key="b").status == 200
    running.wait_for_events(4)
    assert [match["start"]["line"] for match in running.reports("match")] == [1, 2, 3, 4]


def test_on_a_full_disk_nothing_is_acknowledged_and_a_retry_counts_once(daemon):
    port = free_port()
    running = daemon("count all: [e].", inputs=[f"http://127.0.0.1:{port}/events"]).start()
    _, hard = resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (20_000, hard))
    for body in (lines(5), lines(7)):
        answer = post(port, body)
        assert (answer.status, answer.retry_after) == (503, "5") and "cannot be written" in answer.message
    assert running.get("/readyz")[0] == 503
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
    running.wait_until_ready()
    assert [post(port, body).status for body in (lines(5), lines(7))] == [200, 200]
    assert running.metric("events_total") == 12
