"""Each failure of an input, an output, the rules and the disk, as the console shows it in Chromium."""

import json
import resource
import shutil
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.broker import Broker, free_port, frozen, need_mosquitto
from tests.browser import fits_a_phone
from tests.daemon.senders import connect, post, send_syslog
from tests.daemon.test_journal_input import write_journal
from tests.io.receiver import receiving
from tests.pages.console import LOGINS, console, failures, follow, gists, is_well, once, problem
from tests.programs import certificates

pytestmark = pytest.mark.usefixtures("browser")
IMPATIENT = """
import sys
from spa.cli import main
from spa.io.mqtt import source
from spa.pages.console import health

health.PATIENCE_SECONDS, source.SILENT_SECONDS = 0.3, 0.2
sys.exit(main(sys.argv[1:]))
"""


def mended(running, page, summary):
    once(running, page, lambda: summary not in page.inner_text("#problems"))


def test_it_tells_of_each_failure_of_an_output(daemon, broker):
    with receiving() as hook:
        running = daemon(LOGINS, outputs=[hook.url, broker.url("spa")])
        running.write()
        with console(running.start(), "?view=status") as seen:
            page = seen.page
            once(running, page, lambda: is_well(page))
            hook.status = 400
            running.write(*failures(0, 1))
            told = problem(running, page, "is dropping reports")
            assert "400" in told["Cause"] and "1 report" in told["At risk"]
            assert page.locator("#outputs .badge").all_inner_texts() == ["failing", "ok"]
            assert "1 rejected Reports that an output refused" in " ".join(page.inner_text("#totals").split())

            hook.status = 503
            running.write(*failures(1, 1))
            assert "1 report waiting" in problem(running, page, "An output is failing")["At risk"]
            hook.status = 200
            problem(running, page, "has dropped reports")
            once(running, page, lambda: page.inner_text("#state b") == "Warning")

            broker.stop()  # No report is waiting.
            problem(running, page, f"An output is failing: mqtt://127.0.0.1:{broker.port}")
            broker.start()
            once(
                running, page, lambda: page.locator("#outputs .badge").all_inner_texts() == ["warning", "ok"]
            )
            assert "s3cret" not in page.content() + running.get("/api/status")[1]
            assert fits_a_phone(page) and seen.problems == []


def test_it_tells_of_each_failure_of_an_input(daemon, broker):
    running = daemon("match m: [a] -> [b] by k.", inputs=["app.log"], max_keys=1).start()
    with console(running) as seen:
        page = seen.page
        assert "no file" in problem(running, page, "An input is not being read: app.log")["Cause"]
        assert page.inner_text("#state b") == "Failing" and "failing" in page.title()
        running.write({"type": "a", "k": 1})
        once(running, page, lambda: is_well(page))
        running.write("{broken", {"type": "a", "k": 2})
        assert "max_keys" in problem(running, page, "dropped at a limit")["To do"]
        problem(running, page, "could not be read")
        running.wait_for_delivery()
        running.wait_for_archive()
        follow(page.locator("text=Read the notices").first)
        assert page.url.endswith("code=unreadable") and "app.log:2" in gists(page)[0]

    running = daemon(LOGINS, name="mqtt", inputs=[broker.url("in")]).start()
    with console(running) as seen:
        assert is_well(seen.page)
        broker.stop()
        problem(running, seen.page, "An input is not being read: mqtt://")
        broker.start()
        problem(running, seen.page, "An input has a gap")
        once(running, seen.page, lambda: "not being read" not in seen.page.inner_text("#problems"))


