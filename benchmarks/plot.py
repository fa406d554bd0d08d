"""One bar for each figure that has a target: how far it is ahead of it or behind, on a log scale."""

import math
from html import escape

from benchmarks.figures import TIMES, Figure

ROW, TOP, WIDTH = 20, 52, 980
LABELS_END, TARGET_X, DOUBLING = 500, 640, 60
LEAST, MOST = -2, 3
"""The ends of the axis, in doublings."""
MET, MISSED, INK, GRID = "#2b7bba", "#d1495b", "#24292f", "#d8dee4"


def margins_svg(groups: dict[str, list[Figure]]) -> str:
    rows, y = [], TOP
    for heading, figures in groups.items():
        rows.append(_text(12, y + 20, heading, 'font-weight="bold"'))
        y += ROW + 8
        for figure in figures:
            if figure.margin is not None:
                rows += _bar(figure, figure.margin, y)
                y += ROW
    axis = [_text(TARGET_X + 30, 20, "Times better than the target", 'text-anchor="middle"')]
    for step in range(LEAST, MOST + 1):
        x, name = TARGET_X + step * DOUBLING, f"{2.0**step:g}{TIMES}" if step else "target"
        axis.append(f'<path d="M{x} {TOP}V{y + 4}" stroke="{GRID if step else INK}"/>')
        axis.append(_text(x, TOP - 8, name, 'text-anchor="middle"'))
    frame = (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y + 14}" role="img" '
        f'font-family="Helvetica, Arial, sans-serif" font-size="12" fill="{INK}">'
    )
    background = '<rect width="100%" height="100%" fill="#fff"/>'
    return "\n".join(
        [frame, "<title>Each figure beside its target</title>", background, *axis, *rows, "</svg>\n"]
    )


def _bar(figure: Figure, margin: float, y: int) -> list[str]:
    end = TARGET_X + DOUBLING * math.log2(min(max(margin, 2.0**LEAST), 2.0**MOST))
    left, width, colour = min(end, TARGET_X), max(abs(end - TARGET_X), 1), MISSED if figure.missed else MET
    return [
        _text(LABELS_END, y + 13, figure.label.replace("`", ""), 'text-anchor="end"'),
        f'<rect x="{left:.0f}" y="{y + 2}" width="{width:.0f}" height="{ROW - 5}" fill="{colour}"/>',
        _text(TARGET_X + MOST * DOUBLING + 12, y + 13, f"{figure.result} ({figure.target})"),
    ]


def _text(x: int, y: int, text: str, attributes: str = "") -> str:
    return f'<text x="{x}" y="{y}" {attributes}>{escape(text)}</text>'
