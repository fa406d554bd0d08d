"""Networks as DOT, Mermaid and SVG. Whatever the rules spell stays text in each."""

import shutil
import subprocess
from collections.abc import Sequence

from spa.errors import UsageError
from spa.tools.graph.networks import Network, NetworkArc
from spa.wording import escaped

LAYOUT_SECONDS = 60
DOT_STYLES = {
    "event": "",
    "gap": ', color="#888888", fontcolor="#666666"',
    "silent": ", style=dashed",
    "call": ', penwidth=2, color="#1f5fa8", fontcolor="#1f5fa8"',
}
MERMAID_ARROWS = {"event": "-->", "gap": "-->", "silent": "-.->", "call": "==>"}


def as_dot(networks: Sequence[Network]) -> str:
    font = 'fontname="Helvetica", fontsize=11'
    lines = [
        "digraph pattern {",
        f"  graph [rankdir=LR, compound=true, {font}];",
        f"  node [shape=circle, {font}];",
        f"  edge [{font}];",
    ]
    for number, network in enumerate(networks):
        body = [f"start{number} [shape=point];", f"start{number} -> {_node(number, 0)};"]
        for state in range(network.size):
            shape = ", shape=doublecircle" * (state in network.accepting)
            body.append(f'{_node(number, state)} [label="{_state_label(network, state)}"{shape}];')
        for arc, labels in _bundled(network):
            label = "\\n".join(map(_dot_text, labels))
            ends = f"{_node(number, arc.source)} -> {_node(number, arc.target)}"
            body.append(f'{ends} [label="{label}"{DOT_STYLES[arc.kind]}];')
        if len(networks) > 1:
            heading = [f'label="{_dot_text(network.title)}";', 'color="#bbbbbb";']
            body = [f"subgraph cluster{number} {{", *(f"  {line}" for line in (*heading, *body)), "}"]
        lines += [f"  {line}" for line in body]
    for number, source, callee in _links(networks):
        style = f'lhead=cluster{callee}, style=dotted, color="#1f5fa8", constraint=false'
        lines.append(f"  {_node(number, source)} -> start{callee} [{style}];")
    return "\n".join([*lines, "}"])


def as_mermaid(networks: Sequence[Network]) -> str:
    lines = ["flowchart LR"]
    for number, network in enumerate(networks):
        body = [f"start{number}([start]) --> {_node(number, 0)}"]
        for state in range(network.size):
            depth = 3 if state in network.accepting else 2
            body.append(f'{_node(number, state)}{"(" * depth}"{_state_label(network, state)}"{")" * depth}')
        for arc, labels in _bundled(network):
            arrow = f'{MERMAID_ARROWS[arc.kind]}|"{"<br>".join(map(_mermaid_text, labels))}"|'
            body.append(f"{_node(number, arc.source)} {arrow} {_node(number, arc.target)}")
        if len(networks) > 1:
            heading = f'subgraph network{number}["{_mermaid_text(network.title)}"]'
            body = [heading, *(f"  {line}" for line in body), "end"]
        lines += [f"  {line}" for line in body]
    lines += [f"  {_node(number, source)} -.- start{callee}" for number, source, callee in _links(networks)]
    return "\n".join(lines)


def as_svg(networks: Sequence[Network]) -> str:
    if not (dot := shutil.which("dot")):
        raise UsageError("SVG needs Graphviz, whose `dot` is not installed; --format mermaid needs nothing")
    try:
        done = subprocess.run(
            [dot, "-Tsvg"], input=as_dot(networks).encode(), capture_output=True, timeout=LAYOUT_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise UsageError(
            f"Graphviz found no layout in {LAYOUT_SECONDS} s; draw a part of the pattern"
        ) from None
    if done.returncode:
        raise UsageError(f"Graphviz failed: {done.stderr.decode(errors='replace').strip()}")
    return done.stdout.decode().rstrip()


FORMATS = {"dot": as_dot, "mermaid": as_mermaid, "svg": as_svg}


def _node(network: int, state: int) -> str:
    return f"n{network}_{state}"


def _state_label(network: Network, state: int) -> str:
    return "..." if state in network.unexplored else str(state)


def _bundled(network: Network) -> list[tuple[NetworkArc, list[str]]]:
    """Arcs of one kind between the same states are drawn as one."""
    bundles: dict[NetworkArc, list[str]] = {}
    for arc in network.arcs:
        label = f"gap: {arc.label}" if arc.kind == "gap" else arc.label
        bundles.setdefault(arc._replace(label="", callees=()), []).append(label)
    return list(bundles.items())


def _links(networks: Sequence[Network]) -> list[tuple[int, int, int]]:
    """One from each network to each other that it calls."""
    links: dict[tuple[int, int], int] = {}
    for number, network in enumerate(networks):
        for arc in network.arcs:
            for callee in set(arc.callees) - {number}:
                links.setdefault((number, callee), arc.source)
    return [(number, source, callee) for (number, callee), source in links.items()]


def _dot_text(text: str) -> str:
    # Graphviz reads entities, and escapes such as \N, inside a quoted label.
    return escaped(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")


def _mermaid_text(text: str) -> str:
    # Mermaid reads HTML, Markdown and `fa:` icons inside a quoted label.
    return "".join(c if c.isalnum() or c in " ,=/?!" else f"#{ord(c)};" for c in escaped(text))
