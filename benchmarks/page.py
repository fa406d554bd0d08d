"""Keeps each case's latest figures, and writes the tables and the plot of the performance page from them."""

import json
import os
import platform
import re
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from benchmarks.catalogue import Suite
from benchmarks.figures import Figure
from benchmarks.plot import margins_svg

BEGIN, END = "<!-- Written by `python -m benchmarks`. -->", "<!-- End of the written part. -->"


def machine() -> str:
    cpus = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpus.read_text()) if cpus.exists() else None
    return (
        f"{os.cpu_count()} cores of {model[1] if model else platform.processor()} ({platform.machine()}), "
        f"{platform.system()}, {platform.python_implementation()} {platform.python_version()}"
    )


class Page:
    def __init__(self, checkout: Path, suites: list[Suite]) -> None:
        self._suites = suites
        self._store = checkout / "benchmarks" / "results.json"
        self._text = checkout / "docs" / "performance.md"

    def record(self, case: str, figures: list[Figure]) -> None:
        """Replace one case's rows, and leave the others as they were measured."""
        stored = json.loads(self._store.read_text(encoding="utf-8")) if self._store.exists() else {}
        stored[case] = {
            "date": datetime.now(UTC).date().isoformat(),
            "machine": machine(),
            "figures": [figure._replace(value=round(figure.value, 4))._asdict() for figure in figures],
        }
        results = {name: stored[name] for suite in self._suites for name in suite.cases if name in stored}
        self._store.write_text(json.dumps(results, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
        self._write(results)

    def _write(self, results: dict[str, Any]) -> None:
        plot = self._text.with_suffix(".svg")
        lines = [f"![Each figure beside its target]({plot.name})", ""]
        groups = {}
        for suite in self._suites:
            measured = {name: results[name] for name in suite.cases if name in results}
            rows = [(name, Figure(**row)) for name, result in measured.items() for row in result["figures"]]
            if rows:
                groups[suite.heading] = [figure for _, figure in rows]
                runs = sorted({f"{result['date']} on {result['machine']}" for result in measured.values()})
                lines += [
                    f"## {suite.heading}",
                    "",
                    *([suite.introduction, ""] if suite.introduction else []),
                ]
                lines += [*_table(rows), "", f"`python -m benchmarks {suite.name}`, {'; '.join(runs)}.", ""]
        before, _, rest = self._text.read_text(encoding="utf-8").partition(BEGIN)
        after = rest.partition(END)[2]
        self._text.write_text("\n".join([before + BEGIN, "", *lines, END + after]), encoding="utf-8")
        plot.write_text(margins_svg(groups), encoding="utf-8")


def _table(rows: list[tuple[str, Figure]]) -> list[str]:
    lines = ["| Figure | Result | Target | Measured | Case |", "|---|--:|---|---|---|"]
    for name, figure in rows:
        target = f"{figure.target}, **missed**" if figure.missed else figure.target
        cells = (figure.label, f"**{figure.result}**", target, figure.detail, f"`{name.partition('.')[2]}`")
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return lines
