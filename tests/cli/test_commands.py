"""Each command's options, reports, summary and exit codes."""

import json
import re
import sys
from pathlib import Path

import pytest

import spa
from spa.cli.commands import COMMANDS
from tests.cli.helpers import write_events


@pytest.mark.parametrize("name", COMMANDS)
def test_help_lists_every_command(spa_cli, name):
    assert re.search(rf"^  {name} ", spa_cli("--help").out, re.MULTILINE)


def test_version(spa_cli):
    assert spa_cli("--version") == (0, f"spa {spa.__version__}\n", "")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("", "usage: spa COMMAND"),
        ("cuont", "there is no command `cuont`; did you mean `count`?"),
        ("count", "required: PATTERN\n"),
        ("count [a] in --latenes=5s", "`--latenes` is not expected here; did you mean `--lateness`?"),
        ("count [a] in --lateness soon", "--lateness: `soon` is not a duration"),
        ("count [a] in --timeout nan", "--timeout: `nan` is not a duration"),
        ("count [a] in --max-keys 0", "--max-keys: `0` is not a whole number of at least 1"),
        ("count [a] in --format xml", "jsonl"),
        ("count [a] in --timezone Mars/Olympus", "Mars/Olympus"),
        ("count [a] in --encoding klingon", "klingon"),
        ("count [a] in --plugin no_such_module", "the plugin `no_such_module` cannot be loaded"),
        ("count [a] in --to -", "reports go to standard output anyway"),
        ("count [a] in --to in", "in is both an input and an output"),
        ("count [a] in --to no/folder/out", "no/folder/out: cannot be written"),
        ("count [a] in --to ftp://127.0.0.1/x", "cannot send to ftp://"),
        ("count [a in", "<pattern>:1:"),
        ("match ssh in", "run their queries with `spa run ssh`"),
        ("match ./in [a]", "`./in` is a file; the pattern comes first"),
        ("check linearizable(register(0)) in", "add -r models"),
        ("count [a] in --html no/page.html", "no/page.html: cannot be written: there is no folder no"),
        ("count [a] in --html .", ".: cannot be written: it is a folder"),
        ("count [a] --html in bare.spa", "--html would overwrite in, which is no page"),
        ("count [a] by k in", "`by` begins a clause, which belongs inside the pattern's quotes"),
        ("count -r bare.spa pair in --to ./bare.spa", "./bare.spa is both a rule file and an output"),
        ("run in ssh", "the rules come first, as in spa run ssh in"),
        ("run shh in", "there is no rule file or pack `shh`"),
        ("run bare.spa in", "bare.spa has no query to run"),
    ],
)
def test_wrong_usage_exits_2_with_the_cause(spa_cli, command, cause):
    write_events("in", "a")
    Path("bare.spa").write_text("pair => [a], [b].")
    call = spa_cli(*command.split())
    assert (call.code, call.out) == (2, "")
    assert cause in call.err
    assert Path("in").read_text() == '{"type": "a"}\n'


def test_options_may_stand_anywhere(spa_cli):
    call = spa_cli("count", "--strict", "[a]", write_events("1", "a"), "--json", write_events("2", "a"))
    assert call.reports[0]["count"] == 2


@pytest.mark.parametrize(
    ("command", "code"),
    [
        ("match [a]", 0),
        ("match [z]", 1),
        ("count [z]", 0),
        ("check [a,b]", 0),
        ("check [b]", 1),
        ("check [a,b,c]", 1),
    ],
)
def test_exit_codes(spa_cli, command, code):
    assert spa_cli(*command.split(), write_events("in", "a", "b")).code == code


def test_the_summary_counts_what_was_not_used(spa_cli):
    write_events("in", {"type": "a", "k": 1, "time": 5}, "a@6", {"type": "a", "k": 2, "time": 1})
    with open("in", "a") as file:
        file.write("{oops\n")
    call = spa_cli("match", "[a] by k", "in")
    assert call.err == "4 lines, 3 events, 2 matches, 1 unreadable, 1 keyless, 1 late\n"


def test_the_summary_names_a_misspelt_type(spa_cli):
    err = spa_cli("match", "[login_faild]", write_events("in", "login_failed")).err
    assert "login_faild" in err and "login_failed" in err


def test_the_summary_names_a_line_rule_that_a_lone_query_waited_for(spa_cli):
    Path("rules.spa").write_text('line up: "up <port>".\nline down: "down <port>".\n')
    Path("log").write_text("up 1\nup 2\n")
    call = spa_cli("match", "-r", "rules.spa", "[up], [down]", "log")
    assert "no line fitted the line rule `down`" in call.err


@pytest.mark.parametrize("pattern", ["[Login]", "[a] -> [Login{n: 1}]", "[a ; Login]"])
def test_the_summary_says_that_a_capitalised_type_is_a_variable(spa_cli, pattern):
    assert "write ['Login']" in spa_cli("count", pattern, write_events("in", "a", "Login")).err
    assert "variable" not in spa_cli("count", pattern, write_events("in", "a", "login")).err


def test_reading_options_reach_the_reader(spa_cli):
    Path("in").write_bytes("was;wann\nZ\xfcge;01.02.2026 10:00\n".encode("cp850"))
    options = "--format csv --encoding cp850 --type-field was --time-field wann --timezone Europe/Oslo"
    [event] = spa_cli("events", "in", *options.split(), "--time-format", "%d.%m.%Y %H:%M").reports
    assert (event["type"], event["time"]) == ("Z\xfcge", "2026-02-01T09:00:00Z")


