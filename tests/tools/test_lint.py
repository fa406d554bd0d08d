from itertools import islice
from random import Random

import pytest

from spa.language import compile_query, packs_folder
from spa.tools.generate.traces import Generator
from spa.tools.lint.linter import lint, open_pattern
from tests.formats.samples import jsonl
from tests.tools.patterns import regular, rich_event

LINES = 'line failed: "Failed for <user> from <ip>".\nline ok: "Accepted <user> from <ip>".\n'


@pytest.fixture
def findings(spa_cli, tmp_path):
    """Each finding's code, and the text at its place."""

    def call(rules, *events):
        (tmp_path / "r.spa").write_text(rules)
        (tmp_path / "e.jsonl").write_text(jsonl(*events))
        done = spa_cli("lint", "r.spa", *["e.jsonl"] * bool(events))
        assert done.code == (1 if done.reports else 0), done.err
        lines = rules.splitlines()
        return [(r["code"], lines[r["at"]["line"] - 1][r["at"]["column"] - 1 :]) for r in done.reports]

    return call


@pytest.mark.parametrize(
    ("rules", "code", "place"),
    [
        ("match q: [a] // [b].", "never-matches", "[a] //"),
        ("count q: [a] every 1m having count() < 0.", "never-matches", "q:"),
        ('count q: [a] say "on {host}".', "unfilled", "{host}"),
        ('match q: [a{v: V}] say "{V:.1q}".', "unfilled", "{V:.1q}"),
        ("count q: [a] quiet.", "unused", "q:"),
        ("count q: [a] every 5m until 1m.", "flaps", "q:"),
        ("check q: [c] ; ([a{i: I}], [a{i: I}] // [_]).", "never-matches", "[a{i"),
        ("p(N) => [a{n: N}] // [b].\nmatch q: p(1).", "never-matches", "[a{n"),
        ("match q: [a{x: > 5, x: < 3}].", "never-matches", "a{x"),
        ("match q: [a{x: X}], {X > 5, 2 > X}.", "never-matches", "{X"),
        ("class c: a{x: 1, x: 2}.", "never-matches", "c:"),
        ("p => [a], p, [b].\ncheck q: p.", "never-matches", "p =>"),
        ("match q: [a], no([b], 10m) within 5m.", "never-matches", "[a], no"),
        ("match q: [a], no([b], 10m) over [a].", "never-matches", "b]"),
        ("p => [a], [b].\nmatch q: p over [a].", "never-matches", "q:"),
        ("match q: span([a]), [a].", "never-matches", "q:"),
        ("match q: [a], [end_of_file], [a].", "never-matches", "q:"),
        ("match q: [a] within 1h having count() = 0.", "never-matches", "q:"),
        ("match q: [a] within 1h having sum(n) > 5, sum(n) < 2.", "never-matches", "q:"),
        ("match q: [].", "never-matches", "q:"),
        ("p => [a].\nmatch q: [a].", "unused", "p =>"),
        ("p => [a], p ; [].\nmatch q: [a].", "unused", "p =>"),
        ("p => [a].\nmatch q: [p].", "unused", "p =>"),
        ("class c: a ; b.\nmatch q: [a].", "unused", "c:"),
        ("p(X, Y) => [a{x: X}].", "single-use", "Y)"),
        ("p => [a{u: U}].", "single-use", "U}"),
        ("match q: [a{u: User}], [b{u: Usr}].", "single-use", "Usr"),
        ("match q: [a{method: POST}].", "single-use", "POST"),
        ("match q: [Login].", "single-use", "Login"),
        ("count q: [a{u: U}].", "single-use", "U}"),
        ('match q: [a{u: User}] say "{Usr}".', "misspelt", "q:"),
        ('line a: "x <_>".\nline b: "x y <n:int>".', "hidden-line", '"x y'),
        ('line a: "<p> <q>".\nline b: "<n:int> z".', "hidden-line", '"<n'),
        ('line a: re"fail".\nline b: re"login failed for (?P<u>\\w+)".', "hidden-line", 're"login'),
        ('line a: "x".\nline a: "x".', "hidden-line", '"x"'),
        ("match q: [a] -> [b] by user.", "unbounded", "q:"),
        ("count q: [a{i: I}], arb, [b{i: I}].", "unbounded", "q:"),
        ("match q: [a] having distinct(u) > 3.", "unbounded", "q:"),
        (LINES + "match q: [failed], [ok] by host.", "adjacent", "[failed], "),
        ("check q: [a, b]* by id.\nmatch r: [c] by id.", "adjacent", "q:"),
        (LINES + "match q: [faild].", "misspelt", "faild"),
        (LINES + "match q: [failed{usr: root}].", "misspelt", "usr"),
    ],
)
def test_what_is_flagged(findings, rules, code, place):
    [(found, text)] = findings(rules)
    assert (found, text[: len(place)]) == (code, place)


