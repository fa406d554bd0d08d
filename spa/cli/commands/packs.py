"""`spa packs`"""

import argparse
import sys
from itertools import takewhile
from pathlib import Path
from textwrap import wrap
from typing import Any

from spa.cli.running import print_json
from spa.cli.terminal import Palette, columns, show
from spa.language import load, packs_folder

EXAMPLES = """
spa packs
spa packs --json
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print JSON Lines, with each pack's file and sample"
    )


def run(args: argparse.Namespace) -> int:
    packs = [_pack(path) for path in sorted(packs_folder().glob("*.spa"))]
    if args.json or not sys.stdout.isatty():
        print_json(packs)
        return 0
    paint = Palette(sys.stdout)
    for pack in packs:
        about = wrap(pack["description"], columns() - 2, initial_indent="  ", subsequent_indent="  ")
        queries = wrap(", ".join(pack["queries"]), columns() - 2, initial_indent="  ", subsequent_indent="  ")
        show([paint(pack["pack"], "bold"), *map(paint, about), *(paint(line, "dim") for line in queries)])
    return 0


def _pack(path: Path) -> dict[str, Any]:
    """A pack is described by the first paragraph of the comment that opens it."""
    lines = path.read_text("utf-8").splitlines()
    comment = takewhile(lambda line: line.startswith(("%", "#")) and line.strip("%# "), lines)
    return {
        "pack": path.stem,
        "description": " ".join(line.lstrip("%# ") for line in comment),
        "queries": [query.name for query in load(path).queries],
        "file": str(path),
        "sample": next(map(str, sorted(path.parent.glob(f"samples/{path.stem}.*"))), None),
    }
