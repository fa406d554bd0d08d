"""Entries from a terminal, with editing, completion and history."""

import os
from collections.abc import Iterator
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.completion import CompleteEvent, Completer, Completion, PathCompleter
from prompt_toolkit.document import Document
from prompt_toolkit.filters import completion_is_selected, is_searching
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.input import create_input
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

from spa.cli.shell.entries import FURTHER, PROMPT, is_unfinished
from spa.cli.shell.session import COMMANDS, Session
from spa.cli.terminal import show
from spa.tools.quoting import name_text
from spa.tools.shell.vocabulary import completions
from spa.wording import escaped

MOST_COMPLETIONS = 500


class _Completer(Completer):
    def __init__(self, session: Session) -> None:
        self._session = session

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        text, session = document.text_before_cursor.lstrip(), self._session
        command, blank, rest = text[1:].partition(" ") if text.startswith(":") else ("add", " ", text)
        if not blank:
            for name, (_, about) in COMMANDS.items():
                if name.startswith(command):
                    yield Completion(name, -len(command), display_meta=about)
        elif command == "add":
            length, choices = completions(rest, session.workspace, session.trace)
            for choice in choices[:MOST_COMPLETIONS]:
                yield Completion(choice.text, -length, display_meta=choice.about)
        elif command.removesuffix("!") in ("load", "open", "save"):
            paths = PathCompleter(expanduser=True).get_completions(Document(rest), complete_event)
            yield from (path for path in paths if path.display_text == escaped(path.display_text))
        elif command in ("events", "drop", "list", "keep"):
            own = (statement.name for statement in session.workspace.statements)
            for name in map(name_text, session.trace.types) if command == "events" else dict.fromkeys(own):
                if name.startswith(rest) and name.isprintable():
                    yield Completion(name, -len(rest))


def _history() -> History:
    folder = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    path = Path(folder, "spa", "history")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        os.close(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o600))
    except OSError:
        return InMemoryHistory()
    return FileHistory(path)


def _keys() -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter", filter=~is_searching)
    def _enter(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if completion_is_selected():
            buffer.complete_state = None
        elif is_unfinished(buffer.text) and buffer.document.is_cursor_at_the_end:
            buffer.insert_text("\n")
        else:
            buffer.validate_and_handle()

    return keys


def converse(session: Session) -> None:
    prompt: PromptSession[str] = PromptSession(
        PROMPT,
        multiline=True,
        prompt_continuation=FURTHER,
        key_bindings=_keys(),
        completer=_Completer(session),
        complete_while_typing=False,
        history=_history(),
        auto_suggest=AutoSuggestFromHistory(),
        input=create_input(always_prefer_tty=True),  # Standard input may have been the trace.
    )
    show(["Type a pattern. Tab completes, :help lists the commands, and Ctrl-D leaves."])
    is_warned = False
    while True:
        try:
            session.enter(prompt.prompt())
        except KeyboardInterrupt:
            continue
        except EOFError:
            session.has_ended = True
        if session.has_ended:
            if session.is_saved or is_warned:
                return
            show(["the rules have changed; :save FILE keeps them, or quit again to leave them"])
        is_warned, session.has_ended = session.has_ended, False
