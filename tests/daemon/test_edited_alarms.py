"""Whatever happens to the rules, each alarm that was reported gets one `clear`, and no other does."""

import time

import pytest

HOT = "match hot: [t{v: > 80}] by room until [t{v: < 75}] labels{act: relay}.\n"
OTHER = "match other: [other].\n"


def reading(room, value):
    return {"type": "t", "room": room, "floor": 1, "v": value}


def edit(running, rules, how):
    if how == "reload":
        running.edit_rules(rules)
        running.wait_for_log("reloaded")
    else:
        getattr(running, how)()
        running.edit_rules(rules)
        running.start()


def story(running):
    return [(each["kind"], each["key"]["room"], each.get("reason")) for each in running.reports()]


@pytest.mark.parametrize(
    ("how", "edited"),
    [
        ("kill", OTHER),
        ("stop", HOT.replace("hot", "warm")),
        ("reload", HOT.replace("by room", "by room, floor")),
        ("reload", HOT.replace("until [t{v: < 75}]", "")),
        ("reload", HOT.replace("labels", "quiet labels")),
    ],
)
def test_an_alarm_that_its_query_cannot_keep_is_cleared(daemon, how, edited):
    undo = ["sh", "-c", 'echo "$1" >> undone.txt', "sh", "{room}"]
    outputs = ["reports.jsonl", {"command": undo, "kinds": ["clear"], "labels": {"act": "relay"}}]
    running = daemon(HOT, outputs=outputs).start()
    running.write(reading("hall", 90), reading("lab", 90), reading("hall", 70))
    running.wait_for_events(3)
    edit(running, edited, how)
    running.wait_for_log("`hot` is gone, or cannot keep its alarms; alarms cleared: 1")
    running.wait_for_events(3)
    assert set((running.folder / "undone.txt").read_text().split()) == {
        "hall",
        "lab",
    }  # A kill may repeat one.
    assert story(running)[2:] == [("clear", "hall", None), ("clear", "lab", "edited")]
    assert running.reports("clear")[1]["alarm"] == running.reports("match")[1]["id"]


def test_an_alarm_that_an_edit_has_cleared_stays_so_when_the_edit_is_undone(daemon):
    running = daemon(HOT).start()
    running.write(reading("lab", 90))
    running.wait_for_events(1)
    edit(running, OTHER, "reload")
    running.wait_for_reports(1, "clear")
    edit(running, HOT, "kill")
    running.write(reading("lab", 70), reading("lab", 91))
    running.wait_for_events(3)
    assert story(running) == [("match", "lab", None), ("clear", "lab", "edited"), ("match", "lab", None)]


@pytest.mark.parametrize("how", ["reload", "kill"])
def test_after_an_edit_just_the_reported_alarms_are_up(daemon, how):
    """Read with the edited rule, the journal would raise the hall's alarm, and not the lab's."""
    running = daemon(HOT).start()
    running.write(reading("lab", 90), reading("hall", 78))
    running.wait_for_events(2)
    edit(running, HOT.replace("> 80", "78").replace("relay", "fan"), how)
    running.kill()
    running.start().write(reading("lab", 70), reading("hall", 78))
    running.wait_for_events(4)
    assert story(running) == [("match", "lab", None), ("clear", "lab", None), ("match", "hall", None)]
    raised, cleared, later = running.reports()
    assert (cleared["alarm"], cleared["labels"]) == (raised["id"], {"act": "relay"})
    assert later["labels"] == {"act": "fan"}


@pytest.mark.parametrize(
    "rule", ["match a: [t{v: 1}] per room until 1h.", "count a: [t{v: 1}] by room every 1m until 1h."]
)
def test_an_alarm_that_the_replay_lacks_still_runs_out(daemon, rule):
    running, start = daemon(rule).start(), int(time.time()) - 86_400
    running.write(reading("lab", 1) | {"time": start}, {"type": "tick", "time": start + 120})
    running.wait_for_events(2)
    edit(running, rule.replace("v: 1", "v: 2"), "kill")
    running.write({"type": "tick", "time": start + 4000})
    [cleared] = running.wait_for_reports(1, "clear")
    assert (cleared["alarm"], cleared.get("reason")) == (running.reports()[0]["id"], None)


def test_an_alarm_that_is_pushed_out_is_cleared(daemon):
    running = daemon(HOT, max_keys=2).start()
    running.write(*(reading(room, 90) for room in "abc"))
    running.wait_for_events(3)
    running.stop()
    running.configure(max_keys=1)
    running.start().write(reading("c", 70))
    cleared = [(each["key"]["room"], each.get("reason")) for each in running.wait_for_reports(3, "clear")]
    assert cleared == [("a", "evicted"), ("b", "evicted"), ("c", None)]


def test_a_reload_reads_no_secret_again(daemon, broker, tmp_path, monkeypatch):
    (secret := tmp_path / "password").write_text("word")
    monkeypatch.setenv("SPA_MQTT_PASSWORD_FILE", str(secret))
    relay = {"target": f"mqtt://me@127.0.0.1:{broker.port}", "topic": "a/{value}", "kinds": ["clear"]}
    running = daemon(HOT, outputs=[relay]).start()
    secret.unlink()
    edit(running, HOT + OTHER, "reload")
    assert "warning: outputs[1]: each `clear` of `hot` would be rejected" in running.log
