import os
import resource
import shutil
import signal
import sqlite3
from contextlib import closing

import pytest

from spa.errors import StateError
from spa.runtime.daemon.journal import LEAST_JOURNAL_BYTES
from spa.runtime.daemon.store import Store
from tests.broker import need_mosquitto
from tests.daemon.running import Daemon

PAIR = "match pair: [a] -> [b] by user.\n"
A, B = ({"type": kind, "user": "bob", "time": second} for second, kind in enumerate("ab"))


def snapshot_size(running):
    with closing(Store(running.folder / "state")) as store:
        return len(store.snapshot())


@pytest.mark.parametrize("end", [Daemon.kill, Daemon.stop])
def test_a_match_across_a_restart_is_the_one_of_an_undisturbed_run(daemon, spa_cli, monkeypatch, end):
    running = daemon(PAIR).start()
    running.write(A)
    running.wait_for_events(1)
    end(running)
    running.write(B)
    running.start().wait_for_events(2)
    end(running)
    running.start().stop()
    monkeypatch.chdir(running.folder)
    assert running.reports() == spa_cli("run", "rules.spa", "app.log").reports
    assert len(running.reports()) == 1


def test_events_held_for_lateness_survive_a_kill_and_a_change_of_lateness(daemon):
    running = daemon(PAIR, lateness="1h")
    running.write(B, A)
    running.start().wait_for_events(2)
    running.kill()
    assert running.reports() == []
    running.configure(lateness=0)
    running.write({"type": "c", "time": 2})
    assert len(running.start().wait_for_reports(1)) == 1


def test_values_that_json_libraries_choke_on_pass_through_journal_and_outputs(daemon, broker):
    rules = 'line a: "a <user:int>". line b: "b <user:int>". ' + PAIR
    running = daemon(rules, outputs=["reports.jsonl", broker.url("spa")]).start()
    running.write(f"a {10**30 + 1}")
    running.wait_for_events(1)
    running.kill()
    with broker.subscription("#") as received:
        running.write(f"b {10**30 + 1}")
        running.start().wait(lambda: received)
    running.wait_for_delivery()
    assert str(10**30 + 1) in received[0][1].decode()
    assert str(10**30 + 1) in running.wait_for_archive().get("/")[1]


def test_keys_that_time_has_passed_leave_nothing_behind(daemon):
    running = daemon("match pair: [a] -> [b] by user within 1h.")
    running.write({"type": "b", "user": 0, "time": 0})
    running.start().wait_for_events(1)
    running.stop()
    first_size = snapshot_size(running)
    running.write(*(f'{{"type":"a","user":{user},"time":1}}' for user in range(100_000)))
    running.start().wait_for_events(100_001)
    assert running.metric("query_live_keys") == 100_000
    running.write({"type": "b", "user": 0, "time": 4000})
    running.wait_for_events(100_002)
    assert running.metric("query_live_keys") == 0
    running.stop()
    assert snapshot_size(running) < first_size + 100


def test_the_journal_of_a_steady_stream_is_trimmed(daemon):
    """The texts are random, since the journal is compressed."""
    running, count = daemon(PAIR).start(), LEAST_JOURNAL_BYTES // 20_000
    for round_ in range(1, 7):
        running.write(*({**A, "text": os.urandom(5000).hex()} for _ in range(count)))
        running.wait_for_events(round_ * count)
    with closing(sqlite3.connect(f"file:{running.folder}/state/state.db?mode=ro", uri=True)) as database:
        size = "SELECT total(length(entry)) FROM journal"
        running.wait(lambda: database.execute(size).fetchall()[0][0] <= LEAST_JOURNAL_BYTES)


def test_what_is_longer_than_sqlite_allows_is_stored_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("spa.runtime.daemon.store.LARGEST_ROW", 1000)
    values = [os.urandom(size) for size in (5, 1000, 1001, 5, 7000, 2000)]
    with closing(Store(tmp_path)) as store:
        store._db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, 1100)
        store.replace_journal(values)
        for value in values:
            store.append(value)
        store.commit()
    with closing(Store(tmp_path)) as store:
        assert store.snapshot() == list(store.journal()) == values


def test_keys_beyond_the_limit_go_oldest_first_and_never_silently(daemon, spa_cli):
    running = daemon(PAIR, max_keys=10)
    running.write(*({**A, "user": user} for user in range(15)), {**B, "user": 0}, {**B, "user": 14})
    running.start().wait_for_events(17)
    assert [match["key"] for match in running.reports("match")] == [{"user": 14}]
    assert {notice["code"] for notice in running.reports("notice")} == {"evicted"}
    assert running.metric('query_evicted_total{query="pair"}') == 5
    assert spa_cli("run", "--max-keys", 10, running.rules, running.folder / "app.log").code == 3


def test_a_reload_keeps_unchanged_queries_and_a_broken_edit_keeps_all(daemon):
    running = daemon(PAIR + "match other: [a] -> [c].").start()
    running.write(A, {**A, "user": "eve"})
    running.wait_for_events(2)

    running.edit_rules('line d: "dee <user>".\nmatch other: [a] -> [d]. match new: [d].\n' + PAIR)
    running.wait_for_log("reloaded; queries: 3")
    running.write(B)
    running.write("dee bob", to="text.log")
    assert sorted(match["query"] for match in running.wait_for_reports(2)) == ["new", "pair"]

    running.edit_rules(PAIR + "match other: [a] -> .")
    [notice] = running.wait_for_reports(1, "notice")
    assert notice["code"] == "reload" and "rules.spa:2:" in notice["message"]
    assert "rules.spa:2:" in running.log and running.metric("rules_stale") == 1
    running.write({**B, "user": "eve"})
    assert running.wait_for_reports(3)[2]["key"] == {"user": "eve"}

    running.edit_rules('use "later.spa". ' + PAIR)
    running.wait_for_log("later.spa")
    (running.folder / "later.spa").write_text("class c: d.")
    running.wait_for_log("reloaded; queries: 1")


