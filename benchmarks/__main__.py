"""Run the benchmark, and write its figures to docs/performance.md.

Exits with 1 if a target is missed at full scale, and with 2 if a contender fails or finds other matches.
"""

import argparse
import compileall
import importlib.util
import signal
import sys
import time
from pathlib import Path

from benchmarks.catalogue import all_suites
from benchmarks.figures import Figure
from benchmarks.harness import CHECKOUT, Bench, CommandsShown, Failed, Skipped
from benchmarks.page import Page


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="SUITE[.CASE]", help="what to run (default: everything)")
    add("--list", action="store_true", help="name the cases, and run nothing")
    add("--commands", action="store_true", help="make the workloads and print the commands, to profile them")
    add("--scale", type=float, default=1, help="multiply the workloads' sizes; only a run at 1 is saved")
    add(
        "--rounds",
        type=int,
        default=3,
        help="runs of each contender, of which the fastest counts (default: 3)",
    )
    add("--no-save", action="store_true", help="leave docs/performance.md as it is")
    add("--folder", type=Path, default=CHECKOUT / ".workloads", help="where workloads are kept between runs")
    return parser


def show(figure: Figure) -> None:
    print(f"  {figure.result:>10}  {figure.target:<12} {figure.outcome:<6}  {figure.label}")
    print(f"{'':35}{figure.detail}", flush=True)


def compile_package() -> None:
    """As pip does on installing. A checkout has no bytecode where Python is told to write none."""
    package = importlib.util.find_spec("spa")
    if package is None or package.origin is None:
        parser().error("spa is not installed in this environment; run `pip install -e .`")
    compileall.compile_dir(Path(package.origin).parent, quiet=2)


def main() -> int:
    options = parser().parse_args()
    if options.scale <= 0 or options.rounds < 1:
        parser().error("--scale and --rounds must be above 0")
    suites = all_suites()
    cases = {name: case for suite in suites for name, case in suite.cases.items()}
    for name in options.names:
        if name not in cases and name not in (suite.name for suite in suites):
            parser().error(f"there is no suite or case {name}; there are: {', '.join(cases)}")
    chosen = [
        name for name in cases if not options.names or {name, name.partition(".")[0]} & set(options.names)
    ]
    if options.list:
        print("\n".join(chosen))
        return 0

    compile_package()
    bench = Bench(options.folder.resolve(), options.scale, options.rounds, options.commands)
    page = (
        Page(CHECKOUT, suites) if options.scale == 1 and not (options.no_save or options.commands) else None
    )
    started, failed, missed = time.monotonic(), [], []
    for name in chosen:
        print(f"# {name} (at {time.monotonic() - started:.0f} s)", flush=True)
        figures = []
        try:
            for figure in cases[name](bench):
                show(figure)
                figures.append(figure)
        except CommandsShown:
            continue
        except Skipped as reason:
            print(f"  skipped: {reason}")
            continue
        except Failed as reason:
            print(f"  FAILED: {reason}")
            failed.append(name)
            figures = []  # the page must not go on showing figures that no longer hold
        if any(figure.missed for figure in figures):
            missed.append(name)
        if page:
            page.record(name, figures)
    if not options.commands:
        print(f"Took {time.monotonic() - started:.0f} s.", end=" ")
        print(f"Missed: {', '.join(missed) or 'none'}. Failed: {', '.join(failed) or 'none'}.")
    return 2 if failed else 1 if missed and options.scale == 1 else 0


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that a running contender is stopped too
    sys.exit(main())