def test_events_can_be_read_back(spa_cli):
    Path("log").write_text(
        "Mar  1 10:00:00 gate sshd[7]: Failed password for root from 192.0.2.1 port 22 ssh2\n"
    )
    first = spa_cli("events", "-r", "ssh", "--year", "2020", "log")
    Path("events").write_text(first.out)
    [event] = first.reports
    assert (event["type"], event["ip"], event["time"]) == (
        "failed_password",
        "192.0.2.1",
        "2020-03-01T10:00:00Z",
    )
    assert spa_cli("events", "events").out == first.out


def test_events_keeps_notices_out_of_its_output(spa_cli):
    Path("in").write_text('{"type": "a"}\n' * 100 + "{oops\n" * 25)
    call = spa_cli("events", "in")
    assert call.reports == [{"type": "a"}] * 100
    assert call.err.startswith("in:101: ")
    assert call.err.endswith("and 5 more notices\n125 lines, 100 events, 25 unreadable\n")


def test_to_appends_the_same_reports_and_is_never_read_as_input(spa_cli):
    write_events("logs/in", "a")
    first = spa_cli("match", "[_]", "logs", "--to", "logs/out", "--to", "copy")
    second = spa_cli("match", "[_]", "logs", "--to", "logs/out")
    assert len(first.reports) == 1 and second.out == first.out == Path("copy").read_text()
    assert Path("logs/out").read_text() == first.out * 2


def test_a_number_too_large_for_64_bits_is_still_printed(spa_cli):
    call = spa_cli("match", "[a{n: N}], {Square is N * N}", write_events("in", {"type": "a", "n": 2**40}))
    assert json.loads(call.out)["bindings"]["Square"] == 2**80


@pytest.mark.parametrize("plugin", ["parity", "parity.py"])
def test_a_plugin_gives_guards_its_own_public_functions(spa_cli, plugin, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("parity.py").write_text("from os import getcwd\n\ndef half(n):\n    return n / 2\n")
    write_events("in", {"type": "a", "n": 4}, {"type": "a", "n": 5})
    assert spa_cli("count", "[a{n: N}], {half(N) = 2}", "in", "--plugin", plugin).reports[0]["count"] == 1
    assert spa_cli("count", "[a{n: N}], {X is getcwd(N)}", "in", "--plugin", plugin).code == 2


def test_a_time_out_leaves_a_check_unknown(spa_cli):
    call = spa_cli("check", "[a]*", write_events("in", "a"), "--timeout", "0")
    assert (call.code, call.of_kind("verdict")[0]["verdict"]) == (3, "unknown")
    assert "stopped early: the time-out passed" in call.err
    assert spa_cli("count", "[a]", "in", "--timeout", "0").code == 3
    assert spa_cli("check", "[a]*", "in", "--timeout", "1h").code == 0


def test_rule_tests(spa_cli):
    Path("rules.spa").write_text("""\
line a: "got <n:int>".
match pair: [a], [a] emit twice{}.
match echo: [twice].
count all: [a] by n.
check order: [a], [b].
test pair "line rules apply": [line{message: "got 1"}, a] gives 1.
test echo "emitted events arrive": [a, a] gives 1.
test all "counts add up": [a{n: 1}, a{n: 2}, a{n: 2}] gives 3.
test order "a verdict": [a] gives incomplete.
test pair "wrong": [a] gives 2.
""")
    call = spa_cli("test", "rules.spa")
    assert [result["passed"] for result in call.reports] == [True, True, True, True, False]
    assert (call.reports[-1]["expected"], call.reports[-1]["got"]) == (2, 0)
    assert call.reports[-1]["at"].startswith("rules.spa:10:")
    assert (call.code, call.err) == (1, "4 passed, 1 failed\n")
    assert spa_cli("test", "ssh").code == 0


def test_packs_are_listed_with_their_queries(spa_cli):
    packs = {pack["pack"]: pack for pack in spa_cli("packs").reports}
    assert {"ssh", "linux", "web", "iot", "transactions", "models"} <= packs.keys()
    assert all(pack["description"] for pack in packs.values())
    assert "brute_force" in packs["ssh"]["queries"]
    assert spa_cli("run", "ssh", packs["ssh"]["sample"]).of_kind("match")


def test_a_page_that_cannot_be_written_at_the_end_is_named(spa_cli):
    call = spa_cli("count", "[a]", write_events("in", "a"), "--html", "/dev/full")
    assert call.code == 2
    assert "/dev/full: cannot be written: No space left" in call.err


def test_html_draws_a_history(spa_cli):
    read = {"process": 0, "f": "read", "value": 7}
    write_events("in", read | {"type": "invoke"}, read | {"type": "ok"})
    command = ("check", "-r", "models", "linearizable(register(null))", "in", "--html")
    assert spa_cli(*command, "page.html").code == 1
    assert "<svg" in Path("page.html").read_text("utf-8")
    assert spa_cli(*command, "in") == (2, "", "spa: in is both an input and an output\n")


@pytest.mark.parametrize(
    "rules",
    [
        "p => [a], p, p, p ; []. check q: p.",
        "p => [a], (p // p) ; within(([a], p*, [b]), 1h). match q: p.",
        "match q: [a{n: X}] -> [a{n: Y}] -> [a{n: Z}], {X * Y * Z = -1}.",
        "spin(N) => spin(N + 1) ; {N < 0}. match q: [a{n: N}], spin(N).",
    ],
)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_time_out_ends_work_on_one_batch(spa_cli, rules, workers):
    """Left alone, each would take very long."""
    Path("rules.spa").write_text(rules)
    Path("in").write_text("".join(f'{{"type": "a", "time": 1, "n": {n}}}\n' for n in range(3000)))
    call = spa_cli("run", "rules.spa", "in", "--timeout", "100ms", "--workers", workers)
    assert call.code == 3 and "the time-out passed" in call.err
