"""Several rule files at once: how they are named, and that none takes another's lines."""

import json
import random
from pathlib import Path

import pytest

from tests.cli.helpers import write_events
from tests.daemon.running import Daemon

LOG = "".join(
    f"Mar  3 09:00:0{second} gate sshd[1]: {message}\n"
    for second, message in enumerate(["Failed for root", "Failed for kim", "Accepted for kim", "hello"])
)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def counts(call):
    assert call.code == 0, call.err
    return {report["query"]: report["count"] for report in call.of_kind("count")}


@pytest.fixture
def two_files(spa_cli):
    write({"d/a.spa": "count a: [a].", "d/b.spa": "count b: [b].", "d/.b.spa": "(", "d/README.md": "#"})
    write_events("in.jsonl", "a@1", "b@2", "b@3")


@pytest.mark.parametrize(
    "arguments",
    [
        "d/a.spa d/b.spa in.jsonl",
        "d/a.spa in.jsonl d/b.spa",
        "d in.jsonl",
        "d/ in.jsonl",
        "d/*.spa in.jsonl",
        "d/* in.jsonl",
        "**/*.spa in.jsonl",
        "d/a.spa d/*.spa in.jsonl",
    ],
)
def test_every_way_of_naming_them_runs_them_all(spa_cli, two_files, arguments):
    assert counts(spa_cli("run", *arguments.split())) == {"a": 1, "b": 2}


def test_a_pack_and_a_folder(spa_cli, two_files):
    assert counts(spa_cli("run", "ssh", "d", "in.jsonl")).items() >= {"a": 1, "b": 2}.items()


def test_a_folder_without_rules_is_refused(spa_cli):
    write({"empty/notes.txt": ""})
    call = spa_cli("run", "empty", "-")
    assert (call.code, "no `.spa` file" in call.err) == (2, True)


@pytest.mark.parametrize("imports", ["-r d", "-r d/*.spa", "-r d/a.spa d/b.spa"])
def test_imports(spa_cli, imports):
    write({"d/a.spa": "one => [a].", "d/b.spa": "two => [b]."})
    write_events("in.jsonl", "a", "b")
    assert counts(spa_cli("count", *imports.split(), "one, two", "in.jsonl")) == {"query": 1}


@pytest.mark.parametrize("rules", ["d", "d/a.spa d/b.spa"])
def test_the_tools_take_them_too(spa_cli, two_files, rules):
    rules = rules.split()
    assert spa_cli("explain", *rules, "--query", "a", "in.jsonl").code == 0
    assert spa_cli("generate", *rules, "--query", "a").code == 0
    assert spa_cli("graph", *rules, "--query", "b").code == 0
    assert len(spa_cli("lint", *rules, "--strategies").reports) == 2
    assert spa_cli("test", *rules).err.count("has no tests") == 2
    assert len(spa_cli("events", "-r", *rules, "in.jsonl").reports) == 3


@pytest.mark.parametrize("options", [[], ["--workers", "2"], ["--lateness", "2s"]])
def test_each_file_keeps_its_lines_and_may_borrow_another_s(spa_cli, options):
    write(
        {
            "d/a.spa": 'line root: "Failed for root". count roots: [root].',
            "d/b.spa": r'line failed: re"Failed for (?P<user>\w+)". count kim: [failed{user: kim}].'
            " count all: [failed] by host.",
            "d/c.spa": "count raw: [line]. count borrowed: [ok{user: kim}]. count users: [_{user: _}].",
            "d/d.spa": 'line ok: "Accepted for <user>".',
            "in.log": LOG,
        }
    )
    found = counts(spa_cli("run", "d", "in.log", *options))
    assert found == {"roots": 1, "kim": 1, "all": 2, "raw": 4, "borrowed": 1, "users": 2}


def test_a_file_may_add_a_spelling_of_another_s_type(spa_cli):
    write({"a.spa": 'line f: "Failed for <user>". count n: [f].', "b.spa": 'line f: "hello".', "in.log": LOG})
    assert counts(spa_cli("run", "a.spa", "b.spa", "in.log")) == {"n": 3}


def test_the_ssh_pack_beside_a_rule_for_root(spa_cli, shared_data):
    log = shared_data / "loghub" / "OpenSSH_2k.log"
    write({"root.spa": 'line root: "Failed password for root from <_>". count roots: [root].'})
    alone = spa_cli("run", "ssh", log).reports
    together = spa_cli("run", "root.spa", "ssh", log).reports
    assert [report for report in together if report.get("query") != "roots"] == alone
    assert counts(spa_cli("run", "ssh", "root.spa", log))["roots"] > 300


def shipped(number, text):
    """Records as shippers send them: with a type or none, and with a message of their own or none."""
    own = [{}, {"type": "box"}, {"type": "box", "message": "own"}, {"type": "line", "message": "own"}]
    return json.dumps({"time": number, "host": "h", "log": text, **own[number % 4]})