def test_it_tells_of_stale_rules_and_of_a_daemon_that_hangs_or_has_stopped(daemon):
    running = daemon(LOGINS)
    running.write(*failures(0, 60))
    running.start().wait_for_events(60)
    with console(running.wait_for_archive(), height=500) as seen:
        page = seen.page
        running.edit_rules("match broken: [a.")
        told = problem(running, page, "The rules are stale")
        [reported] = json.loads(running.get("/api/status")[1])["problems"]
        assert "rules.spa:1" in told["Cause"] and reported["since"][11:19] in told["Since"]
        page.evaluate("scrollTo(0, 1000)")
        assert 0 <= page.locator("#state").bounding_box()["y"] < 50
        running.edit_rules(LOGINS)
        once(running, page, lambda: is_well(page))

        page.evaluate("() => { window.usual = AbortSignal.timeout; AbortSignal.timeout = () => usual(300); }")
        with frozen(running.process):
            problem(running, page, "The daemon does not answer")
        page.evaluate("() => { AbortSignal.timeout = usual; }")
        once(running, page, lambda: is_well(page))

        follow(page.locator("nav >> text=Status"))
        page.wait_for_selector("#inputs .badge.good")
        running.stop()
        page.wait_for_selector("#offline")  # By its own timer.
        assert page.inner_text("#state b") == "No answer" and not page.locator(".good:visible").count()
        assert seen.problems == []


def test_it_tells_of_a_pause_a_broken_table_and_dropped_messages(daemon, broker):
    port = free_port()
    rules = 'table known: "known.csv" by ip. match m: [failure{not ip: in known}].'
    ends = {"inputs": [f"http://127.0.0.1:{port}/events"], "outputs": [broker.url("spa")]}
    running = daemon(rules, max_unsent=1, **ends)
    (table := running.folder / "known.csv").write_text("ip,owner\n10.9.9.9,ana\n")

    with console(running.start(), "?view=status") as seen:
        page = seen.page
        table.unlink()
        assert "known.csv" in problem(running, page, "The rules are stale")["Cause"]
        running.replace(table.name, "ip,owner\n10.9.9.8,ben\n")
        once(running, page, lambda: is_well(page))
        broker.stop()
        assert post(port, list(failures(0, 2))).status == 200
        problem(running, page, "Input is paused")
        assert page.locator("#inputs .badge").all_inner_texts() == ["paused"]
        broker.start()
        once(running, page, lambda: is_well(page))
        assert post(port, "{broken", Content_Type="application/json").status == 400
        assert "1 message dropped" in problem(running, page, "An input has dropped messages")["Cause"]


def test_it_tells_of_a_full_disk_and_of_a_state_that_is_gone(daemon):
    running = daemon(LOGINS)
    running.write(*failures(0, 1))
    running.start().wait_for_events(1)
    with console(running.wait_for_archive()) as seen:
        page, pid = seen.page, running.process.pid
        before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (4000, before[1]))
        running.write(*failures(1, 1))
        told = problem(running, page, "Input is paused")
        assert "state.db: cannot be written" in told["Cause"] and "Make room" in told["To do"]
        assert page.inner_text("#state b") == "Failing" and gists(page) == ["u failed from 10.0.0.0"]
        resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
        once(running, page, lambda: is_well(page) and len(gists(page)) == 2)

        moved = (running.folder / "state").rename(running.folder / "moved")
        assert "begin afresh" in problem(running, page, "The state is gone")["At risk"]
        moved.rename(running.folder / "state")
        once(running, page, lambda: is_well(page))


def test_it_tells_of_reports_that_are_not_kept_and_shows_them_once_they_are(daemon):
    running = daemon(LOGINS)
    (obstacle := running.folder / "state/reports.db").mkdir(parents=True)
    running.write(*failures(0, 2))
    running.start().wait_for_events(2)
    with console(running) as seen:
        page = seen.page
        told = problem(running, page, "Reports are not kept")
        assert "reports.db" in told["Cause"] and "outputs still get them" in told["At risk"]
        assert page.inner_text("#state b") == "Warning" and "cannot be read" in page.inner_text("#error")
        obstacle.rmdir()
        once(running, page, lambda: is_well(page) and len(gists(page)) == 2)
        assert not page.locator("#error").count() and seen.problems == []


