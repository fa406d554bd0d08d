"""The options that several commands share, and the job that they describe."""

import argparse
import os
from collections.abc import Callable
from typing import Any

from spa.engine import Settings
from spa.errors import UsageError
from spa.events import Micros
from spa.formats import FORMATS
from spa.io.files.inputs import STDIN
from spa.io.job import Job, make_job
from spa.language import Program
from spa.wording import duration


def add_imports(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-r",
        "--rules",
        action="append",
        default=[],
        metavar="RULES",
        help="import the rules, classes and line rules of a file or pack (repeatable)",
    )


def add_plugins(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--plugin",
        action="append",
        default=[],
        metavar="MODULE",
        help="let guards call the functions of a Python module or .py file (repeatable)",
    )


def add_reading(parser: argparse.ArgumentParser, reads_stdin: bool = True) -> None:
    """The inputs, and how they are read. Add other positional arguments first."""
    parser.add_argument(
        "inputs",
        nargs="*",
        default=[],
        metavar="INPUT",
        help=f"a file, folder or glob, - for standard input{' (the default)' * reads_stdin}, "
        "mqtt[s]://HOST/FILTER, syslog://HOST:PORT, http://HOST:PORT/PATH or journal:",
    )
    add = parser.add_argument_group("reading").add_argument
    add("--format", choices=FORMATS, metavar="NAME", help=f"{', '.join(FORMATS)} (default: by content)")
    add("--encoding", metavar="NAME", help="the text's encoding (default: by content)")
    add("--type-field", metavar="FIELD", help="the field that holds an event's type")
    add("--time-field", metavar="FIELD", help="the field that holds an event's time")
    add(
        "--time-format",
        metavar="FORMAT",
        help="how times are spelled, as for strptime: '%%d/%%m/%%Y %%H:%%M'",
    )
    add(
        "--timezone",
        metavar="ZONE",
        help="the zone of times that name none: Europe/Oslo, +02:00 (default: UTC)",
    )
    add("--year", type=whole_number(1), metavar="N", help="the year in which dates without one start")
    add("--time", choices=("arrival",), help="take each event when it is read, and not at its own time")
    add("--sort", action="store_true", help="put the events of finished inputs in order of time")
    add("--message-field", metavar="FIELD", help="the field that line rules read (default: message)")
    add("--explode", metavar="FIELD", help="make an event of each element of this list")
    add("--columns", type=_names, metavar="A,B,...", help="the columns of a table that has no header")
    add("--decoder", metavar="MODULE:FUNCTION", help="a Python function from a payload's bytes to events")
    add("--split", choices=("words", "chars"), help="make each line a stream of tokens, typed by their text")
    add("--strict", action="store_true", help="stop at the first unreadable line")


def add_waiting(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--follow", action="store_true", help="keep reading as files grow and rotate")
    add("--timeout", type=duration_argument, metavar="D", help="stop after this long, as in 30s or 5m")
    setting: dict[str, Any] = {"action": "append", "dest": "input_option"}
    add(
        "--input-option",
        type=_input_option,
        metavar="KEY=VALUE",
        help="a key that an input has in spa.toml, as in unit=ssh or token=env:NAME (repeatable)",
        **setting,
    )
    add(
        "--retained",
        type=lambda value: ("retained", value),
        metavar="true|false",
        help="whether MQTT's retained messages are events (default: true)",
        **setting,
    )


def add_matching(parser: argparse.ArgumentParser) -> None:
    defaults = Settings()
    add = parser.add_argument_group("matching").add_argument
    add("--each", action="store_true", help="make each file a stream of its own, and do not merge them")
    add("--lateness", type=duration_argument, metavar="D", help="put events in order within this time")
    add("--expire", action="store_true", help="at the end of the input, let every open deadline pass")
    keys = f"live keys kept for each query (default: {defaults.max_keys})"
    add("--max-keys", type=whole_number(1), metavar="N", help=keys)
    attempts = f"open attempts kept for each key (default: {defaults.max_attempts})"
    add("--max-attempts", type=whole_number(1), metavar="N", help=attempts)


def add_scaling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("scaling").add_argument
    add("--workers", type=whole_number(1), default=1, metavar="N", help="read and match in N processes")
    add("--engine", choices=("local", "spark"), default="local", help="run here, or on Apache Spark")
    add("--master", metavar="URL", help="the Spark cluster to run on (default: local[*], on loopback)")


def add_output(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    add, add_form = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--html", metavar="FILE", help="also write the results as a self-contained page")
    add_form("--json", action="store_true", help="print JSON Lines on a terminal too")
    add_form("--csv", action="store_true", help="print the counts and matches as a CSV table")
    add(
        "--to",
        action="append",
        default=[],
        metavar="TARGET",
        help="also send reports to a file, to mqtt[s]://HOST[:PORT]/PREFIX or to http[s]://URL (repeatable)",
    )


def add_run_options(parser: argparse.ArgumentParser) -> None:
    """All that `run`, `match`, `count` and `check` have in common."""
    add_reading(parser)
    add_matching(parser)
    add_waiting(parser)
    add_scaling(parser)
    add_output(parser)
    add_plugins(parser)


def functions_of(args: argparse.Namespace) -> dict[str, Callable[..., Any]]:
    if not args.plugin:
        return {}
    from spa.plugins import load_functions

    return load_functions(args.plugin)


def job_of(program: Program, args: argparse.Namespace) -> Job:
    given = {name: value for name, value in vars(args).items() if value is not None}
    for target in filter(os.path.isfile, given.get("to", ())):
        if any(os.path.exists(rules) and os.path.samefile(rules, target) for rules in program.files):
            raise UsageError(f"{target} is both a rule file and an output")
    options: dict[str, Any] = {}
    for name, value in given.get("input_option", ()):
        options.setdefault(name, []).append(value)
    options.update({name: values[0] for name, values in options.items() if len(values) == 1})
    job = make_job(program, args.inputs or [STDIN], given | {"input_options": options})
    if options and not job.live:
        raise UsageError(f"`{next(iter(options))}` is an option of live inputs, and these inputs are files")
    return job


def _input_option(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError("write it as KEY=VALUE")
    return name.replace("-", "_"), value


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def duration_argument(text: str) -> Micros:
    try:
        return duration(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def whole_number(least: int) -> Callable[[str], int]:
    def read(text: str) -> int:
        try:
            if least <= (number := int(text)):
                return number
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"`{text}` is not a whole number of at least {least}")

    return read
