import json
from random import Random

import pytest

from spa.language import load, packs_folder
from spa.tools.explain.text import lines_of
from spa.wording import escaped
from tests.formats.samples import jsonl
from tests.tools.patterns import NEST, rich

RULES = """
pair(Kind) => [Kind{id: Id}] -> [done{id: Id}].
job => [start], pair(read)+, [stop].
sum(V) => [n{v: V}].
sum(N) => sum(A), [minus, n{v: B}], {N is A - B}.
loop => [] ; [a], loop.
room(N) => [] ; {N < 1}, [enter], room(N+1) ; [leave], room(N-1).
match burst: [x]{2} by u emit alarm.
match twice: [alarm] -> [alarm] by u within 1s.
count tally_up: [x{n: > 1}] by u every 1h.
"""


def events_of(trace):
    """`type@second,field=value`; the n-th is at second n by default."""
    for index, token in enumerate(trace.split(), 1):
        head, *fields = token.split(",")
        kind, _, second = head.partition("@")
        values = {
            n: json.loads(v) if v[0] in '"[0123456789' else v for n, v in (f.split("=") for f in fields)
        }
        yield {"type": kind, "time": 1_767_225_600 + float(second or index), **values}


@pytest.fixture
def explain(spa_cli, tmp_path):
    (tmp_path / "r.spa").write_text(RULES + NEST)

    def call(trace, *arguments):
        events = events_of(trace) if type(trace) is str else trace
        (tmp_path / "e.jsonl").write_text(jsonl(*events))
        done = spa_cli("explain", "-r", "r.spa", *arguments, "e.jsonl")
        assert done.code == 0, done.err
        return done.reports

    return call


def tree(report):
    return [
        "  " * row["depth"] + " ".join([row["text"], *row.get("bindings", {}).values()])
        for row in report["rows"]
    ]


@pytest.mark.parametrize(
    ("pattern", "trace", "message"),
    [
        ("[a] -> [b] within 10s", "a@0 b@11", "b came 1s too late"),
        ("[a] -> [b] within 10s", "a@0 a@5 b@15.25", "b came 250ms too late"),
        ("[x] -> within(([a] -> [b]), 1m)", "x@0 a@5 b@200", "b came 2m 15s too late"),
        ("[a] -> [b] by u within 10s", "a@0,u=1 a@1,u=2 b@30,u=1 b@30,u=2", "b came 19s too late"),
        ("[a] -> [b] within 10s", "a@0 c@30", "no b came within 10s"),
        ("[a] -> [b] by u within 10s", "a@0,u=1 b@30,u=2", "no b came within 10s"),
        ("[a{user: U}] -> [b{user: U}]", "a,user=alice x b,user=bob", "b came, but user was bob, not alice"),
        (
            "[a] -> [b] by user",
            "a,user=alice b,user=bob",
            "b came, but under another key: user was bob, not alice",
        ),
        (
            "[a] -> [b] by user",
            "a,user=al b,usr=al",
            "b came, but it had no key: no field `user` (it has `usr`)",
        ),
        ("[a] by user", "a", "a came, but it had no key: no field `user`"),
        ("[a] -> [b] over [a]", "a b", "b came, but it was hidden by `over [a]`"),
        ("[a], [b]", "a x b", "x came instead of b"),
        ("[a] -> [b]", "b a", "b came, but before a, not after it"),
        ("[a] -> [b]", "a", "the input ended before b came"),
        ("[a]+, [b], [c]", "a a a a x a b y", "y came instead of c"),
        ("times(3, [a]) -> [b] by u", "a,u=1 a,u=2 a,u=2 a,u=2", "the input ended before b came"),
        ("times(3, [a])", "a a", "the input ended before another a came"),
        ("times(3, [a]) within 5s", "a@0 a@20 a@21 x@40", "no further a came within 5s"),
        ("[a], [b]", "b", "no a came, so no attempt began"),
        ("[a]", "", "the input has no events"),
        ("[a{id: I}, b{id: I}]", 'a,id=7 b,id="7"', 'b came, but id was the text "7", not the number 7'),
        ("[a{u: root}]", "a,u=Root", 'a came, but u was "Root", not root (capitals count)'),
        ("[a{n: > 5, m: in [1]}]", "a,n=3,m=2", "a came, but n was 3, not above 5, and m was 2, not in [1]"),
        ("[a{n: > 5}]", "a,n=many", "a came, but n was many, which is not a number"),
        ('[a{p: ~ "^x"}]', "a,p=y", 'a came, but p was y, which does not match "^x"'),
        ("[a{not p: y}]", "a,p=y", "a came, but p was y, which `not p: y` rules out"),
        ("[send(X, X)]", "send,args=[1]", "send came, but its arguments numbered 1, not 2"),
        ("[a{n: N}], {N > 5}", "a,n=3", "a came, but the guard {N > 5} failed: N was 3"),
        ("{N > 5}, [a], [b{n: N}]", "a b,n=3", "b came, but the guard {N > 5} failed: N was 3"),
        ("[go], sum(N), {N = 5}, [end]", "go n,v=1 end", "end came, but the guard {N = 5} failed: N was 1"),
        ("[a], no([b], 10s)", "a b@4", "b came after 3s, which `no([b], 10s)` forbids"),
        ("[a], no([b], 10s)", "a c@4", "the input ended with 7s of the wait still to go"),
        ("[a], no([b], 10s) within 5s", "a c@40", "the window of 5s closes before a wait of 10s can end"),
        (
            "[b], no_prior([a], 9s)",
            "a b@4",
            "b came, but a had come 3s before it, and `no_prior` allows none for 9s",
        ),
        (
            "[a] by u within 10s having count() >= 3",
            "a,u=2 a,u=1 a,u=1 a@30,u=1",
            "`having count() >= 3` never held within 10s; at the closest, count() was 2",
        ),
    ],
)
def test_why_there_is_no_match(explain, pattern, trace, message):
    [report] = [each for each in explain(trace, pattern) if each["kind"] != "notice"]
    assert (report["outcome"], report["message"]) == ("no match", message)


