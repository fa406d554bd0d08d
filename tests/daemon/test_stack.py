"""Whole set-ups, with the real programs at both ends."""

import json
import re
import shutil
import time
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import yaml

from tests.broker import free_port, wait_for
from tests.daemon.senders import post, rsyslog, run, send_syslog
from tests.io.receiver import receiving
from tests.prometheus import Alertmanager, Prometheus, promtool_remarks

DEPLOYMENTS = Path(__file__).parents[2] / "deployments"
FAILURE = "Failed password for root from {} port 40001 ssh2"


def adapted(path, changes):
    """A shipped file, with this test's ports, folders and pace."""
    text = (DEPLOYMENTS / path).read_text()
    assert all(old in text for old in changes)
    # In one pass, since a new port may hold the digits of an old one.
    return re.sub("|".join(map(re.escape, changes)), lambda old: str(changes[old[0]]), text)


def last(metric):
    """A scrape that takes longer than their interval fails, and the bare name then gives nothing."""
    return f"last_over_time({metric}[1h])"


def journal_of(folder, *entries):
    """Real journal files, in which these units have just said these things."""
    now = time.time_ns() // 1000
    export = "".join(
        f"__REALTIME_TIMESTAMP={now + n}\n__MONOTONIC_TIMESTAMP={n + 1}\n_BOOT_ID={'a' * 32}\n"
        f"_SYSTEMD_UNIT={unit}\nMESSAGE={message}\n\n"
        for n, (unit, message) in enumerate(entries)
    )
    folder.mkdir()
    run(
        "systemd-journal-remote",
        "--split-mode=none",
        f"--output={folder}/a.journal",
        "-",
        input=export.encode(),
    )
    return folder


def test_the_stack_takes_rsyslog_to_prometheus_and_alertmanager(daemon, tmp_path):
    syslog, metrics = free_port(), free_port()
    with receiving() as team:
        changes = {"http://127.0.0.1:5001/": team.url, "30s": "0s", "5m": "100ms"}
        manager = Alertmanager(tmp_path, config=adapted("stack/alertmanager.yml", changes))
        rules = f"[{DEPLOYMENTS}/stack/spa-rules.yml]"
        changes = {"9464": metrics, "9093": manager.port, "15s": "200ms", "[spa-rules.yml]": rules}
        prometheus = Prometheus(tmp_path, adapted("stack/prometheus.yml", changes))
        running = daemon()
        shutil.copy(DEPLOYMENTS / "stack/site.spa", running.folder)
        changes = {
            "9464": metrics,
            "9093": manager.port,
            "5514": syslog,
            "/var/lib/spa/": "",
            "/var/log/spa/": "",
        }
        running.config.write_text(adapted("stack/spa.toml", changes))
        forwarding = adapted("stack/rsyslog.conf", {"5514": syslog})

        def told(name, status):
            alerts = [alert for body in team.accepted for alert in body["alerts"]]
            return [
                each for each in alerts if (each["labels"]["alertname"], each["status"]) == (name, status)
            ]

        with prometheus, manager, rsyslog(tmp_path / "rsyslog", forwarding) as log:
            wait_for(log.exists)
            # These wait in rsyslog, since spa is not up yet.
            run("logger", "-u", log, "-t", "sshd", input=(FAILURE.format("203.0.113.9") + "\n").encode() * 5)
            running.start()
            run("logger", "-u", log, "-t", "monitor", "disk sda is full")
            running.wait(lambda: told("password_guessing", "firing") and told("full_disk", "firing"))
            run("logger", "-u", log, "-t", "monitor", "disk sda has room")
            running.wait(lambda: told("full_disk", "resolved"))
            assert [alert["labels"] for alert in manager.alerts()] == [
                {"alertname": "password_guessing", "severity": "page", "ip": "203.0.113.9"}
            ]
            assert promtool_remarks(running.get("/metrics")[1]) == ""
            logged, wrong = (
                last('syslog_messages_total{severity="notice"}'),
                last("ssh_wrong_passwords_total"),
            )
            running.wait(lambda: prometheus.query(f"sum({logged}) - sum({wrong}) == 2"), "a scrape")
            assert prometheus.query(wrong)[0][1] in (5, 6)  # rsyslog may repeat one.
            # A rule on a misspelt metric would be silent for ever.
            [group] = yaml.safe_load((DEPLOYMENTS / "stack/spa-rules.yml").read_text())["groups"]
            for name in re.findall(r"spa_\w+", " ".join(rule["expr"] for rule in group["rules"])):
                assert prometheus.query(last(name)), name


