import json
import os
import random
import shutil
import subprocess
import time

import pytest

from spa.io.files import report_log
from tests.broker import PATIENCE, Broker, need_mosquitto, wait_for
from tests.daemon.running import SPA
from tests.io.receiver import receiving

EACH = "match each: [a]."


def test_events_from_mosquitto_pub_come_back_as_reports_at_mosquitto_sub(tmp_path):
    need_mosquitto()
    with Broker(tmp_path, "log_type subscribe") as broker:
        address = ["-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
        listen = ["mosquitto_sub", *address, "-v", "-C", "1", "-W", str(PATIENCE), "-t", "spa/#"]
        analyse = [SPA, "match", "[failed] -> [ok] by user", broker.url("#"), "--to", broker.url("spa")]
        with (
            subprocess.Popen(listen, stdout=subprocess.PIPE, text=True) as subscriber,
            subprocess.Popen(analyse, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as spa,
        ):
            try:
                wait_for(
                    lambda: all(f" 1 {f}\n" in broker.log.read_text() for f in ("#", "spa/#")),
                    "subscriptions",
                )
                for topic in ("login/failed", "login/ok"):
                    subprocess.run(
                        ["mosquitto_pub", *address, "-t", topic, "-m", '{"user":"bob"}'], check=True
                    )
                topic, payload = subscriber.communicate()[0].split(" ", 1)
            finally:
                spa.terminate()
                subscriber.terminate()
            assert "Traceback" not in spa.communicate()[1]
    report = json.loads(payload)
    assert (topic, report["key"]) == ("spa/match/query", {"user": "bob"})
    assert [event["topic"] for event in report["events"]] == ["login/failed", "login/ok"]


def test_follow_goes_on_through_a_rotation(tmp_path):
    log = tmp_path / "app.log"
    log.write_text('{"type":"a"}\n{"type":"b"}\n{"type":"a"}\n')
    command = [SPA, "match", "--follow", "--timeout", str(PATIENCE), "[a] -> [b]", log]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as spa:
        try:
            first = json.loads(spa.stdout.readline())
            log.rename(tmp_path / "app.log.1")
            log.write_text('{"type":"b"}\n')
            second = json.loads(spa.stdout.readline())
        finally:
            spa.terminate()
    assert [(match["start"]["line"], match["end"]["line"]) for match in (first, second)] == [(1, 2), (3, 1)]


def test_outputs_that_lie_under_the_inputs_are_not_read_back(daemon, broker):
    outputs = ["reports.jsonl", broker.url("spa")]
    running = daemon("match any: [_].", inputs=[broker.url("#"), "*.jsonl"], outputs=outputs).start()
    with broker.subscription("spa/#") as received:
        for count in (1, 2, 3):
            broker.publish("a", {"n": count})
            running.wait(lambda count=count: len(received) >= count)
    running.wait_for_delivery()
    running.stop()
    assert [json.loads(payload) for _, payload in received] == running.reports()
    assert [match["events"][0].get("n") for match in running.reports()] == [1, 2, 3]


def test_reports_wait_on_disk_for_a_sink_that_is_down_and_intake_waits_for_them(daemon, monkeypatch):
    with receiving() as hook:
        hook.status, hook.retry_after = 503, "300"  # So no request is on its way at the kill.
        monkeypatch.setenv("HOOK", hook.url)
        outputs = ["reports.jsonl", {"secret_target": {"env": "HOOK"}, "kinds": ["match"]}]
        running = daemon(EACH, outputs=outputs, max_unsent=5)
        running.write(*[{"type": "a"}] * 5, "{broken")
        running.start().wait_for_reports(5)
        running.wait(lambda: running.metric("paused") and running.metric("output_failures_total"))
        running.write(*[{"type": "a"}] * 5)
        time.sleep(0.2)
        assert running.metric("events_total") == 5
        shown = running.get("/")[1] + running.get("/metrics")[1]
        running.kill()
        hook.status = 200
        running.start().wait_for_events(10)
    assert hook.accepted == running.reports("match") and len(hook.accepted) == 10
    assert "status 503" in running.log and "s3cret" not in running.log + shown


def test_a_sink_that_hangs_holds_up_no_other_output_and_no_stop(daemon):
    with receiving() as hook:
        hook.script = [None]
        running = daemon(EACH, outputs=["reports.jsonl", {"target": hook.url, "timeout": "1h"}]).start()
        running.write({"type": "a"})
        running.wait(lambda: hook.attempts)
        running.write(*[{"type": "a"}] * 9)
        running.wait_for_reports(10)
        running.stop()
        assert hook.accepted == []
        running.start().wait_for_events(10)
    assert hook.accepted == running.reports()


def test_only_a_one_shot_run_takes_a_last_line_without_its_newline(daemon, spa_cli):
    running = daemon(EACH)
    (running.folder / "app.log").write_text('{"type":"a"}\n{"type":"a"}')
    running.start().wait_for_events(1)
    running.stop()
    assert len(running.reports()) == 1
    assert len(spa_cli("run", running.rules, running.folder / "app.log").reports) == 2


def test_reports_reach_a_broker_that_comes_back(daemon, tmp_path):
    with Broker(tmp_path, persistent=True) as broker:
        running = daemon(EACH, outputs=["reports.jsonl", broker.url("spa")]).start()
        keep = [
            "mosquitto_sub",
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-q",
            "1",
            "-c",
            "-i",
            "me",
            "-t",
            "spa/#",
        ]
        subprocess.run([*keep, "-E"], check=True)
        broker.stop()
        running.write(*[{"type": "a"}] * 3)
        running.wait_for_log("cannot connect")
        broker.start()
        received = subprocess.run(
            [*keep, "-C", "3", "-W", str(PATIENCE)], capture_output=True, check=True
        ).stdout
    assert list(map(json.loads, received.splitlines())) == running.wait_for_reports(3)


@pytest.mark.parametrize("seed", range(25))
def test_a_file_holds_each_report_once_wherever_a_write_is_cut_or_the_file_rotated(
    tmp_path, monkeypatch, seed
):
    chance, path = random.Random(seed), str(tmp_path / "out.jsonl")
    lines = [b'{"id":%d,"text":"%s"}\n' % (number, b"x" * chance.randrange(40)) for number in range(60)]
    write, rotated = report_log._write, []

    def write_or_die(descriptor, data):
        cut = chance.randrange(3 * len(data) + 1)
        write(descriptor, data[:cut])
        if cut <= len(data):
            raise OSError

    monkeypatch.setattr(report_log, "_write", write_or_die)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    sent, place = committed = 0, None
    while sent < len(lines):
        try:
            count, place = report_log.append(path, place, lines[sent : sent + chance.randint(1, 9)])
            sent += count
            if count == 0 or chance.random() < 0.3:
                committed = sent, place
        except OSError:
            sent, place = committed
            if place and place.offset and not rotated and chance.random() < 0.3:
                rotated.append(path + ".1")
                shutil.copy(path, rotated[0]) if seed % 2 else os.rename(path, rotated[0])
                open(path, "w").close()
    found = [line for name in (*rotated, path) for line in (tmp_path / name).read_bytes().splitlines(True)]
    assert [line for line in found if line.endswith(b"\n")] == lines


def test_anothers_unfinished_line_is_not_joined_to_a_report(tmp_path):
    path = tmp_path / "out.jsonl"
    path.write_bytes(b"note")
    place = report_log.append(str(path), None, [b"{}\n"]).place
    assert report_log.append(str(path), place, [b"{}\n"]).delivered == 1
    assert path.read_bytes() == b"note\n{}\n"
