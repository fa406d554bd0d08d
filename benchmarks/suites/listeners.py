"""The daemon's listeners

`spa serve` runs the headline rule on 1,000,000 events, which come from a file that it follows, as HTTP
requests of 1,000 lines on four connections (and on one), or as syslog on one TCP connection. Each time runs
from the first byte to the last event stored and the last report written. For MQTT, a sender keeps to 5,000
QoS 1 messages a second for a minute, through a Mosquitto whose queue has its default limit; one message in
fifty causes a report, and the delay runs from when that was due. The crowd is 1,000 connections on each of
an HTTP and a syslog port: a third idle, and the rest stalled in a message of up to 1 MB.
"""

import http.client
import resource
import socket
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import orjson

from benchmarks.figures import Figure
from benchmarks.harness import MB, Bench, Skipped, detail, expect
from benchmarks.suites.daemon import daemon_in, p99_of, pinged, resident_bytes, until

EVENTS = 1_000_000
BATCH = 1000
RATE, MQTT_SECONDS, MESSAGES_PER_REPORT = 5000, 60, 50
CROWD = 1000


def _port() -> int:
    from tests.broker import free_port

    return free_port()


def _fed(bench: Bench, address: str, count: int, feed: Callable[[Path], object]) -> tuple[float, int]:
    """The seconds, and the number of matches."""
    with bench.scratch() as folder, daemon_in(bench, folder, inputs=[address]) as daemon:
        daemon.start()
        started = time.perf_counter()
        feed(folder)
        until(daemon, lambda: daemon.metric("events_total") >= count and not daemon.metric("output_unsent"))
        seconds = time.perf_counter() - started
        expect("events", daemon.metric("events_total"), count)
        return seconds, len(daemon.reports("match"))


def _beside_a_file(bench: Bench, events: Path, count: int, ways: dict) -> Iterator[Figure]:
    ways = {"": ("app.log", lambda folder: (folder / "app.log").hardlink_to(events))} | ways
    rounds = [
        {label: _fed(bench, address, count, feed) for label, (address, feed) in ways.items()}
        for _ in range(min(2, bench.rounds))
    ]
    best = {label: min(each[label] for each in rounds) for label in ways}
    file_seconds, file_matches = best.pop("")
    for place, (label, (seconds, matches)) in enumerate(best.items()):
        expect(f"matches, {label}", matches, file_matches)
        rates = detail(
            f"{count / seconds:,.0f} events a second", f"from the file {count / file_seconds:,.0f}"
        )
        yield Figure(
            f"{label} beside following a file", file_seconds / seconds, rates, None if place else 0.5
        )


def _in_order(port: int, bodies: list[bytes], width: int) -> None:
    """Requests are written in turn, and as many as `width` await their answers."""
    with ExitStack() as stack:
        connections = [
            stack.enter_context(closing(http.client.HTTPConnection("127.0.0.1", port))) for _ in range(width)
        ]
        for number in range(len(bodies) + width):
            connection = connections[number % width]
            if number >= width:
                answer = connection.getresponse()
                expect(str(answer.read()), answer.status, 200)
            if number < len(bodies):
                connection.request("POST", "/events", bodies[number])


def posts(bench: Bench) -> Iterator[Figure]:
    count, port = bench.size(EVENTS), _port()
    events, address = bench.logins(count), f"http://127.0.0.1:{port}/events"
    lines = events.read_bytes().splitlines(keepends=True)
    bodies = [b"".join(lines[at : at + BATCH]) for at in range(0, count, BATCH)]
    ways = {
        "HTTP in batches of 1,000": (address, lambda _: _in_order(port, bodies, 4)),
        "HTTP in batches of 1,000, one at a time,": (address, lambda _: _in_order(port, bodies, 1)),
    }
    yield from _beside_a_file(bench, events, count, ways)


def syslog(bench: Bench) -> Iterator[Figure]:
    from tests.daemon.senders import send_syslog

    count, port = bench.size(EVENTS), _port()
    events = bench.logins(count, syslog=True)
    stream = b"".join(b"<38>" + line for line in events.read_bytes().splitlines(keepends=True))
    ways = {"TCP syslog": (f"syslog://127.0.0.1:{port}", lambda _: send_syslog(port, stream))}
    yield from _beside_a_file(bench, events, count, ways)


