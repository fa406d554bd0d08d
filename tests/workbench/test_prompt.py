"""`spa shell` in a real terminal."""

import pytest

from tests.cli.helpers import write_events
from tests.workbench.screen import screen

ESCAPES = "\x1b]2;pwned\x07\x1b[2J\x9b31m"


@pytest.fixture
def home(tmp_path):
    write_events(
        tmp_path / "in.jsonl",
        {"time": 0, "type": "failed", "user": "ana", "host": "a"},
        {"time": 90, "type": "login", "user": "ana", "host": "a"},
        {"time": 95, "type": f"odd{ESCAPES}", "user": f"<b>{ESCAPES}", f"key{ESCAPES}": 1},
    )
    return tmp_path


def enter(terminal, text, result):
    terminal.type(text, "Enter")
    return terminal.wait(f"{result}\nspa>", at_end=True)


def test_a_session_from_completion_to_a_saved_file_and_its_history(home):
    with screen("spa shell in.jsonl", home) as terminal:
        terminal.wait("spa>")
        for typed, shown in (("[fa", "[failed"), ("] -> [lo", "[login"), ("] by us", "by user")):
            terminal.type(typed, "Tab")
            terminal.wait(shown, at_end=True)
        enter(terminal, "", "1 match")
        assert "match [failed] -> [login] by user within 1m\n" in enter(terminal, "within 1m", "0 matches")
        assert "spelling: hots -> host" in enter(terminal, "by hots within 2m", "1 match")
        terminal.type("half an entry", "C-c")
        terminal.wait("spa>", at_end=True)
        terminal.type("pair => ([failed],", "Enter")
        terminal.wait("...>", at_end=True)
        assert "added rule pair" in enter(terminal, "[login])", "1 match")
        terminal.press("C-d")
        terminal.wait("quit again to leave them\nspa>")
        enter(terminal, ":save out.spa", "saved 2 statements in out.spa")
        terminal.press("C-d")
        terminal.wait("exit 0")
    saved = "pair => ([failed],\n[login]).\nmatch last: [failed] -> [login] by host within 2m.\n"
    assert (home / "out.spa").read_text() == saved
    with screen("spa shell in.jsonl", home) as terminal:
        terminal.wait("spa>")
        terminal.type("[fai")
        terminal.wait("spa> [failed] -> [login] by user")  # Suggested from the history, which has now loaded.
        terminal.press("C-u", "Up")
        terminal.wait("spa> :save out.spa", at_end=True)
        terminal.press("C-u", "C-r")
        terminal.type("by user")
        terminal.wait("[failed] -> [login] by user")
        terminal.press("Enter", "Enter")
        terminal.wait("1 match")


def test_escapes_in_events_stay_text(home):
    with screen("spa shell in.jsonl", home) as terminal:
        terminal.wait("spa>")
        terminal.type("[", "Tab")
        terminal.wait('"odd\\u001b]2;pwned\\u0007')  # In the menu.
        terminal.press("C-c")
        terminal.wait("spa>", at_end=True)
        terminal.type("[od", "Tab")
        terminal.wait('spa> ["odd')
        assert "user=<b>\\x1b]2;pwned\\x07\\x1b[2J\\x9b31m" in enter(terminal, "] by user", "1 match")
        for command in (":types", ":events", ":explain"):
            terminal.type(command, "Enter")
        shown = enter(terminal, ":more", "there is no more")
        assert shown.count("pwned") > 8 and "internal error" not in shown
        assert "pwned" not in terminal.tmux("display-message", "-p", "#{pane_title}")
        assert terminal.tmux("capture-pane", "-p", "-e", "-S", "-").count("\x1b[31m") == 0


def test_the_trace_can_come_through_a_pipe(home):
    with screen("cat in.jsonl | spa shell -", home) as terminal:
        terminal.wait("spa>")
        enter(terminal, "count [_]", "3 matches")
        terminal.type("exit", "Enter")
        terminal.wait("exit 0")


def test_ctrl_c_ends_a_slow_query_and_not_the_shell(home):
    (home / "slow.py").write_text(
        "import time\ndef slow(x):\n    print('busy', flush=True)\n    time.sleep(99)\n"
    )
    with screen("trap : INT; spa shell --plugin slow.py in.jsonl", home) as terminal:
        terminal.wait("spa>")
        terminal.type("[login{user: U}], {slow(U) = 1}", "Enter")
        terminal.wait("busy")
        terminal.press("C-c")
        terminal.wait("interrupted\nspa>")
        enter(terminal, "count [_]", "3 matches")
