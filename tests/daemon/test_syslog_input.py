"""The syslog listener of a running daemon, with logger, rsyslog and plain sockets as its senders."""

import json
import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress

import pytest

from tests.broker import PATIENCE, free_port, frozen, wait_for
from tests.daemon.running import SPA, Daemon
from tests.daemon.senders import connect, is_closed, rsyslog, run, send_syslog
from tests.programs import certificates

RULES = "match each: [line]."


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = certificates(tmp_path_factory.mktemp("syslog"))
    ports = {name: free_port() for name in ("plain", "tls", "small")}
    tls = {"cert_file": "server.pem", "key_file": "server.key", "ca_file": "ca.pem"}
    limits = {"max_message_size": 100, "max_connections": 5, "timeout": "300ms"}
    inputs = [
        f"syslog://127.0.0.1:{ports['plain']}",
        {"source": f"syslog+tls://127.0.0.1:{ports['tls']}", **tls},
        {"source": f"syslog://127.0.0.1:{ports['small']}", **limits},
    ]
    with Daemon(folder, RULES, inputs=inputs) as running:
        running.ports = ports
        yield running.start()


def events(daemon, mark, count=1):
    def marked():
        found = [match["events"][0] for match in daemon.reports("match")]
        return [event for event in found if mark in event["message"]]

    daemon.wait(lambda: len(marked()) >= count, mark)
    return marked()


def dropped(daemon, count, send):
    before = daemon.metric("source_dropped_total")
    send()
    daemon.wait(lambda: daemon.metric("source_dropped_total") == before + count, "the count of drops")


@pytest.mark.parametrize(
    "options", ["--udp", "--udp --rfc3164", "--tcp", "--tcp --octet-count", "--udp --octet-count"]
)
def test_logger(shared, options):
    mark, to = f"logger ({options})", ["-n", "127.0.0.1", "-P", shared.ports["plain"]]
    run("logger", *to, *options.split(), "-t", "app", "-p", "local3.err", mark)
    [event] = events(shared, mark)
    wanted = {"program": "app", "severity": "err", "facility": "local3", "peer": "127.0.0.1", "message": mark}
    assert event | wanted == event


def test_rsyslog_over_udp_tcp_and_tls(shared, tmp_path):
    plain, tls, keys = shared.ports["plain"], shared.ports["tls"], shared.folder
    forward = 'action(type="omfwd" target="127.0.0.1"'
    settings = f"""
        global(defaultNetstreamDriverCAFile="{keys}/ca.pem" defaultNetstreamDriverCertFile="{keys}/client.pem"
               defaultNetstreamDriverKeyFile="{keys}/client.key")
        {forward} port="{plain}" protocol="udp")
        {forward} port="{plain}" protocol="tcp" template="RSYSLOG_ForwardFormat")
        {forward} port="{tls}" protocol="tcp" template="RSYSLOG_SyslogProtocol23Format"
            TCP_Framing="octet-counted" StreamDriver="gtls" StreamDriverMode="1"
            StreamDriverAuthMode="x509/certvalid")
    """
    with rsyslog(tmp_path / "rsyslog", settings) as log:
        wait_for(log.exists)
        lines = "".join(f"relayed {n}\n" for n in range(100)).encode()
        run("logger", "-u", log, "-t", "sshd", "-p", "auth.warning", input=lines)
        found = events(shared, "relayed", 300)
    assert sorted(int(event["message"].split()[1]) for event in found) == sorted([*range(100)] * 3)
    assert {(e["program"], e["severity"], e["facility"]) for e in found} == {("sshd", "warning", "auth")}