def _publish_steadily(port: int, count: int) -> None:
    """A client library would take the core that the broker needs, so this writes MQTT 3.1.1's packets."""
    with socket.create_connection(("127.0.0.1", port)) as sock, ThreadPoolExecutor(1) as pool:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.sendall(b"\x10\x0c\0\x04MQTT\x04\x02\0\0\0\0")
        answers = pool.submit(sock.makefile("rb").read, 4 + 4 * count)
        started, sent = time.perf_counter(), 0
        while sent < count:
            time.sleep(0.002)
            due, packets = min(count, round((time.perf_counter() - started) * RATE)), []
            for number in range(sent, due):
                kind = "tick" if number % MESSAGES_PER_REPORT else "ping"
                payload = orjson.dumps({"type": kind, "due": started + number / RATE})
                rest = b"\0\x02in" + (number % 65535 + 1).to_bytes(2) + payload
                packets.append(b"\x32" + bytes([len(rest)]) + rest)
            sock.sendall(b"".join(packets))
            sent = due
        expect("bytes of acknowledgements", len(answers.result()), 4 + 4 * count)


def steady_mqtt(bench: Bench) -> Iterator[Figure]:
    count = bench.size(RATE * MQTT_SECONDS)
    with pinged(bench, "count ticks: [tick].", "max_queued_messages 1000") as run:
        _publish_steadily(run.broker.port, count)
        patient_until, wanted = time.monotonic() + 5, -(-count // MESSAGES_PER_REPORT)
        until(
            run.daemon,
            lambda: (
                (run.daemon.metric("events_total") >= count and len(run.delays) >= wanted)
                or time.monotonic() > patient_until
            ),
        )
        lost = count - run.daemon.metric("events_total")
    yield Figure("Messages lost at 5,000 a second", lost, f"of {count:,}", at_most=0.5, unit="")
    yield p99_of(run.delays, "5,000 messages", at_most=100)


def _slowest(count: int, work: Callable[[], object]) -> float:
    longest = 0.0
    for _ in range(count):
        started = time.perf_counter()
        work()
        longest = max(longest, time.perf_counter() - started)
    return 1000 * longest


def crowd(bench: Bench) -> Iterator[Figure]:
    from tests.daemon.senders import connect, post, send_syslog

    if not Path("/proc/self/status").exists():
        raise Skipped("memory is read from /proc")
    count, web, log = bench.size(CROWD), _port(), _port()
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65_536), hard))
    head = b"POST /events HTTP/1.1\r\nHost: x\r\nContent-Length: 9999999\r\n\r\n"
    starts = {web: [b"", head[:30], head + b" " * MB], log: [b"", b"<13>half", b"<13>" + b"x" * 200_000]}
    inputs = [f"http://127.0.0.1:{web}/events", f"syslog://127.0.0.1:{log}"]
    with bench.scratch() as folder, daemon_in(bench, folder, inputs=inputs) as daemon, ExitStack() as stack:
        daemon.start()

        def serve_others() -> None:
            expect("the status", post(web, {"type": "e"}).status, 200)
            send_syslog(log, b"<13>whole\n")

        alone, before = _slowest(50, serve_others), resident_bytes(daemon.process.pid)
        for number in range(count):
            for port, choices in starts.items():
                with suppress(ConnectionError):
                    stack.enter_context(connect(port)).sendall(choices[number % 3])
        serve_others()
        crowded = _slowest(50, serve_others)
        growth = (resident_bytes(daemon.process.pid, "VmHWM") - before) / MB
        expect("events", daemon.metric("events_total"), 202)
    label = "Slowest post and syslog message beside 2,000 idle or stalled connections"
    yield Figure(label, crowded, f"without them {alone:.0f} ms", at_most=100, unit="ms")
    sent = sum(len(choices[number % 3]) for number in range(count) for choices in starts.values()) / MB
    yield Figure(
        "Memory that those connections cost", growth, f"they sent {sent:.0f} MB", at_most=200, unit="MB"
    )


CASES = [posts, syslog, steady_mqtt, crowd]