SHAPES = {
    "syslog": (lambda n, text: f"Mar  3 09:{n // 60:02}:{n % 60:02} h app[1]: {text}", ["line"], []),
    "message": (lambda n, text: json.dumps({"time": n, "host": "h", "message": text}), ["line", "event"], []),
    "field": (shipped, ["line", "event", "box"], ["--message-field", "log"]),
}


@pytest.mark.parametrize("options", [[], ["--workers", "2"]])
def test_a_record_that_several_files_read_keeps_its_type_and_message(spa_cli, options):
    write(
        {
            "d/a.spa": 'line root: "Failed for root". count roots: [root].',
            "d/b.spa": 'line failed: "Failed for <user>". count own: [failed{message: own}].',
            "d/c.spa": "count boxes: [box] by host. count events: [event] by host. count lines: [line].",
            "in.jsonl": "".join(f"{shipped(n, 'Failed for root')}\n" for n in range(4)),
        }
    )
    found = counts(spa_cli("run", "d", "in.jsonl", "--message-field", "log", *options))
    assert found == {"roots": 4, "own": 2, "boxes": 2, "events": 1, "lines": 1}


@pytest.mark.parametrize("seed", range(36))
def test_generated_files_report_together_what_they_report_alone(spa_cli, seed):
    choose = random.Random(seed)
    spelled, plain_types, options = list(SHAPES.values())[seed % len(SHAPES)]
    words = ["a", "b", "7"]

    def rule(name):
        parts = [
            choose.choice([*words, f"<f{n}>", f"<f{n}:int>", "<_>"]) for n in range(choose.randint(1, 3))
        ]
        return (
            f'line {name}: re"{choose.choice(words)} (?P<f0>.)".'
            if choose.random() < 0.2
            else (f'line {name}: "{" ".join(parts)}".')
        )

    files = {}
    for file in "pqr":
        names = [f"{file}{n}" for n in range(choose.randint(0, 3))]
        kinds = [choose.choice([*names, *plain_types]) for _ in range(3)]
        query = "match {0}_pair: [{1}] -> [{2}] within 3s. count {0}_keys: [{3}] by (f0 ; host).".format(
            file, *kinds
        )
        files[f"{file}.spa"] = "\n".join([*map(rule, names), query])
    messages = [" ".join(choose.choices(words, k=choose.randint(1, 3))) for _ in range(600)]
    log = "".join(f"{spelled(n, text)}\n" for n, text in enumerate(messages))
    # Unless some query asks for plain lines, a `box` also gets the fields that another file's rule captures.
    more = {"z.spa": "count z: [line]."} if options else {}
    write({**files, **more, "in.log": log})
    together = spa_cli("run", *files, *more, "in.log", *options).reports
    for name in files:
        own = [report for report in together if report["query"][0] == name[0]]
        assert own == spa_cli("run", name, "in.log", *options).reports


def test_the_daemon_notices_files_that_come_and_go(tmp_path):
    folder = tmp_path / "rules.d"
    write({folder / "a.spa": 'line root: "Failed for root". match roots: [root].'})
    with Daemon(tmp_path, "match unused: [x].") as daemon:
        daemon.configure(rules=["rules.d/"])
        daemon.start()
        write({folder / "b.spa": 'line failed: "Failed for <user>". match all: [failed].'})
        daemon.wait(lambda: daemon.log.count("reloaded") == 1)
        daemon.write({"type": "line", "message": "Failed for root"})
        daemon.wait_for_reports(2)
        (folder / "a.spa").unlink()
        daemon.wait(lambda: daemon.log.count("reloaded") == 2)
        daemon.write({"type": "line", "message": "Failed for root"})
        daemon.wait_for_reports(3)
        assert [report["query"] for report in daemon.reports("match")] == ["roots", "all", "all"]


def test_each_file_has_its_own_classes(spa_cli):
    write(
        {"a.spa": "class x: a ; b{n: 1}. count p: [x].", "b.spa": "class a: b. count q: [x]. count r: [a]."}
    )
    write_events("in.jsonl", "a", "a", "b", "x")
    for files in (["a.spa", "b.spa"], ["b.spa", "a.spa"]):
        assert counts(spa_cli("run", *files, "in.jsonl")) == {"p": 2, "q": 1, "r": 1}


def test_line_rules_that_find_no_message_name_the_option(spa_cli):
    write(
        {"a.spa": 'line root: "Failed for root". count n: [root].', "in.jsonl": '{"log": "Failed for root"}'}
    )
    assert "--message-field" in spa_cli("run", "a.spa", "in.jsonl").err
    assert "--message-field" not in spa_cli("run", "a.spa", "in.jsonl", "--message-field", "log").err
