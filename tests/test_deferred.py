"""The stand-ins behave as `typing.NamedTuple` and `re.compile` do."""

import pickle
import re
import sys
import typing

import pytest

from spa import deferred
from spa.language import load, load_imports, packs_folder


def defined(base):
    class Point(base):
        """A place."""

        x: int
        count: int = 2

        def doubled(self):
            return self._replace(x=2 * self.x)

    class Named(Point):
        pass

    return Point, Named


@pytest.mark.parametrize(
    "use",
    [
        lambda point, _: (point(1), point(count=3, x=1), point(1, 5).count, hash(point(1))),
        lambda point, _: (point(3).doubled(), point(1)._asdict(), point.__doc__),
        lambda point, _: (point._fields, point._field_defaults, point.__annotations__, point.__match_args__),
        lambda point, named: (named(1), point(2), named(3).doubled()),
    ],
)
def test_a_named_tuple_gives_the_same(use):
    assert repr(use(*defined(deferred.NamedTuple))) == repr(use(*defined(typing.NamedTuple)))


@pytest.mark.parametrize(
    "misuse",
    [
        lambda point: point(),
        lambda point: point(1, 2, 3),
        lambda point: point(1, y=2),
        lambda point: point(1)._replace(y=2),
        lambda point: setattr(point(1), "x", 2),
        lambda point: setattr(point(1), "y", 2),
    ],
)
def test_a_named_tuple_refuses_the_same(misuse):
    with pytest.raises((TypeError, ValueError, AttributeError)) as wanted:
        misuse(defined(typing.NamedTuple)[0])
    with pytest.raises(wanted.type):
        misuse(defined(deferred.NamedTuple)[0])


class Pair(deferred.NamedTuple):
    left: int
    right: str


def test_a_named_tuple_is_pickled():
    assert repr(pickle.loads(pickle.dumps(Pair(1, "a")))) == "Pair(left=1, right='a')"


def test_a_regex_is_compiled_at_its_first_use():
    assert deferred.regex("a+", re.IGNORECASE).findall("Aa a") == ["Aa", "a"]
    broken = deferred.regex("(")
    with pytest.raises(re.error):
        broken.match("")


@pytest.mark.parametrize("is_used_at_once", [False, True])
def test_a_light_import_loads_the_other_module_at_its_first_use(tmp_path, monkeypatch, is_used_at_once):
    (tmp_path / "heavy.py").write_text("WEIGHT = 9")
    (tmp_path / "light.py").write_text("import heavy\n" + "heavy.WEIGHT" * is_used_at_once)
    monkeypatch.syspath_prepend(tmp_path)
    try:
        deferred.import_lightly("light", "heavy")
        assert ("heavy" in sys.modules) == is_used_at_once
        assert sys.modules["light"].heavy.WEIGHT == sys.modules["heavy"].WEIGHT == 9
    finally:
        del sys.modules["light"], sys.modules["heavy"]


def test_what_is_known_of_a_module_does_not_load_it(tmp_path, monkeypatch):
    (tmp_path / "asking.py").write_text("import absent\nNAME = absent.name()\n")
    monkeypatch.syspath_prepend(tmp_path)
    deferred.import_lightly("asking", "absent", name=lambda: "known")
    assert sys.modules.pop("asking").NAME == "known" and "absent" not in sys.modules


@pytest.mark.parametrize("pack", sorted(packs_folder().glob("*.spa")), ids=lambda path: path.stem)
def test_a_pack_that_is_imported_without_its_tests_loses_nothing_else(pack):
    def contents(program):
        grammar = program.grammar
        own = [rules for rules in grammar.rules.values() if type(rules) is list]
        places = [str(rule.at) for rules in own for rule in rules]
        return places, list(grammar.classes), list(grammar.fields), list(grammar.tables), grammar.line_types

    assert contents(load_imports([pack])) == contents(load(pack))
