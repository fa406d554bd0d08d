"""The examples in the README and under docs/ are run, each page in a scratch folder of its own.

- A `console` block is commands, after `$ `, with what they show on a terminal. `...` stands for any
  text. `$ cat NAME` makes the file from the text shown, if there is none yet.
- A `prolog` block must compile. One that begins `% name.spa` is saved under that name.
- A `python` block must run, and a `pycon` block is a doctest. They share their page's names.
- A block that begins `# not run`, and a block of any other language, is passed over.
"""

import doctest
import os
import re
import sys
import textwrap
from pathlib import Path

import pytest

import spa
from spa.cli.commands import COMMANDS
from spa.cli.dispatch import parser_for
from tests.cli.helpers import Terminal

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("deployments/**/*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ (.*\n(?:> .*\n)*)((?:(?!\$ ).*\n)*)", re.MULTILINE)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def tidy(text):
    return "\n".join(line.rstrip() for line in text.strip("\n").split("\n"))


def agrees(expected, shown):
    return doctest.OutputChecker().check_output(tidy(expected) + "\n", tidy(shown) + "\n", doctest.ELLIPSIS)


class Examples:
    def __init__(self):
        self.names = {"__name__": "example"}
        self.exit_code = 0

    def console(self, block):
        for command, expected in COMMAND.findall(block):
            command = command.replace("\n> ", "\n").strip()
            if (file := re.fullmatch(r"cat ([\w./-]+)", command)) and not Path(file[1]).exists():
                Path(file[1]).parent.mkdir(parents=True, exist_ok=True)
                Path(file[1]).write_text(expected.rstrip("\n") + "\n", "utf-8")
                continue
            # A dumb terminal has no colour and no progress bar.
            env = {"TERM": "dumb", "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
            with Terminal(["bash", "-c", f"(exit {self.exit_code}); {command}"], env=env) as terminal:
                shown = terminal.read()
                self.exit_code = terminal.process.returncode
            assert agrees(expected, shown), f"$ {command}\n{shown}\nbut the page says:\n{expected}"

    def prolog(self, block):
        if name := re.match(r"% ([\w.-]+\.spa)\n", block):
            Path(name[1]).write_text(block, "utf-8")
        spa.compile(block)

    def python(self, block):
        exec(compile(block, "<example>", "exec"), self.names)

    def pycon(self, block):
        example = doctest.DocTestParser().get_doctest(block, self.names, "example", None, 0)
        failures = []
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
        runner.run(example, out=failures.append, clear_globs=False)
        assert not failures, "".join(failures)
        self.names.update(example.globs)


@each_page
def test_examples_do_what_the_page_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("patterns").symlink_to(ROOT / "patterns")
    Path("scripts").mkdir()
    Path("scripts/spa").symlink_to(Path(sys.executable).with_name("spa"))
    examples = Examples()
    for _, language, block in BLOCK.findall(page.read_text("utf-8")):
        block = textwrap.dedent(block)
        if language in ("console", "prolog", "python", "pycon") and not block.startswith("# not run"):
            getattr(examples, language)(block)


@each_page
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text("utf-8")))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_option_is_documented(name):
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert f"`spa {name}" in (ROOT / "docs/commands.md").read_text("utf-8")
    options = set(re.findall(r"(?<= )--[a-z-]+", parser_for(name).format_help())) - {"--help"}
    assert [option for option in sorted(options) if option not in manual] == []


def test_every_public_name_is_documented():
    manual = (ROOT / "docs/python.md").read_text("utf-8")
    assert [name for name in spa.__all__ if not re.search(rf"`(spa\.)?{name}\b", manual)] == []
