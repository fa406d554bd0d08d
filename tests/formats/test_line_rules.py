import random
import re

import pytest

from spa.language.lines import LineRule, LineRules


def fields(text, message, is_regex=False):
    found = LineRules([LineRule("x", text, is_regex)]).match(message)
    return found and found[1]


@pytest.mark.parametrize(
    ("template", "message", "wanted"),
    [
        ("a <x> b", "a  1\tb  ", {"x": "1"}),
        ("a <x>", "a 1 2", None),
        ("a\ud800 <x>", "b 1", None),
        ("a\xa0<x>\xa0b\xa0c", "a 1 b\xa0c", {"x": "1"}),
        ("a <x:text> from <ip>", "a u from 1 from 2", {"x": "u from 1", "ip": "2"}),
        ("<n:int>/<f:float>", "-3/1.5e1", {"n": -3, "f": 15.0}),
        ("a <n:int>", "a " + "9" * 30, {"n": "9" * 30}),
        ("a (<_>) [b]", "a (x y) [b]", {}),
        ("a <x:text>", "a", {"x": ""}),
        ("failed <x>", "failed here\n\tat Main.run", {"x": "here"}),
    ],
)
def test_templates(template, message, wanted):
    assert fields(template, message) == wanted


def test_a_regex_is_found_anywhere():
    assert fields(r"id=(?P<id>\d+)(?P<rest>!)?", "a id=7 b", True) == {"id": "7"}


@pytest.mark.parametrize(
    ("text", "is_regex", "cause"),
    [
        ("<a> <a>", False, "twice"),
        ("<a:date>", False, "unknown kind"),
        ("<type>", False, "`type`"),
        ("(a", True, "missing )"),
    ],
)
def test_wrong_rules(text, is_regex, cause):
    with pytest.raises(ValueError, match=re.escape(cause)):
        LineRule("x", text, is_regex)


def test_every_way_of_matching_agrees_with_trying_each_rule_on_re2():
    chance, matched = random.Random(2), 0
    parts = ["a", "b", "ab", " ", " ", " ", "=", "<_>", "<w#>", "<t#:text>", "<n#:int>", "<f#:float>"]
    for _ in range(300):
        texts = [
            "".join(
                part.replace("#", str(n))
                for n, part in enumerate(chance.choices(parts, k=chance.randint(1, 5)))
            )
            for _ in range(chance.choice([1, 3, 12]))
        ]
        texts = [chance.choice(["", "a ", "b "]) + text for text in texts]
        rules = LineRules([LineRule(f"r{n}", text, False) for n, text in enumerate(texts)])
        plain = [LineRule(rule.name, rule.text, False) for rule in rules.rules]
        for rule in plain:
            rule._backtracking_length = -1
        for _ in range(40):
            pieces = re.split("(<.*?>| )", chance.choice(texts))
            words = ["a", "b", " ", "  ", "\t", "=", "1", "é", "a b", ""]
            words += ["-7", "+2", "-", ".5e1", "1.", "1e", "1e999", "9" * 19, "nan"]
            message = "".join(
                chance.choice(words) if piece[:1] == "<" or chance.random() < 0.1 else piece
                for piece in pieces
            )
            tried = ((rule.name, rule.captures(message.rstrip(" \t"))) for rule in plain)
            name, captured = next((found for found in tried if found[1] is not None), ("line", {}))
            event = {"type": "line", "message": message}
            rules.apply([event])
            assert repr(event) == repr({"type": name, "message": message, **captured}), texts
            matched += name != "line"
    assert matched > 1000
