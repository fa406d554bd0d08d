"""The part of a pack that an import needs. What is left out becomes blank lines, so that places stay."""

import re

from spa.language.source import RuleSource

_QUERY_OR_TEST = r"\n(?:test|match|count|check) \w.*(?:\n[ \]].*)*"
_RULE = r"(\n([a-z]\w*)(?:\(.*\))? =>.*(?:\n .*)*)"


def needed_part(pack: RuleSource, only_user: str | None = None) -> RuleSource:
    """Without queries and tests, and without the rules that the text `only_user` cannot reach."""
    text = re.sub(_QUERY_OR_TEST, lambda found: _blank(found[0]), pack.text)
    if only_user is None:
        return pack._replace(text=text)
    unreached: dict[str, str] = {}
    for rule, name in re.findall(_RULE, text):
        unreached[name] = unreached.get(name, "") + rule
    reached = [only_user, re.sub(r"\n%.*", "", re.sub(_RULE, "", text))]
    for part in reached:
        reached += [unreached.pop(name) for name in [*unreached] if name in part]
    text = re.sub(_RULE, lambda found: _blank(found[0]) if found[2] in unreached else found[0], text)
    return pack._replace(text=text)


def _blank(lines: str) -> str:
    return "\n" * lines.count("\n")