def test_it_tells_of_a_file_a_command_and_an_alertmanager_that_fail(daemon, tmp_path):
    (program := tmp_path / "ban").write_text("#!/bin/sh\necho no such table >&2; exit 3\n")
    program.chmod(0o755)
    with receiving() as manager:
        alertmanager = {"target": manager.url, "body": "alertmanager", "timeout": "1s"}
        running = daemon(
            LOGINS, outputs=["out/r.jsonl", {"command": [str(program)], "retries": 0}, alertmanager]
        )
        running.write()
        with console(running.start(), "?view=status") as seen:
            page, out = seen.page, running.folder / "out"
            shutil.rmtree(out)
            out.touch()
            program.rename(tmp_path / "away")
            manager.status = None
            running.write(*failures(0, 1))
            assert "permissions" in problem(running, page, "failing: out/r.jsonl")["To do"]
            assert "may run it" in problem(running, page, "cannot be run")["To do"]
            assert "1 report waiting" in problem(running, page, "no answer within 1 s")["At risk"]
            out.unlink()
            out.mkdir()
            (tmp_path / "away").rename(program)
            manager.status = 200
            mended(running, page, "An output is failing")
            assert "exited with 3: no such table" in problem(running, page, "is dropping reports")["Cause"]
            assert page.locator("#outputs .badge").all_inner_texts() == ["ok", "failing", "ok"]


def test_it_tells_of_a_broker_that_refuses_the_login_or_the_reports(daemon, tmp_path):
    need_mosquitto()
    subprocess.run(["mosquitto_passwd", "-b", "-c", tmp_path / "users", "me", "right"], check=True)
    (tmp_path / "acl").write_text("user me\ntopic read #\n")
    for word in ("right", "wrong"):
        (tmp_path / word).write_text(word)
    settings = (
        "allow_anonymous false",
        f"password_file {tmp_path / 'users'}",
        f"acl_file {tmp_path / 'acl'}",
    )
    with Broker(tmp_path, *settings) as broker:
        right, wrong = ({"username": "me", "password": {"file": f"../{word}"}} for word in ("right", "wrong"))
        inputs = ["*.log", {"source": broker.url("in"), **wrong}]
        outputs = [{"target": broker.url("a"), **wrong}, {"target": broker.url("b"), **right}]
        running = daemon(LOGINS, inputs=inputs, outputs=outputs).start(ready=False)
        running.write(*failures(0, 1))
        with console(running, "?view=status") as seen:
            refusals = seen.page.locator(".problem.bad:visible", has_text="Not authorized")
            once(running, seen.page, lambda: refusals.count() == 3)
            for name in ("in", "a", "b"):
                assert "Not authorized" in problem(running, seen.page, f":{broker.port}/{name}")["Cause"]


def test_it_tells_of_an_input_and_an_output_that_hang_and_of_publishers_that_outrun_it(daemon, tmp_path):
    with Broker(tmp_path, "max_queued_messages 1000") as broker, receiving() as hook:
        running = daemon("match m: [a].", inputs=[broker.url("#")], outputs=[hook.url])
        running.command = [sys.executable, "-c", IMPATIENT]
        with console(running.start(), "?view=status") as seen:
            page = seen.page
            with broker.frozen():
                once(running, page, lambda: "does not answer" in page.inner_text("#problems"))
                assert "broker" in problem(running, page, "An input is behind")["To do"]
            once(running, page, lambda: is_well(page))
            hook.status = None
            broker.publish("a", {})
            assert "1 report waiting" in problem(running, page, "An output is behind")["Cause"]
            flood = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(broker.port), "-t", "b", "-q", "1", "-l"]
            with frozen(running.process):  # Or it might keep up.
                subprocess.run(flood, input=b"{}\n" * 4000, check=True)
            assert "queue" in problem(running, page, "Publishers are outrunning spa")["To do"]


