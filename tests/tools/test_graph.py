import re
import shutil
from itertools import product
from random import Random
from xml.etree import ElementTree

import pytest

from spa.language import compile_query, load, packs_folder
from spa.tools.graph.networks import networks_of
from tests.tools.patterns import checker, regular

HOSTILE = r'["x\"]; evil [label=\"<script>&lt;\\N\u001b[2J\u009b` fa:fa-car |"]'
needs_graphviz = pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not installed")


def networks(pattern, *imports):
    return networks_of(compile_query("check", pattern, imports).queries[0])


def runs_through(network, word):
    states = {0}
    for kind in word:
        states = {arc.target for arc in network.arcs if arc.source in states and arc.label in (kind, "_")}
    return bool(states & network.accepting)


@pytest.mark.parametrize("seed", range(15))
def test_the_drawn_automaton_accepts_what_check_does(seed):
    pattern = regular(Random(seed), event=lambda random: random.choice("aab_"))
    [network], accepts = networks(pattern), checker(pattern)
    for word in (word for length in range(5) for word in product("ab", repeat=length)):
        assert runs_through(network, word) == accepts([{"type": kind} for kind in word]), (pattern, word)


def test_arcs_are_in_the_words_of_the_rules():
    [network] = networks("[a{x: X}], {X > 2}, no([b], 5s), span([c]) -> [d] within 1m")
    labels = {(arc.kind, arc.label) for arc in network.arcs}
    assert {("event", "a{x: X}"), ("silent", "{X > 2}"), ("gap", "not b"), ("silent", "after 5s")} <= labels
    assert {("event", "d within 1m"), ("gap", "_")} <= labels
    assert not any("$" in label for _, label in labels)


def test_recursive_rules_are_linked_networks(spa_cli, tmp_path):
    (tmp_path / "r.spa").write_text("sum => sum, [plus], atom ; atom.\natom => [n] ; [l], sum, [r].\n")
    top, *others = networks("sum", tmp_path / "r.spa")
    assert [network.title for network in others] == ["sum", "atom"]
    assert [(arc.kind, arc.callees) for arc in top.arcs] == [("call", (1,))]
    assert {arc.callees for arc in others[1].arcs} == {(), (1,)}
    assert spa_cli("graph", "-r", "r.spa", "sum").out.count("subgraph cluster") == 3
    assert spa_cli("graph", "-r", "r.spa", "sum", "--format", "mermaid").out.count("subgraph") == 3


@pytest.mark.parametrize("path", sorted(packs_folder().glob("**/*.spa")), ids=lambda path: path.stem)
def test_every_shipped_query_is_drawn_whole(path):
    built_in = ("set_full", "total_queue")  # These have no automaton.
    for query in (each for each in load(path).queries if each.name not in built_in):
        for network in networks_of(query):
            assert network.arcs
            assert not network.unexplored
            assert not any("$" in re.sub(r'"(\\.|[^"])*("|$)', "", arc.label) for arc in network.arcs)


def test_a_huge_automaton_is_cut_short(spa_cli, monkeypatch):
    monkeypatch.setattr("spa.tools.graph.networks.MOST_STATES", 20)
    call = spa_cli("graph", "shuffle([a]{20}, shuffle([b]{20}, [c]{20}))")
    assert (call.code, 'label="..."' in call.out) == (0, True)
    assert "too large" in call.err


@needs_graphviz
def test_text_stays_text_in_svg(spa_cli):
    root = ElementTree.fromstring(spa_cli("graph", HOSTILE, "--format", "svg").out)
    texts = [element.text for element in root.findall(".//{*}text")]
    assert sorted(texts) == [HOSTILE[1:-1].replace(r"\u009b", r"\x9b"), "0", "1"]
    assert not root.findall(".//{*}script")


def test_text_stays_text_in_mermaid(spa_cli):
    out = spa_cli("graph", HOSTILE, "--format", "mermaid").out
    [label] = re.findall(r'-->\|"(.*)"\|', out)
    assert re.fullmatch(r"(#\d+;|[\w ,=/?!])*", label)
    assert "<script>&lt;" in re.sub(r"#(\d+);", lambda found: chr(int(found[1])), label)


@pytest.mark.parametrize("check", ["set_full", "total_queue", "isolated(list_append, serializable)"])
def test_a_built_in_check_has_no_automaton(spa_cli, check):
    call = spa_cli("graph", "-r", "models", check)
    assert (call.code, call.out) == (2, "")
    assert f"`{check}` is a built-in check of a history, and has no automaton" in call.err


def test_svg_without_graphviz(spa_cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    call = spa_cli("graph", "[a]", "--format", "svg")
    assert call.code == 2
    assert "Graphviz" in call.err
