"""Where an entry ends, and entries from a pipe."""

from collections.abc import Iterable, Iterator

from spa.cli.terminal import show
from spa.tools.shell.workspace import tokens_of
from spa.wording import escaped

PROMPT = "spa> "
FURTHER = "...> "


def is_unfinished(text: str) -> bool:
    """Whether a bracket is still open, or the text ends where more must follow. An empty line ends it."""
    if text.startswith(":") or text.endswith("\n"):
        return False
    kinds = [token.kind for token in tokens_of(text)]
    depth = sum((kind in ("(", "[", "{")) - (kind in (")", "]", "}")) for kind in kinds)
    goes_on = kinds[-1:] in (["=>"], [":"], [";"], ["//"]) or ("=>" in kinds and kinds[-1] in (",", "->"))
    return "bad" not in kinds and (depth > 0 or goes_on)


def entries_of(lines: Iterable[str]) -> Iterator[str]:
    """Each is echoed, so that the output reads as the session would have."""
    entry: list[str] = []
    for line in lines:
        entry.append(line.rstrip("\r\n"))
        if entry != [""]:
            show([(FURTHER if entry[1:] else PROMPT) + escaped(entry[-1])])
        if not is_unfinished("\n".join(entry)):
            yield "\n".join(entry)
            entry = []
    yield "\n".join(entry)