def test_tls_takes_only_a_sender_with_a_certificate(shared):
    def send(context, text):
        with context.wrap_socket(connect(shared.ports["tls"]), server_hostname="127.0.0.1") as sock:
            sock.sendall(text)
            sock.unwrap()

    def refused():
        with suppress(OSError):  # Under TLS 1.3 a client may have finished before the refusal reaches it.
            send(context, b"<13>secured: no\n")
        with connect(shared.ports["tls"]) as sock:
            sock.sendall(b"<13>secured: not at all\n")
            assert is_closed(sock)

    context = ssl.create_default_context(cafile=shared.folder / "ca.pem")
    dropped(shared, 2, refused)
    context.load_cert_chain(shared.folder / "client.pem", shared.folder / "client.key")
    send(context, b"<13>secured: yes\n")
    assert [event["message"] for event in events(shared, "secured")] == ["secured: yes"]


def test_a_message_past_the_limit_is_counted_and_the_next_is_read(shared):
    def send():
        long = b"<13>sized " + b"x" * 200
        send_syslog(shared.ports["small"], long + b"\n<13>sized 1\n210 " + long + b"11 <13>sized 2")
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.sendto(long, ("127.0.0.1", shared.ports["small"]))

    dropped(shared, 3, send)
    assert [event["message"] for event in events(shared, "sized", 2)] == ["sized 1", "sized 2"]
    assert any(f":{shared.ports['small']}: " in notice["message"] for notice in shared.reports("notice"))


def test_a_sender_that_stalls_is_closed_and_an_idle_one_is_not(shared):
    with connect(shared.ports["small"]) as idle, connect(shared.ports["small"]) as stalled:
        dropped(shared, 1, lambda: stalled.sendall(b"<13>half a mess"))
        assert is_closed(stalled)
        idle.sendall(b"<13>still here\n")
        assert events(shared, "still here")


def test_past_the_limit_on_connections_the_one_silent_longest_makes_room(shared):
    with ExitStack() as stack:
        first, *_ = [stack.enter_context(connect(shared.ports["small"])) for _ in range(5)]
        send_syslog(shared.ports["small"], b"<13>newcomer\n")
        assert is_closed(first) and events(shared, "newcomer")
    shared.wait_for_log("5 connections are open")


def test_what_was_closed_in_order_survives_a_kill_and_a_stop_takes_what_has_come(daemon):
    port = free_port()
    running = daemon(RULES, inputs=[f"syslog://127.0.0.1:{port}"]).start()
    with connect(port) as open_at_the_kill:
        send_syslog(port, b"<13>same\n")
        running.kill()
        with pytest.raises(ConnectionResetError):
            open_at_the_kill.recv(1)
    running.start()
    with connect(port) as sock, socket.socket(type=socket.SOCK_DGRAM) as udp:
        send_syslog(port, b"<13>same\n")
        with frozen(running.process):
            sock.sendall(b"<13>same\n" * 998)
            for _ in range(2000):  # More than the kernel may keep.
                udp.sendto(b"<13>" + b"x" * 10_000, ("127.0.0.1", port))
            running.process.terminate()
        assert running.process.wait(PATIENCE) == 0
    running.start().wait_for_delivery()
    matches = running.reports("match")
    assert sum(match["events"][0]["message"] == "same" for match in matches) == 1000
    assert len({match["id"] for match in matches}) == len(matches)
    assert f"{3000 - len(matches):,} messages were not taken" in running.log


def test_a_port_in_use_is_named(daemon):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"syslog://127.0.0.1:{taken.getsockname()[1]}"
        assert (
            f"{address}: cannot listen: Address already in use" in daemon(RULES, inputs=[address]).refusal()
        )


def test_a_one_shot_run_listens_too():
    port = free_port()
    command = [SPA, "match", "[line{severity: err}]", f"syslog://127.0.0.1:{port}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            with socket.socket() as probe:
                wait_for(lambda: probe.connect_ex(("127.0.0.1", port)) == 0)
            send_syslog(port, b"<14>fine\n<11>broken\n")
            assert json.loads(process.stdout.readline())["events"][0]["message"] == "broken"
        finally:
            process.terminate()
    assert process.returncode == 0
