"""Rule files as people save and type them: read alike, or refused with the cause."""

import pytest

import spa

RULES = """% Logins
line failed: "wrong password for <user>".
match twice: [failed] -> [failed{user: "josé", n: >= 1.5, m: in [a, b]}], {1 = 1, 2 > 1}
  by host within 1m.
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["", "\x1a"])
def test_encodings(tmp_path, encoding, end):
    (tmp_path / "r.spa").write_bytes((RULES.replace("\n", "\r\n") + end).encode(encoding))
    event = {"type": "failed", "time": 1, "host": "h", "user": "josé", "n": 2, "m": "a"}
    assert len(spa.load(tmp_path / "r.spa").monitor().feed_many([event, event])) == 1


@pytest.mark.parametrize(
    ("right", "typed", "cause"),
    [
        ("% Logins", "```prolog", "Markdown fence"),
        ("% Logins", "~~~", "Markdown fence"),
        ("% Logins", "// Logins", "a comment begins with"),
        ("% Logins", "-- Logins", "a comment begins with"),
        ("% Logins", "{\\rtf1", "rich text"),
        ("\n", "\n> ", "quotation"),
        ("\n", "\n2 ", "line number"),
        ("[failed]", "[failed\u200b]", "zero width space"),
        ("->", "\u2192", "write `->`"),
        ("->", "\u2013>", "en dash"),
        ("->", "-->", "write `->`"),
        ("->", "=>", "`->` means later"),
        ("->", "-&gt;", "HTML entity"),
        (">=", "\u2265", "write `>=`"),
        (">=", "=>", "write `>=`"),
        ("twice:", "twice\uff1a", "write `:`"),
        ('"josé"', "\u201ejosé\u201c", "curly quote"),
        ('"josé"', "/api", "in quotes"),
        ('"josé"', "~ /a/", "a regex stands in quotes"),
        ("match", "MATCH", "lower case"),
        ("by", "BY", "lower case"),
        ("\n  by", " group by", "`by` alone"),
        ("1, 2", "1 && 2", "`,` joins conditions"),
        ("1 = 1", "1 <> 2", "write `!=`"),
        ("1.5", "1,5", "decimal point"),
        ("1.5", "15%", "`%` begins a comment"),
        ("a, b]", "a, b,]", "remove the comma"),
        ("user:", "user-name:", "quote a name"),
        ('>".', '>";', "ends in a full stop"),
    ],
)
def test_refusals_name_the_cause(right, typed, cause):
    with pytest.raises(spa.RuleError) as caught:
        spa.compile(RULES.replace(right, typed))
    assert cause in str(caught.value)


@pytest.mark.parametrize("end", ["\u2028", "\u2029", "\x85"])
@pytest.mark.parametrize("last", ["", "\n"])
def test_unicode_s_line_ends_end_comments_and_count_as_lines(tmp_path, end, last):
    (path := tmp_path / "r.spa").write_text(RULES.replace("\n", end) + last)
    assert spa.load(path).queries == ("twice",)
    with pytest.raises(spa.RuleError, match=":3:10: "):
        spa.compile(f"% One{end}% Two{end}match m: ].{last}")


def test_a_stray_line_separator_is_text_but_hides_no_statement():
    rules = spa.compile('% a\u2028note\n\n\n% more\u2028p => [a{v: "x\u2028y"}].\n% last\u2028match m: p.\n')
    assert rules.monitor().feed({"type": "a", "v": "x\u2028y"})


def test_a_check_of_a_history_takes_jepsen_s_names():
    assert spa.compile("check c: isolated(list-append, snapshot-isolation).")


@pytest.mark.parametrize("word", ["nil", "None"])
def test_another_language_s_null_as_a_first_state_is_pointed_out(word, caplog):
    spa.compile(f"use models. check c: linearizable(register({word})).")
    assert f"`{word}`" in caplog.text and "rite null" in caplog.text
