"""The command as a process: pipes, signals, live input and start-up."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from tests.cli.helpers import PATIENCE, SPA, event_line, next_report, started, write_events


def finished(process):
    """The exit code, remaining reports and standard error. Standard input stays open meanwhile."""
    process.wait(PATIENCE)
    return (
        process.returncode,
        list(map(json.loads, process.stdout.readlines())),
        process.stderr.read().decode(),
    )


def test_standard_input_is_the_default():
    done = subprocess.run([*SPA, "match", "[a]"], input=b'{"type": "b"}\n{"type": "a"}', capture_output=True)
    assert json.loads(done.stdout)["start"] == {"source": "<stdin>", "line": 2, "time": None}


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_pipe_gives_reports_as_they_come_and_a_signal_still_gives_the_totals(tmp_path, number, code):
    rules = tmp_path / "rules.spa"
    rules.write_text("match m: [a]. count c: [a]. check k: [a]*.")
    with started("run", rules, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        process.stdin.write(event_line("a").encode())
        assert next_report(process)["kind"] == "match"
        process.send_signal(number)
        exit_code, reports, err = finished(process)
    by_kind = {report["kind"]: report for report in reports}
    assert (exit_code, by_kind["count"]["count"], by_kind["verdict"]["verdict"]) == (code, 1, "unknown")
    assert err.startswith("1 line, 1 event") and "stopped early" in err


def test_a_time_out_ends_the_wait_on_a_silent_pipe():
    with started("count", "[a]", "--timeout", "100ms") as process:
        code, reports, _ = finished(process)
    assert (code, reports[-1]["count"]) == (3, 0)


def test_a_closed_pipe_ends_the_run_quietly(tmp_path):
    with started("match", "[a]", write_events(tmp_path / "in", *["a"] * 20_000)) as process:
        next_report(process)
        process.stdout.close()
        assert (process.wait(PATIENCE), process.stderr.read()) == (141, b"")


@pytest.mark.parametrize(
    ("redirection", "code", "err"),
    [
        (">/dev/full", 2, "spa: No space left on device\n"),
        ("2>/dev/full", 0, ""),
        (">&-", 0, "1 line, 1 event, 1 match\n"),
        ("<&- 2>&-", 0, ""),
    ],
)
def test_standard_streams_that_cannot_be_written(tmp_path, redirection, code, err):
    if "/dev/full" in redirection and not os.path.exists("/dev/full"):
        pytest.skip("this system has no /dev/full")
    command = [
        "bash",
        "-c",
        f'"$@" {redirection}',
        "-",
        *SPA,
        "match",
        "[a]",
        write_events(tmp_path / "in", "a"),
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert (done.returncode, done.stderr) == (code, err)


def test_output_redirected_into_an_input_folder_is_not_read(tmp_path):
    write_events(tmp_path / "in", "a")
    with open(write_events(tmp_path / "out", "a"), "a") as out:
        done = subprocess.run([*SPA, "count", "[a]", tmp_path], stdout=out, stderr=subprocess.PIPE)
    assert done.stderr == b"1 line, 1 event, 1 match\n"


def test_pipes_are_merged_like_files(tmp_path):
    one, two = write_events(tmp_path / "1", "a@1", "c@3"), write_events(tmp_path / "2", "b@2")
    command = ["bash", "-c", f'"$@" <(cat {one}) <(cat {two})', "-", *SPA, "check", "[a, b, c]"]
    assert subprocess.run(command, capture_output=True).returncode == 0


def test_followed_input_fires_deadlines_in_silence_and_ends_on_sigterm():
    with started("match", "[a], no([b], 100ms)", "--follow") as process:
        process.stdin.write(event_line("a").encode())
        report = next_report(process)
        process.terminate()
        code, _, err = finished(process)
    assert (report["kind"], code) == ("match", 0)
    assert err.startswith("1 line, 1 event, 1 match")


def test_followed_input_takes_an_event_from_the_future_at_its_arrival():
    with started("match", "[a]", "--follow") as process:
        process.stdin.write(event_line(f"a@{time.time() + 86400}").encode())
        process.stdin.close()
        code, reports, _ = finished(process)
    by_kind = {report["kind"]: report for report in reports}
    assert (code, by_kind["notice"]["code"]) == (0, "future")
    assert by_kind["match"]["time"] < time.strftime("%Y-%m-%dT%H:%M", time.gmtime(time.time() + 3600))


def test_each_keeps_followed_files_apart(tmp_path):
    one, two = write_events(tmp_path / "1", "a"), write_events(tmp_path / "2", "b", "a", "b")
    with started("match", "[a] -> [b]", "--follow", "--each", one, two) as process:
        first = next_report(process)
        with open(one, "a") as file:
            file.write(event_line("b"))
        second = next_report(process)
    assert [(r["start"]["source"], r["end"]["source"]) for r in (first, second)] == [(two, two), (one, one)]


def test_a_file_that_a_plugin_leaves_open_is_written_at_the_exit(tmp_path):
    plugin = f"log = open({str(tmp_path / 'log')!r}, 'w')\nlog.write('kept')\ndef same(x): return x\n"
    (tmp_path / "noting.py").write_text(plugin)
    events = write_events(tmp_path / "in", "a")
    subprocess.run([*SPA, "count", "[a]", "--plugin", tmp_path / "noting.py", events], capture_output=True)
    assert (tmp_path / "log").read_text() == "kept"


HEAVY = {"asyncio", "pydantic", "aiomqtt", "re2", "tqdm", "sqlite3", "decimal", "hashlib", "shutil"} | {
    f"spa.{name}"
    for name in (
        "tools",
        "runtime.workers",
        "runtime.spark",
        "io.sinks",
        "engine.tables.filling",
        "engine.views",
    )
}


@pytest.mark.parametrize(
    ("query", "unused"),
    [
        (["count", "[invoke]"], {"spa.history", "spa.engine.checker"}),
        (["match", "[invoke] -> [ok]"], {"spa.history", "spa.engine.checker"}),
        (["check", "[invoke], [ok]"], {"spa.history"}),
        (
            ["check", "-r", "models", "linearizable(register(0))"],
            {"spa.engine.kernel", "spa.engine.predicates", "spa.engine.stored_parts", "spa.aggregates"},
        ),
    ],
)
def test_a_small_run_imports_nothing_heavy(tmp_path, query, unused):
    events = [{"type": kind, "process": 0, "f": "write", "value": 1} for kind in ("invoke", "ok")]
    (tmp_path / "in").write_text("".join(f"{json.dumps(event)}\n" for event in events))
    script = "import sys; from spa.cli import main; print(main(), *sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script, *query, tmp_path / "in"], capture_output=True, text=True
    )
    _report, loaded = done.stdout.splitlines()
    code, *modules = loaded.split()
    assert (code, (HEAVY | unused) & set(modules)) == ("0", set())
