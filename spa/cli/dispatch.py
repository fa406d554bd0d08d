"""From the command line to one subcommand, which alone is imported."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from importlib import import_module
from itertools import pairwise

import spa
from spa import process
from spa.cli.commands import COMMANDS
from spa.cli.parsers import parser_for
from spa.deferred import import_lightly
from spa.errors import UsageError

OVERVIEW = """\
usage: spa COMMAND [ARGUMENTS]

Match, count and check patterns in event streams, logs and histories.

commands:
{commands}

examples:
  spa run ssh /var/log/auth.log
  spa match '[failed]{{3}} -> [ok] by user within 1m' events.jsonl

`spa COMMAND --help` describes a command, and `spa --version` gives the version.
"""


def chosen(arguments: list[str]) -> Callable[[], int]:
    """The command, imported and ready to run. If help was asked for, that has been printed."""
    if "_ARGCOMPLETE" in os.environ and not arguments:
        from spa.cli.completing import complete

        complete()
    name, *rest = arguments or [""]
    if name == "help" and rest:
        name, rest = rest[0], ["--help"]
    if name in ("", "help", "-h", "--help"):
        commands = "\n".join(f"  {command:<11} {summary}" for command, summary in COMMANDS.items())
        print(OVERVIEW.format(commands=commands), end="", file=sys.stdout if name else sys.stderr)
        return lambda: 0 if name else 2
    if name == "--version":
        print(f"spa {spa.__version__}")
        return lambda: 0
    if name not in COMMANDS:
        hint = _suggestion(name, list(COMMANDS)) or f"; the commands are {', '.join(COMMANDS)}"
        raise UsageError(f"there is no command `{name}`{hint}")
    if process.runs_only_spa:
        # orjson and pathlib import these, and so would load a tenth of all that a small run does.
        import_lightly("dataclasses", "inspect", "copy")
        import_lightly("uuid", "platform", system=lambda: os.uname().sysname)
        import_lightly("urllib.parse", "ipaddress")
        vars(argparse)["_"] = str  # It would load `locale`, to look for translations that spa lacks.
    try:
        args = _parse(parser_for(name), rest)
    except SystemExit:  # --help
        return lambda: 0
    return partial(import_module(f"spa.cli.commands.{name}").run, args)


def _parse(parser: argparse.ArgumentParser, arguments: list[str]) -> argparse.Namespace:
    # Intermixed parsing lets options stand between inputs, but loses the meaning of `--`.
    parse = parser.parse_known_args if "--" in arguments else parser.parse_known_intermixed_args
    options = parser._option_string_actions
    args, unknown = parse(list(_with_each_import(arguments)) if "-r" in options else arguments)
    if isinstance(vars(args).get("rules"), list) and all(word.endswith(".spa") for word in unknown):
        args.rules, unknown = [*args.rules, *unknown], []
    if unknown:
        word = unknown[0].partition("=")[0] if unknown[0].startswith("-") else unknown[0]
        hint = _suggestion(word, list(options))
        parser.error(f"`{word}` is not expected here{hint}")
    return args


def _with_each_import(arguments: list[str]) -> Iterator[str]:
    """A shell turns `-r *.spa` into `-r a.spa b.spa`, which means `-r a.spa -r b.spa`."""
    is_import = False
    for before, word in pairwise(["", *arguments]):
        if is_import := word.endswith(".spa") and (is_import or before in ("-r", "--rules")):
            yield from () if before in ("-r", "--rules") else ["-r"]
        yield word


def _suggestion(word: str, known: list[str]) -> str:
    from spa.language.source import suggestion

    return suggestion(word, known)
