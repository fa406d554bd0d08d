"""Imports flow one way, as the table in docs/architecture.md says."""

import ast
import re
from collections.abc import Iterator
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parent.parent
PACKAGES = {path.parent.name for path in ROOT.glob("spa/*/__init__.py")}


def allowed_imports() -> dict[str, set[str]]:
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = dict(re.findall(r"^\| `spa/(\w+)` \|[^|]*\|([^|]*)\|$", page, re.MULTILINE))
    allowed: dict[str, set[str]] = {}
    for package, cell in rows.items():
        given, _, withheld = cell.partition("but not")
        if given.strip() == "any":
            given = " ".join(rows.keys() - {package})
        named = set(re.findall(r"\w+", given.replace("the above", " ".join(allowed))))
        # What a package may import, its importers may too.
        allowed[package] = named.union(*(allowed.get(each, ()) for each in named)) - set(withheld.split())
    return allowed


def imported_parts(path: Path) -> Iterator[str]:
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name.split(".")[1] for name in names if name.startswith("spa."))


def test_imports_follow_the_table():
    allowed = allowed_imports()
    assert allowed.keys() == PACKAGES
    imports: dict[str, set[str]] = {}
    for path in ROOT.glob("spa/**/*.py"):
        part = path.relative_to(ROOT / "spa").parts[0].removesuffix(".py")
        imports.setdefault(part, set()).update(set(imported_parts(path)) - {part})

    # The compiled code imports no package, and any may use it.
    used = {package: imports[package] & PACKAGES - {"native"} for package in PACKAGES}
    assert {package: extra for package in PACKAGES if (extra := used[package] - allowed[package])} == {}
    TopologicalSorter(imports).prepare()  # Raises on a cycle, also one through a top-level module.