def test_the_systemd_example_reads_sshds_journal_in_any_zone(daemon, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    entries = [("cron.service", "10.0.0.1"), ("ssh.service", "10.0.0.2"), ("sshd@1-22.service", "10.0.0.3")]
    journal = journal_of(tmp_path / "journal", *[(unit, FAILURE.format(ip)) for unit, ip in entries] * 5)
    running = daemon()
    changes = {
        "9464": 0,
        "/var/lib/spa/": "",
        "/var/log/spa/": "",
        '"journal:"': f'"journal:"\ndirectory = "{journal}"',
    }
    running.config.write_text(adapted("systemd/spa.toml", changes))
    assert [match["key"]["ip"] for match in running.start().wait_for_reports(2)] == ["10.0.0.2", "10.0.0.3"]
    assert running.reports("notice") == []


def test_the_systemd_examples_other_input_reads_a_file_in_the_hosts_zone(daemon, monkeypatch):
    monkeypatch.setenv("TZ", "Asia/Tokyo")
    running, text = (
        daemon(),
        adapted("systemd/spa.toml", {"9464": 0, "/var/lib/spa/": "", "/var/log/spa/": ""}),
    )
    other = text[text.index("# [[inputs]]") :].replace("# ", "").replace("/var/log/", "")
    running.config.write_text(text[: text.index("[[inputs]]")] + other)
    now = datetime.now(ZoneInfo("Asia/Tokyo")).replace(microsecond=0)
    running.write(*[f"{now:%b %e %H:%M:%S} gate sshd[1]: {FAILURE.format('10.0.0.1')}"] * 5, to="auth.log")
    assert datetime.fromisoformat(running.start().wait_for_reports(1)[0]["time"]) == now
    assert running.reports("notice") == []


def test_four_kinds_of_input_lead_to_a_page_a_relay_and_a_ban(daemon, broker, tmp_path):
    syslog, web = free_port(), free_port()
    journal = journal_of(tmp_path / "journal", *[("ssh.service", FAILURE.format("10.0.0.1"))] * 3)
    running = daemon()
    (running.folder / "rules.d").mkdir()
    (running.folder / "rules.d/ssh.spa").write_text("""use ssh.
        match brute_ssh: [wrong_password] by ip within 1h having count() >= 3
          until 1h labels{severity: page}.""")
    (running.folder / "rules.d/home.spa").write_text("""
        match brute_web: [denied] by ip within 1h having count() >= 3 until [forgiven].
        match hot: [_{temperature: > 80}] by room until [_{temperature: < 75}] labels{severity: page}.""")
    ban = running.folder / "ban"
    ban.write_text('#!/bin/sh\nread -r report; printf "%s %s\\n" "$1" "$report" >>banned\n')
    ban.chmod(0o755)
    broker.publish("zigbee2mqtt/old", {"room": "stale", "temperature": 99}, retain=True)

    def banned():
        path = running.folder / "banned"
        lines = path.read_text().split("\n")[:-1] if path.exists() else []
        return sorted(
            (ip, json.loads(report)["query"]) for ip, report in (line.split(" ", 1) for line in lines)
        )

    with Alertmanager(tmp_path) as manager, broker.subscription("cmnd/#") as switched:
        running.config.write_text(f"""
rules   = ["rules.d/"]
http    = "127.0.0.1:0"
inputs  = [
  "syslog://127.0.0.1:{syslog}",
  "http://127.0.0.1:{web}/events",
  {{ source = "journal:", directory = "{journal}" }},
  {{ source = "{broker.url("zigbee2mqtt/#")}", time = "arrival", retained = false }},
]
outputs = [
  {{ target = "{manager.url}", body = "alertmanager", labels = {{ severity = "page" }} }},
  {{ target = "mqtt://127.0.0.1:{broker.port}", topic = "cmnd/{{room}}/POWER", payload = "OFF", \
retain = true, queries = ["hot"], kinds = ["match"] }},
  {{ command = ["{ban}", "{{ip}}"], queries = ["brute_*"], kinds = ["match"] }},
]
""")
        running.start()
        send_syslog(syslog, f"<38>1 - gate sshd - - - {FAILURE.format('10.0.0.2')}\n".encode() * 3)
        assert post(web, [{"type": "denied", "ip": "10.0.0.3"}] * 3).status < 300
        broker.publish("zigbee2mqtt/a", {"room": "attic", "temperature": 90, "time": "1999-01-01T00:00:00Z"})
        running.wait(lambda: len(manager.alerts()) == 3 and len(banned()) == 3 and switched)
        broker.publish("zigbee2mqtt/a", {"room": "attic", "temperature": 70})
        running.wait(lambda: len(manager.alerts()) == 2)
        assert sorted(alert["labels"]["ip"] for alert in manager.alerts()) == ["10.0.0.1", "10.0.0.2"]
        running.wait_for_events(11)
    assert banned() == [("10.0.0.1", "brute_ssh"), ("10.0.0.2", "brute_ssh"), ("10.0.0.3", "brute_web")]
    assert switched == [("cmnd/attic/POWER", b"OFF")]
    with broker.subscription("cmnd/#") as retained:
        assert wait_for(lambda: retained) == switched
