"""Completion in real shells, and the examples in each command's help."""

import re
import shlex
import subprocess
import sys

import pytest

from spa.cli.commands import COMMANDS
from spa.cli.dispatch import chosen
from spa.language import compile_query
from tests.programs import need
from tests.workbench.screen import screen

SHELLS = {
    "bash": ("bash --norc", 'eval "$(spa completion bash)"'),
    "zsh": ("zsh -f", 'autoload compinit; compinit -u; eval "$(spa completion zsh)"'),
    "fish": ("fish --no-config", "set fish_autosuggestion_enabled 0; spa completion fish | source"),
}
LINES = {
    "spa expl": "spa explain",
    "spa run transa": "spa run transactions",
    "spa run sit": "spa run site.spa",
    "spa match '[a] -> [b]' --late": "spa match '[a] -> [b]' --lateness",
    "spa events --format sysl": "spa events --format syslog",
    "spa explain -r ssh --query bru": "spa explain -r ssh --query brute_force",
    "spa count '[a]' logs/my": "spa count '[a]' logs/my\\ app.log",
}


@pytest.mark.parametrize("shell", SHELLS)
def test_tab_completes(shell, tmp_path):
    need(shell, group="SHELLS")
    (tmp_path / "logs").mkdir()
    for name in ("site.spa", "site.log", "logs/my app.log"):
        (tmp_path / name).touch()
    command, setup = SHELLS[shell]
    with screen(command, tmp_path) as terminal:
        terminal.type(f"{setup}; echo rea''dy", "Enter")
        terminal.wait("\nready\n")
        for typed, completed in LINES.items():
            terminal.type(typed, "Tab")
            terminal.wait(completed, at_end=True)
            terminal.press("C-u")


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_examples_that_parse(name, spa_cli):
    call = spa_cli(name, "--help")
    examples = call.out.partition("\nexamples:\n")[2].splitlines()
    assert call.code == 0 and examples
    for example in examples:
        example = re.sub(r'^\s*eval "\$\((.*)\)"$', r"\1", example)
        words = shlex.split(example)
        words = words[words.index("spa") + 1 :]
        words = words[: next((n for n, word in enumerate(words) if word in ("|", ">")), None)]
        assert words[0] == name
        args = vars(chosen(words).args[0])
        imports = args.get("rules", [])
        if name in ("match", "count", "check") and not any(each.endswith(".spa") for each in imports):
            assert compile_query(name, args["pattern"], imports).queries


def test_the_workbench_libraries_are_imported_only_for_use():
    script = (
        "import sys\nfrom spa.cli.commands import COMMANDS\nfrom spa.cli.dispatch import parser_for\n"
        "for name in COMMANDS: parser_for(name)\n"
        "print({'argcomplete', 'prompt_toolkit'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