@pytest.mark.parametrize(
    ("pattern", "trace", "message"),
    [
        ("([a], [b])*", "a b a a", "a came instead of b"),
        ("[a]", "a b", "b came after the pattern had ended"),
        ("[a, b] within 3s", "a b@9", "b came 5s too late"),
        ("[a, b]", "a", "the input ended before b came"),
        ("number([a], N), {N = 2}", "a b", "the input ended, but the guard {N = 2} failed: N was 1"),
        ("room(0)", "enter enter", "enter came, but the guard {N < 1} failed: N was 1"),
        ("[a, b] by u", "a,u=1 b", "b came, but it had no key: no field `u`"),
    ],
)
def test_why_a_check_fails(explain, pattern, trace, message):
    [report] = explain(trace, "--check", pattern)
    assert (report["outcome"], report["message"]) == ("violation", message)


def test_the_evidence_has_places(explain):
    [report] = explain("a@0 x b@11", "[a] -> [b] within 10s")
    rows = [(row["role"], row["at"] and row["at"]["line"]) for row in report["rows"]]
    assert rows == [("took", 1), ("awaited", None), ("too late", 3)]
    assert (report["reason"], report["expected"]) == ("late", ["b"])


def test_a_misspelt_type_is_named(explain):
    [report] = explain("login", "[logn]")
    assert any("`logn`" in note and "`login`" in note for note in report["notes"])


