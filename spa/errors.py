"""Every error that spa raises on purpose."""


class SpaError(Exception):
    """Base of all spa's errors. Its text is complete and meant for the user."""


class RuleError(SpaError):
    """The rules are wrong. The text reads `file:line:column: what is wrong`, once for each fault."""


class InputError(SpaError):
    """An input cannot be read."""


class UsageError(SpaError):
    """An option, argument or configuration is wrong."""


class StateError(SpaError):
    """A snapshot or a state folder cannot be used."""
