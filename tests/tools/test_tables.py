"""Explain, lint, the shell's workspace and the other tools, on rules with fields, topics and tables."""

from pathlib import Path

import pytest

from spa.formats import ReadOptions
from spa.language.source import RuleSource
from spa.tools.shell.trace import Trace
from spa.tools.shell.vocabulary import completions, corrected
from spa.tools.shell.workspace import Asked, Workspace
from tests.engine.test_fields import events
from tests.formats.samples import jsonl

RULES = """
topic reading: "home/<room>/temperature".
field who: lower(user).
table staff: "staff.csv" by user.
table signed_in: [login] by who until [logout].
"""


@pytest.fixture
def run(spa_cli):
    Path("staff.csv").write_text("user,team\nkim,ops\n")

    def call(command, query, trace=None):
        Path("rules.spa").write_text(RULES + query)
        Path("in.jsonl").write_text(jsonl(*events(trace or "")))
        return spa_cli(*command.split(), *["in.jsonl"] * bool(trace))

    return call


@pytest.mark.parametrize(
    ("pattern", "trace", "said"),
    [
        ("[access{who: in signed_in}]", "access,user=Kim login,user=kim", "who was kim, not in signed_in"),
        (
            "[access{not who: in signed_in}]",
            "login,user=kim access,user=Kim logout,user=kim",
            "`not who: in signed_in` rules out",
        ),
        (
            "[access{who: W}], {lookup(staff, W, team) = dev}",
            "access,user=Kim",
            "lookup(staff, W, team) = dev",
        ),
        (
            "[access{who: W}], no([x], 1s), {W in signed_in}",
            "access,user=kim login@9,user=kim",
            "W in signed_in",
        ),
    ],
)
def test_explain_judges_an_event_by_the_rows_that_it_found(run, pattern, trace, said):
    [report] = run("explain rules.spa", f"match q: {pattern}.", trace).reports
    assert report["outcome"] == "no match" and said in report["message"]


def test_explain_shows_a_match_by_computed_fields_with_its_places(run):
    [report] = run(
        "explain rules.spa", "match q: [a{who: W}] -> [b{who: W}].", "a,user=Kim b,user=KIM"
    ).reports
    assert [row["at"]["line"] for row in report["rows"] if row.get("at")] == [1, 2]


USES_ALL = "match q: [reading] -> [access{who: in staff, who: in signed_in}] within 1m."


def findings(call):
    return [report["message"] for report in call.reports]


def test_lint_finds_nothing_in_sound_rules_with_or_without_a_sample(run):
    sample = "x,topic=home/a/temperature login,user=a logout,user=a access,user=a"
    assert (
        findings(run("lint rules.spa", USES_ALL)) == findings(run("lint rules.spa", USES_ALL, sample)) == []
    )


def test_lint_names_what_is_unused_hidden_or_misspelt(run):
    more = 'field spare: 1. table idle: [a]. topic never: "home/hall/temperature".'
    assert findings(run("lint rules.spa", USES_ALL + "\n" + more)) == [
        "no query uses the field `spare`",
        "no query reads the table `idle`",
        'the topic rule `never` is never used: "home/<room>/temperature" comes first, and fits too',
    ]
    sample = "x,topic=home/a/temperature login,usr=a logout,usr=a access,usr=a"
    assert "has the field `user`" in " ".join(findings(run("lint rules.spa", USES_ALL, sample)))


def test_tests_run_with_the_files_fields_topics_and_tables(run):
    events = 'message{time: 0, topic: "home/a/temperature"}, login{user: "KIM"}, access{user: "Kim"}'
    assert run("test rules.spa", f'{USES_ALL}\ntest q "staff": [{events}] gives 1.').code == 0


def test_the_shell_completes_the_names_and_keeps_a_path_relative_to_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site").mkdir()
    Path("site/staff.csv").write_text("user,team\nkim,ops\n")
    empty, trace = Workspace({}), Trace(ReadOptions())
    workspace = empty.changed(*empty.read(RuleSource("site/rules.spa", RULES), Path("site")))
    assert workspace.file_text(Path("site")).strip() == RULES.strip()
    assert '"site/staff.csv"' in workspace.file_text(Path())

    def offered(text):
        return [each.text for each in completions(text, workspace, trace)[1]]

    assert offered("[rea") == ["reading"]
    assert offered("[a] by ") == ["room", "who"]
    assert offered("[a{who: in s") == offered("[a{x: X}], {lookup(s") == ["staff", "signed_in"]
    assert offered("field h: ho") == ["hour("]
    assert corrected("[reading{who: in staff}] by room", workspace, trace)[1] == []
    assert workspace.with_query(Asked("count", "[a{who: in signed_in}]")).queries[-1].name == "query"
