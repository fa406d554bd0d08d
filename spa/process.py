"""Whose process this is. What affects every library in it may be set only where none of them is a user's."""

runs_only_spa = False
"""True in the command, until it loads a plugin."""
