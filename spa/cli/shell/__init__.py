"""The commands and the prompt of `spa shell`."""