@pytest.mark.parametrize(
    "rules",
    [
        "match q: [a], [b].",
        "match q: [a] -> [b].",
        "match q: [a{u: U}].",
        "match q: [a{u: User1}, b{u: User2}].",
        "match q: [a] -> [b] by u within 1m.",
        "match q: [a], no([b], 1m) by u.",
        "match q: [a], no([b], 1m) within 1m.",
        "match q: [X], ([not X] // [b]).",
        "match q: ([a], peek([b]) // [_]), [b].",
        "match q: replace([a], [b]), [b].",
        "match q: [a], pos(1) // [a].",
        "match q: [a{x: > 1, x: < 2}].",
        "match q: [a] within 1h having count() = 1.",
        'match q: [a{x: ~ "^a", x: ~ "b$"}].',
        "p => [a{u: U}]+.\nmatch q: p.",
        "for_importers => [a].",
        "% lint: allow unused\np => [a].\nmatch q: [b].",
        "match q: [a] -> [b]\n  by u.  % lint: allow unbounded",
        'line b: "x y <n:int>".\nline a: "x <_>".',
        'line a: "x <n:int>".\nline b: "x <n>".',
        'line a: "x <w>".\nline b: "x <w:text>".',
        'line a: "cat".\nline b: re"^(cat|dog)$".',
        LINES + "match q: [failed], [ok] by ip.",
        LINES + "match q: [failed], [ok] by host over [failed ; ok].",
    ],
)
def test_what_is_not(findings, rules):
    assert findings(rules) == []


def test_an_allowance_covers_one_statement(findings):
    assert findings("% lint: allow unused\np => [a].\nr => [a].\nmatch q: [b].") == [("unused", "r => [a].")]


@pytest.mark.parametrize("path", sorted(packs_folder().glob("**/*.spa")), ids=lambda path: path.stem)
def test_what_is_shipped_passes(spa_cli, path):
    for sample in [[], *([each] for each in packs_folder().glob(f"samples/{path.stem}.*"))]:
        call = spa_cli("lint", path, *sample)
        assert (call.code, call.out) == (0, "")


@pytest.mark.parametrize("seed", range(30))
def test_never_matches_is_never_said_of_what_matches(seed):
    random = Random(seed)
    sides = [regular(random, 1, rich_event, ["span([a]), {0}", "within({0}, 1s)"]) for _ in range(2)]
    pattern = f"({sides[0]} // {sides[1]}), [c]"
    traces = list(islice(Generator(compile_query("check", pattern).queries[0], 5).all_traces(), 1))
    flagged = [each for each in lint(open_pattern(pattern)) if each.code == "never-matches"]
    assert not (traces and any(each.at.start <= 1 for each in flagged)), pattern


def test_a_sample_shows_misspelt_names(findings):
    sample = [{"type": "login", "user": "a", "http": {"status": 1}}, {"type": "logout", "user": "a"}]
    assert (
        findings(
            "match q: [login{http.status: 1}] -> [logout] by user within 1s.",
            *[e | {"time": 1} for e in sample],
        )
        == []
    )
    found = findings("match q: [login{status: 1}] ; [logot].\ncount r: [login] by usr.", *sample)
    assert [(code, text[:5]) for code, text in found] == [
        ("misspelt", each) for each in ("statu", "logot", "by us")
    ]


def test_a_sample_shows_broken_sequences(findings):
    a, b, x = ({"type": kind} for kind in "abx")
    assert findings("match q: [a], [b].", a, x, b) == [("adjacent", "[a], [b].")]
    assert findings("match q: [a], [b].", x, a, b, x) == []


def test_a_sample_shows_a_template_that_stops_short(findings):
    rules = 'line bye: "Received disconnect from <ip>".'
    near, other = ({"type": "line", "message": m} for m in ("Received disconnect from x [preauth]", "Hello"))
    assert findings(rules, other, near) == [("unfit-line", '"Received disconnect from <ip>".')]
    assert findings(rules, other) == []


def test_a_pattern_on_the_command_line(spa_cli):
    assert [spa_cli("lint", text).code for text in ("[a] every 1m", "[a]* resume")] == [0, 0]
    call = spa_cli("lint", "[a] // [b]")
    assert (call.code, call.reports[0]["code"]) == (1, "never-matches")


def test_imports_are_not_examined(findings, tmp_path):
    (tmp_path / "lib.spa").write_text("infix then.\n(A then B) => A -> B.\nspare(X) => [a].\n")
    assert findings('use "lib.spa".\r\nmatch q: [a] then [b] by u.\r\n') == [
        ("unbounded", "q: [a] then [b] by u.")
    ]


def test_listings(spa_cli, tmp_path):
    (tmp_path / "r.spa").write_text("use ssh.\nmatch q: [wrong_password] emit x.\ncheck c: [x]*.\n")
    strategies = spa_cli("lint", "r.spa", "--strategies").reports
    assert [(each["query"], bool(each["why"])) for each in strategies] == [("q", True), ("c", True)]
    mentions = spa_cli("lint", "r.spa", "--where", "wrong_password").reports
    assert (mentions[0]["role"], mentions[0]["at"]["source"][-7:]) == ("class", "ssh.spa")
    assert {"source": "r.spa", "line": 2, "column": 11} in [each["at"] for each in mentions]
    assert [each["role"] for each in spa_cli("lint", "r.spa", "--where", "x").reports] == ["emit", "use"]
    assert "wrong_password" in spa_cli("lint", "r.spa", "--where", "wrong_pasword").err
