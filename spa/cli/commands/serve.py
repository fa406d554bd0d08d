"""`spa serve`"""

import argparse
import logging
import os
import time
from pathlib import Path

from spa.cli.terminal import tell
from spa.errors import UsageError
from spa.runtime.daemon.signals import Signals

EXAMPLES = """
spa serve /etc/spa/spa.toml
spa serve --check spa.toml
spa serve --dry-run spa.toml yesterday.log
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG.toml", help="names the rules, inputs, outputs and state folder"
    )
    parser.add_argument(
        "files", nargs="*", metavar="FILE", help="the events for --dry-run; - is standard input"
    )
    only = parser.add_mutually_exclusive_group()
    only.add_argument("--check", action="store_true", help="only check the configuration and its rules")
    only.add_argument(
        "--dry-run", action="store_true", help="run the rules on files, and print what each output would send"
    )


def run(args: argparse.Namespace) -> int:
    if bool(args.files) != args.dry_run:
        raise UsageError("--dry-run and files go together, as in: spa serve --dry-run spa.toml app.log")
    signals = None if args.check or args.dry_run else Signals()
    from spa.runtime.daemon.config import Config, load_config
    from spa.runtime.daemon.doubts import doubtful_outputs, missing_files
    from spa.runtime.daemon.output_config import named_sinks
    from spa.runtime.daemon.rules import RuleFiles
    from spa.runtime.daemon.service import serve

    path, folder = Path(args.config).absolute(), Path.cwd() if args.dry_run else Path()

    def read_config() -> Config:
        return load_config(path, args.config)

    if path.parent.is_dir():
        os.chdir(path.parent)
    config = read_config()
    rules = RuleFiles(config.rules, config.plugins)
    sinks = named_sinks(config.outputs)
    for remark in [
        *missing_files(config.inputs if args.check else ()),
        *doubtful_outputs(config.outputs, sinks, rules.program),
    ]:
        tell(f"{args.config}: {remark}")
    if args.dry_run:
        from spa.cli.running import execute, print_json
        from spa.runtime.daemon.dry_run import DryRun

        dry_run = DryRun(config, rules.program, args.files, folder)
        os.chdir(folder)
        outcome = execute(dry_run.job, [lambda reports: print_json(dry_run.previews(reports))])
        for remark in dry_run.remarks():
            tell(remark)
        return outcome.exit_code if outcome.exit_code > 128 else 0
    for sink in sinks:
        sink.check()
    if signals is None:
        tell(f"{args.config} is in order; queries: {len(rules.program.queries)}")
        return 0
    log = logging.getLogger("spa")
    log.addHandler(_ToStandardError())
    log.setLevel(logging.INFO)
    serve(config, read_config, rules, signals)
    return 0


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        moment = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        tell(f"{moment} {record.levelname.lower()}: {record.getMessage()}")