def test_sighup_reads_the_list_of_rules_again_and_the_change_survives_a_kill(daemon):
    running = daemon(PAIR).start()
    running.write(A)
    running.wait_for_events(1)
    (running.folder / "more.spa").write_text("match more: [b].")
    running.configure(rules=["rules.spa", "more.spa"], lateness="0s", max_keys=5)
    running.process.send_signal(signal.SIGHUP)
    running.wait_for_log(r"a change to max_keys takes effect at the next start\n.*reloaded; queries: 2")
    running.kill()
    running.write(B)
    assert [match["query"] for match in running.start().wait_for_reports(2)] == ["pair", "more"]


def test_a_query_edited_or_added_after_a_kill_starts_afresh(daemon):
    """Were it given the journal's events, its violation would be used up in the replay, unreported."""
    running = daemon(PAIR + "check edited: [_]* by user.").start()
    running.write(A)
    running.wait_for_events(1)
    running.kill()
    running.edit_rules(PAIR + "check edited: [c]* by user. check added: [c]* by user.")
    running.write(B)
    running.start().wait_for_events(2)
    assert [report["query"] for report in running.reports()] == ["pair", "edited", "added"]


def test_a_second_daemon_on_one_state_folder_refuses(daemon):
    running = daemon(PAIR).start()
    assert "in use by another" in running.refusal()
    running.write(A, B)
    running.wait_for_reports(1)


def test_a_file_is_no_state_folder(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(StateError, match="cannot be used as a state folder: Not a directory"):
        Store(tmp_path / "state")


@pytest.mark.skipif(os.getuid() == 0, reason="root can write anywhere")
@pytest.mark.parametrize("name", ["", "state.db"])
def test_a_read_only_state_is_refused(tmp_path, name):
    Store(tmp_path / "state").close()
    (tmp_path / "state" / name).chmod(0o500)
    with pytest.raises(StateError, match="read-only, or another user's"):
        Store(tmp_path / "state")


@pytest.fixture(scope="module")
def killed_state(tmp_path_factory):
    """A folder with commits both in the database and in its log."""
    with Daemon(tmp_path_factory.mktemp("killed"), PAIR) as running:
        running.write(*({**A, "user": user} for user in range(2000)))
        running.start().wait_for_events(2000)
        running.stop()
        shutil.copytree(running.folder / "state", running.folder / "stopped")
        running.write(B)
        running.start().wait_for_events(2001)
    return running.folder


def zeroed(path):
    path.write_bytes(bytes(path.stat().st_size))


def halved(path):
    os.truncate(path, path.stat().st_size // 2)


def emptied(path):
    os.truncate(path, 0)


def holed(path):
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as database:
        piece = max((data for (data,) in database.execute("SELECT data FROM snapshot")), key=len)
    with path.open("r+b") as file:
        file.seek(path.read_bytes().index(piece[100:120]))
        file.write(bytes(20))


def of_a_later_format(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")


@pytest.mark.parametrize(
    ("state", "file", "harm", "cause"),
    [
        ("stopped", "state.db", zeroed, "damaged: the file is empty, zeroed"),
        ("stopped", "state.db", halved, "damaged"),
        ("stopped", "state.db", holed, "damaged: a checksum is wrong"),
        ("stopped", "state.db", os.remove, "damaged: the file is missing"),
        ("stopped", "state.db", of_a_later_format, "has format 99; this spa reads formats up to"),
        ("state", "state.db", emptied, "damaged: the file is empty"),
        ("state", "state.db-wal", zeroed, "commits are missing"),
        ("state", "state.db-wal", halved, "commits are missing"),
    ],
)
def test_a_damaged_state_is_refused_and_left_as_it_is(daemon, killed_state, state, file, harm, cause):
    broken = daemon(PAIR)
    folder = shutil.copytree(killed_state / state, broken.folder / "state")
    harm(folder / file)
    before = {path: path.read_bytes() for path in folder.iterdir() if path.suffix != ".db-shm"}
    assert cause in broken.refusal()
    assert {path: path.read_bytes() for path in before} == before
    assert (folder / "state.db").exists() == (harm is not os.remove)


def test_an_earlier_state_can_be_accepted_as_the_refusal_says(tmp_path, killed_state):
    folder = shutil.copytree(killed_state / "state", tmp_path / "state")
    zeroed(folder / "state.db-wal")
    with pytest.raises(StateError, match=r"remove .*commits"):
        Store(folder)
    os.remove(folder / "commits")
    with closing(Store(folder)) as store:
        assert sum(map(len, store.snapshot())) > 2000


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_on_a_full_disk_nothing_is_acknowledged_and_afterwards_nothing_is_missing(daemon, broker):
    """A limit on file size fails writes as a full disk does, and can be lifted."""
    need_mosquitto()
    running = daemon("match each: [a].", inputs=[broker.url("a")]).start()

    def fill_and_publish(numbers):
        resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
        broker.publish("a", *({"n": number} for number in numbers))
        running.wait_for_log("cannot be written.*input is paused")
        assert running.metric("paused") == 1
        # What was matched before a write failed is not stored yet, and must not look delivered.
        assert running.metric("output_unsent") == running.metric("events_total") - numbers.start

    fill_and_publish(range(50))
    running.kill()
    assert running.reports() == []
    running.start().wait_for_events(50)
    fill_and_publish(range(50, 100))
    resource.prlimit(running.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    running.wait_for_events(100)
    assert [match["events"][0]["n"] for match in running.reports()] == list(range(100))
