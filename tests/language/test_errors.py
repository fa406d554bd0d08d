"""Wrong rules are refused with the place, the cause and, where there is one, the cure."""

from unittest.mock import patch

import pytest

from spa.automata import running
from spa.errors import RuleError
from spa.language import compile_query, compile_text, load
from tests.language.examples import fed, refusal

MARK = "§"
"""Stands in a case just before the place that the error must name."""


def faults(*rows):
    return pytest.mark.parametrize(("marked", "said"), rows, ids=[row[0][:70] for row in rows])


def assert_refused(marked, said):
    before = marked.partition(MARK)[0].split("\n")
    with pytest.raises(RuleError) as caught:
        compile_text(marked.replace(MARK, ""))
    first = str(caught.value).partition("\n")[0]
    assert first.startswith(f"<rules>:{len(before)}:{len(before[-1]) + 1}: ") and said in first, first


@faults(
    ('match q: [a{u: §"bob}].', 'no closing "'),
    ("match q: [a{u: §\u201cbob\u201d}].", "curly quote"),
    ("match q: [a] §& [b].", "'&' has no meaning"),
    ("match q: §$gap.", "`$` has no meaning"),
    ("match q: [a] within §5min.", "ends in ms, s, m, h or d"),
    ("match q: [a{n: §1e999}].", "too large"),
    ('match q: [§"\\ud800"].', "surrogate"),
    ("match q: [a, b§.", "expected `,`, `;` or `]`"),
    ("match q: ([a], [b]§.", "`)`"),
    ("match q: [a] §[b].", "expected an operator"),
    ("match q: [a] -> §.", "expected a pattern"),
    ("match q: [a]§", "the text ends"),
    ("match p: [a]§\nmatch q: [b].", "full stop"),
    ("match q: [user§.login].", 'as in "user.login"'),
    ("match q: [a{§u = 1}].", "[a{x: 1}]"),
    ("match q: [a{§u == 1}].", "[a{x: 1}]"),
    ("match q: [a] §where u > 1.", "[a{x: > 1}]"),
    ("match q: [a{n: N}], {N =§= 1}.", "one `=` compares"),
    ("match q: [a{u: §not root}].", "write `not f: Test`"),
    ("match q: [a{u: != §not}].", 'the text is "not"'),
    ("match q: [a] §| [b].", "`;` means either"),
    ("match q: [a §or b].", "`;` means either"),
    ("match q: [a] §then [b].", "`->` means later"),
    ("match q: [a] having count() > 1 §and sum(n) > 1.", "`,` joins conditions"),
    ("match q: [a] within 5 §minutes.", "30s, 5m"),
    ("match q: [a]§{u: 1}.", "inside the square brackets"),
    ("match q: [a{n: N}]{§N > 1}.", "a guard follows a comma"),
    ("match q: [a]{3,§2}.", "{2,3}"),
    ("match q: [a]{§1.5}.", "whole number"),
    ("§mtach q: [a].", "did you mean `match`?"),
    ("match§: [a].", "`match my_name: ...`"),
    ("match q §[a].", "`:` after the name"),
    ("[a], [b]§.", "a query begins `match NAME:`"),
    ("§[a] => [b].", "a rule's head is a name"),
)
def test_syntax(marked, said):
    assert_refused(marked, said)


@faults(
    ("match q: §login.", "did you mean the event `[login]`?"),
    ("visit => [a].\nmatch q: §vist*.", "did you mean `visit`"),
    ("p => [a], §tims(3, [b]).\nmatch q: p.", "did you mean `times`"),
    ("class bad: a. match q: §bad.", "`[bad]`"),
    (
        "match q: §number([a], [b], N).",
        "takes 2 arguments, not 3; a sequence inside a call needs parentheses",
    ),
    ("match q: §Login.", "starts with a capital"),
    ('match q: §"login".', "events stand in brackets"),
    ("match q: §not [a].", "not a pattern"),
    ("match q: [§a*].", "operators go outside the brackets"),
    ("match q: §no([a], 5s).", "write `[order], no([pay], 10m)`"),
    ("match q: [a] -> §no([b], 5s).", "straight after `->`"),
    ("quiet => §no([b], 5s). match q: [a] -> quiet.", "straight after `->`"),
    ("match q: [a], §no(b, 5s).", "one event pattern in brackets"),
    ("match q: [a], §no([b], soon).", "takes a number"),
    ("match q: [a{u: §U}], no_prior([b{u: U}], 5s).", "use `by` to join"),
    ("match q: [a], {§X > 1}.", "nothing can bind it"),
    ("match q: [a{n: > §Limit}].", "`Limit` is compared"),
    ("match q: [a{u: U}], {§lowr(U) = x}.", "did you mean `lower`?"),
    ("match q: [a{u: U}], {§is_vip(U)}.", "--plugin"),
    ("match q: [a{u: U}], {§len(U, U) > 1}.", "takes 1 argument"),
    ("match q: [a{u: U}], {§U + 1}.", "expected a condition"),
    ('match q: [a{u: ~ §"("}].', "regex is wrong"),
    ('match q: [a{u: in §"root"}].', "use `contains` or `~`"),
    ('match q: [a{ip: in cidr(§"10.0.0/8x")}].', "expected a network"),
    ("match q: [a], §linearizable([]).", "the whole pattern of a `check`"),
    ("§p => r, [a]. r => p. match q: p.", "`p` rewrites on and on"),
)
def test_patterns(marked, said):
    assert_refused(marked, said)


