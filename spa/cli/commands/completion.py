"""`spa completion`"""

import argparse

from spa.cli.terminal import write

EXAMPLES = """
eval "$(spa completion bash)"
spa completion zsh > ~/.zfunc/_spa
spa completion fish > ~/.config/fish/completions/spa.fish
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("shell", choices=("bash", "zsh", "fish"), metavar="SHELL", help="bash, zsh or fish")


def run(args: argparse.Namespace) -> int:
    from argcomplete.shell_integration import shellcode

    write(shellcode(["spa"], use_defaults=False, shell=args.shell).lstrip().encode())
    return 0