def test_it_tells_of_what_listeners_refuse(daemon, tmp_path):
    plain, secure, web = free_port(), free_port(), free_port()
    (certificates(tmp_path) / "token").write_text("s3cret")
    inputs = [
        {"source": f"syslog://127.0.0.1:{plain}", "max_message_size": 100, "max_connections": 1},
        {
            "source": f"syslog+tls://127.0.0.1:{secure}",
            "cert_file": "../server.pem",
            "key_file": "../server.key",
        },
        {"source": f"http://127.0.0.1:{web}/events", "token": {"file": "../token"}},
    ]
    running = daemon(LOGINS, inputs=inputs).start()
    with console(running, "?view=status") as seen:
        page = seen.page

        def dropped(place):
            return problem(running, page, f"has dropped messages: {inputs[place]['source']}")["Cause"]

        assert is_well(page)
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            udp.sendto(b"<13>" + b"x" * 200, ("127.0.0.1", plain))
        assert "max_message_size" in dropped(0)
        with suppress(OSError):
            send_syslog(secure, b"<13>in the clear\n")
        assert "does it speak TLS?" in dropped(1)
        assert post(web, {"type": "a"}).status == 401
        assert "401: give the token" in dropped(2)
        assert page.locator("#inputs .badge").all_inner_texts() == ["warning"] * 3
        with connect(plain), connect(plain):
            problem(running, page, "A listener has too many connections")
        assert fits_a_phone(page)


def test_it_tells_of_a_journal_that_is_missing_empty_or_removed_and_reads_on(daemon, tmp_path):
    folder = tmp_path / "journal"
    write_journal(tmp_path / "first.journal", [1])
    running = daemon("match m: [line].", inputs=[{"source": "journal:", "directory": str(folder)}])
    with console(running.start(ready=False)) as seen:
        page = seen.page
        assert "journalctl" in problem(running, page, "No such file or directory")["To do"]
        folder.mkdir()
        problem(running, page, "No journal files were found")
        (tmp_path / "first.journal").rename(folder / "first.journal")
        once(running, page, lambda: is_well(page) and gists(page))
        shutil.rmtree(folder)
        write_journal(folder / "second.journal", [2])
        problem(running, page, "An input has a gap")
        once(running, page, lambda: len(gists(page)) == 2)
        shutil.rmtree(folder)
        problem(running, page, "An input is not being read: journal:")


def test_it_tells_of_a_file_that_is_no_log_and_of_rules_that_fail_on_events(daemon):
    rules = """use models.
    up(N) => up(N + 1) ; {N < 0}.
    match big: [a{n: > 5}].
    match endless: [b{n: N}], up(N).
    check hard: linearizable(register(null)) over [_{f: _}].
    """
    running = daemon(rules, inputs=["app.log", "dump"], max_attempts=2)
    running.write({"type": "a", "n": 1})
    (running.folder / "dump").write_bytes(b"PK\3\4" + bytes(range(256)))
    (running.folder / "state").mkdir()
    (running.folder / "state/reports.db").write_text("no database" * 100)
    with console(running.start(ready=False), "?view=status") as seen:
        page = seen.page
        assert "zip archive" in problem(running, page, "An input is not being read: dump")["Cause"]
        assert "reports.db.damaged" in problem(running, page, "The stored reports were damaged")["Cause"]
        running.write({"type": "a", "n": "many"}, {"type": "b", "n": 0})
        problem(running, page, "A rule met text where it needs a number")
        problem(running, page, "A rule failed on an event")
        writes = [{"process": n, "f": "write", "value": n} for n in range(8)]
        read = {"process": 9, "f": "read", "value": 99}
        running.write(*({"type": kind, **each} for kind in ("invoke", "ok") for each in [*writes, read]))
        problem(running, page, "A history was too hard to check")
        running.rules.unlink()
        assert "no rule file" in problem(running, page, "The rules are stale")["Cause"]