@faults(
    ("match q: [a] §witin 5s.", "did you mean `within`?"),
    ("match q: [a] §every 5s.", "no meaning for `match`"),
    ("count q: [a] §cooldown 5s.", "no meaning for `count`"),
    ("check q: [a] §overlapping.", "no meaning for `check`"),
    ("check q: linearizable([]) §resume.", "no meaning for `linearizable`"),
    ("match q: [a] by u §by h.", "given twice"),
    ("count q: [a] §every 0s.", "above 0"),
    ("match q: [a] within §40000d.", "at most 100 years"),
    ("match q: [a] over §[a, b].", "such as [a ; b]"),
    ("match q: [a] say §hello.", "in quotes"),
    ("match q: [a] having §distnct(u) > 1.", "did you mean `distinct`?"),
    ("match q: [a] having §count > 1.", "`count()`"),
    ("match q: [a] having §sum() > 1.", "a variable or a field"),
    ("match q: [a] having sum(§Bytes) > 1.", 'for a field write "Bytes"'),
    ("match q: [a] having §N > 1.", "not a variable of the pattern"),
    ("match q: [a] emit e{u: §U}.", "not a variable of the pattern"),
    ("match q: [a] emit e{§time: 1}.", "other than `type` and `time`"),
    ("match §p: [a] emit b. match q: [b] emit a.", "p -> q -> p"),
    ("match q: [a].\ncount §q: [b].", "already stands on line 1"),
    ("class c: a.\nclass §c: b.", "already defined on line 1"),
    ("class §c: d. class d: c.", "c -> d -> c"),
    ('line a: §"<n:integer>".', "int"),
    ('line a: §re"(?P<n>".', "missing )"),
    ("use §sshd.", "did you mean `ssh`?"),
    ('match logins: [a]. test §login "t": [a] gives 1.', "did you mean `logins`?"),
    ('check q: [a]. test q "t": [a] gives §1.', "valid"),
)
def test_clauses_and_statements(marked, said):
    assert_refused(marked, said)


def test_the_line_is_shown_with_the_fault_underlined():
    assert refusal("% visits\r\nmatch q:\t[a], vist.").split("\n")[1:] == [
        "  match q: [a], vist.",
        "                ^^^^",
    ]


def test_an_excerpt_is_short_and_cannot_steer_a_terminal():
    said = refusal(f'match q: [a{{t: "\x1b[2J{"x" * 30}"}}], vist, {"[a], " * 500}[a].')
    assert "\x1b" not in said and max(map(len, said.split("\n"))) < 110


def test_each_wrong_statement_is_reported_up_to_twenty():
    said = refusal("".join(f"match q{n}: [a.\n" for n in range(25)) + "match fine: [a].").split("\n")
    assert [line.split(":")[1] for line in said[:-1:3]] == [str(n) for n in range(1, 21)]
    assert said[-1] == "and 5 more"


def test_a_fault_in_an_import_names_that_file(tmp_path):
    (tmp_path / "common.spa").write_text("\nvisit => [a], vist.")
    (tmp_path / "site.spa").write_text('use "common.spa". match q: visit.')
    with pytest.raises(RuleError, match=r"common\.spa:2:15: there is no rule `vist`"):
        load(tmp_path / "site.spa")


def test_a_pattern_from_the_command_line_has_a_place_too():
    with pytest.raises(RuleError, match=r"^<pattern>:1:8: there is no rule `b`"):
        compile_query("match", "[a] -> b")


def test_a_fault_while_running_names_the_event_or_costs_one_key():
    rules, trace = "up(N) => up(N+1) ; {N < 0}. [a{n: N}], up(N) ; [b] by k", "a,k=1,n=0 b,k=2"
    with patch.object(running, "MAX_PASSAGES", 1000):
        assert refusal(rules, trace).endswith("while reading trace:1")
        engine, (notice, match) = fed(rules, trace, tolerant=True)
    assert (notice["code"], match["key"], engine.exit_code) == ("rule_error", {"k": 2}, 3)