@pytest.mark.parametrize("count", [40, 400])
def test_lateness_is_found_among_many_open_attempts(explain, count):
    events = [(n / 10, f"req@{n / 10},id={n}") for n in range(count)]
    events += [(n / 10 + 12, f"resp@{n / 10 + 12},id={n}") for n in range(count // 4)]
    [report] = explain(
        " ".join(text for _, text in sorted(events)), "[req{id: I}] -> [resp{id: I}] within 10s"
    )
    assert report["message"] == "resp came 2s too late"


def test_a_wider_window_is_offered_only_if_it_would_do(explain):
    [report] = explain("a@0 a@6", "times(4, [a]) within 5s")
    assert report["notes"][0] == "It had taken 1 event, and needed at least 3 more."
    assert not any("window" in note for note in report["notes"])


@pytest.mark.parametrize(
    ("pattern", "options"), [("[a], no([b], 1h)", ["--expire"]), ("[a], [end_of_file]", [])]
)
def test_having_counts_matches_that_end_with_the_input(explain, pattern, options):
    [report] = explain("a", f"{pattern} having count() > 1", *options)
    assert report["message"].endswith("at the closest, count() was 1")


def test_cooldown_is_counted_for_the_chosen_key(explain):
    [report] = explain("a,u=1 a,u=2 a,u=1 a,u=2 a,u=2", "[a] by u cooldown 1m", "--key", 1)
    assert report["notes"] == ["`cooldown 1m` held back 1 match."]


def test_disorder_is_named_with_its_cure(explain):
    notice, report = explain("b@5 a@3.5", "[a] -> [b]")
    assert notice["code"] == "late"
    assert "1 event came out of order, by up to 1.5s: try --lateness 2s." in report["notes"]
    assert explain("b@5 a@3.5", "[a] -> [b]", "--lateness", "2s")[0]["outcome"] == "match"


def test_a_type_taken_for_a_variable(explain):
    [report] = explain("Login", "[Login], [out]")
    assert any('write "Login" in quotes' in note for note in report["notes"])


@pytest.mark.parametrize(
    ("template", "words"),
    [
        ("Failed password for <_> from <ip>", "the message goes on with `port 22`"),
        ("Failed password for <user> from <_>", "has `from`, and the message has `user bob from"),
        ("Failed pasword for <_>", "after `Failed` the template has `pasword`"),
        ("Failed password for invalid <_> form <_>", "the template has `form`, and the message does not"),
        ("password for <_>", "begin it with `<_>`"),
        ("sshd: Failed password for <_>", "syslog's time, host and program are not part of it"),
        ("Session opened for <user>", "`failed` fitted no line"),
        ("Server listening", "fits e.log:1, but it has the type `server`"),
    ],
)
def test_a_line_rule_that_does_not_fit(spa_cli, tmp_path, template, words):
    messages = ["Server listening", "Failed password for invalid user bob from ::1 port 22"]
    (tmp_path / "e.log").write_text("".join(f"Mar  3 08:00:00 gate sshd[1]: {m}\n" for m in messages))
    (tmp_path / "r.spa").write_text(
        f'line server: "Server <_>".\nline failed: "{template}".\nmatch q: [failed].\n'
    )
    [report] = spa_cli("explain", "r.spa", "e.log").reports
    assert words in report["notes"][-1]


def test_the_tree_of_a_match(explain):
    [report] = explain("x start read,id=1 x x done,id=1 read,id=2 done,id=2 stop", "job")
    assert tree(report) == [
        "job",
        "  start",
        "  pair(read) 1",
        "    read{id: 1}",
        "    (2 other events)",
        "    done{id: 1}",
        "  pair(read) 2",
        "    read{id: 2}",
        "    done{id: 2}",
        "  stop",
    ]
    assert report["rows"][0]["defined"] == "r.spa:3"


def test_the_tree_of_a_left_recursive_rule(explain):
    [report] = explain("n,v=5 minus n,v=2", "--check", "sum(N)")
    assert report["bindings"] == {"N": 3}
    assert tree(report) == ["sum(3) 5 2", "  sum(5)", "    n{v: 5}", "  minus", "  n{v: 2}"]


def test_a_long_loop_stays_flat_and_short(explain):
    [report] = explain("a " * 500, "--check", "loop")
    assert max(row["depth"] for row in report["rows"]) == 1
    assert 100 < len(report["rows"]) < 130


def test_keys_and_limits(explain):
    trace = "a,u=1 a,u=2 a,u=3 b,u=1 b,u=3"
    first, second = explain(trace, "[a] -> [b] by u")
    assert (first["key"], second["key"]) == ({"u": 1}, {"u": 3})
    assert "1 more match" in explain(trace, "[a] -> [b] by u", "--limit", 1)[0]["notes"][0]
    for key in ("2", "u=2"):
        [report] = explain(trace, "[a] -> [b] by u", "--key", key)
        assert (report["outcome"], report["key"]) == ("no match", {"u": 2})
    [report] = explain("a,u=alice", "[a] by u", "--key", "alic")
    assert report["message"] == "no event has the key alic; the nearest is alice"


def test_a_query_of_a_file_gets_emitted_events(explain):
    [report] = explain("x,u=1 x,u=1 x,u=1 x,u=1", "--query", "twice")
    assert report["message"] == "alarm came 1s too late"
    assert explain("x,u=1,n=2", "--query", "tally_up")[0]["outcome"] == "match"


def test_each_step(explain):
    steps = explain("a@0,u=1 x@1,u=1 b@2 b@11,u=1", "[a] -> [b] by u within 10s", "--trace")[:-1]
    assert [step["notes"] for step in steps] == [
        ["begins an attempt, which waits for b"],
        ["changes nothing"],
        ["not seen: it had no key: no field `u`"],
        ["the attempt from line 1 ends: no b came within 10s"],
        ["for the attempt from line 1, b came 1s too late"],
    ]


def test_the_cause_is_kept_when_events_are_forgotten(explain, monkeypatch):
    monkeypatch.setattr("spa.tools.explain.replay.MOST_RECENT", 5)
    [report] = explain("a,u=1 b " + "x,u=1 " * 50, "[a] -> [b] by u")
    assert report["reason"] == "no_key"


def test_text_stays_text(explain):
    event = {"type": "\x1b[2Ja", "u": "\x9b31m\n\u202e", "\x1b]0;": 1}
    for pattern in ("[_{u: U}] by u", "[_{u: x}]", "[_] by k"):
        for report in explain([event], pattern, "--trace"):
            assert all(line.isprintable() for line in lines_of(report, lambda text, _: escaped(text)))


@pytest.mark.parametrize("seed", range(30))
def test_it_agrees_with_the_engine_on_any_pattern(explain, spa_cli, seed):
    random = Random(seed)
    pattern = rich(random, 2) + random.choice(["", " within 3s", " by id"])
    trace = " ".join(
        f"{random.choice('abc')},id={random.randint(1, 2)},x={random.randint(1, 3)}" for _ in range(8)
    )
    *_, report = explain(trace, pattern, "--trace", "--limit", 1)
    matches = spa_cli("match", "-r", "r.spa", pattern, "e.jsonl").reports
    assert (report["outcome"] == "match") == bool(matches)
    if matches:
        shown = {row["at"]["line"]: row["event"] for row in report["rows"] if row["role"] == "event"}
        assert [shown[line] for line in sorted(shown)] == matches[0]["events"]
    else:
        assert report["message"]
        assert "$" not in report["message"].replace('+$"', "")
    *_, report = explain(trace, "--check", pattern, "--trace", "--limit", 1)
    assert (report["outcome"] == "valid") == (spa_cli("check", "-r", "r.spa", pattern, "e.jsonl").code == 0)


@pytest.mark.parametrize("sample", sorted(packs_folder().glob("samples/*")), ids=lambda path: path.stem)
def test_every_query_of_the_packs(spa_cli, sample):
    fired = {report.get("query") for report in spa_cli("run", sample.stem, sample).of_kind("match")}
    for query in load(sample.stem).queries:
        report = spa_cli("explain", "-r", sample.stem, "--query", query.name, sample).reports[0]
        assert report["rows"] or report["message"]
        assert query.verb != "match" or (report["outcome"] == "match") == (query.name in fired)


@pytest.mark.parametrize(("name", "split"), [("gaps", "words"), ("postfix", "chars"), ("questions", "words")])
def test_grammars_have_trees(spa_cli, name, split):
    rules = packs_folder() / "examples" / f"{name}.spa"
    arguments = ["--query", load(rules).queries[0].name, rules.with_suffix(".txt"), "--split", split]
    valid = [r for r in spa_cli("explain", "-r", rules, *arguments).reports if r["outcome"] == "valid"]
    assert valid
    assert all(report["rows"][0]["role"] == "rule" for report in valid)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["[a]", "--key", "x"], "no `by`"),
        (["[a] by user", "--key", "usr=x"], "did you mean `user`"),
        (["-r", "ssh", "--query", "brute_forse"], "did you mean `brute_force`"),
        (["-r", "ssh"], "the queries are brute_force"),
    ],
)
def test_wrong_usage(spa_cli, tmp_path, arguments, words):
    (tmp_path / "e.jsonl").write_text('{"type": "a"}\n')
    call = spa_cli("explain", *arguments, "e.jsonl")
    assert call.code == 2
    assert words in call.err


@pytest.mark.parametrize(
    ("query", "wanted"),
    [
        (
            "[a] by u every 1m having sum(v) > 9",
            "at the closest, sum(v) was 7 for u=x from 2026-01-01T00:00:00Z",
        ),
        ("[a] by u per v having count() > 2", "at the closest, count() was 2 for v=3"),
        ("[a] per u, w", "`per` left out 3 matches"),
        ("[a] by u until [b] quiet", "gives 2 reports and 1 clear, but for `quiet`"),
        ("[a] by u until [b]", "the alarm is still up for u=x"),
    ],
)
def test_what_the_clauses_made_of_the_matches(explain, query, wanted):
    assert wanted in " ".join(explain("a,u=x,v=3 a,u=y,v=3 a,u=x,v=4 b,u=y", query)[-1]["notes"])
