"""The example workload against a real PostgreSQL, at each of its levels."""

import os
import runpy
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.broker import free_port, wait_for
from tests.programs import lacking

EXAMPLE = Path(__file__).parents[2] / "examples" / "postgres_list_append.py"
FOLDERS = [*map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)), os.environ["PATH"]]
INITDB = shutil.which("initdb", path=os.pathsep.join(FOLDERS))


@pytest.fixture(scope="module")
def address():
    if INITDB is None:
        lacking("PostgreSQL", "POSTGRES")
    programs, port = Path(INITDB).resolve().parent, free_port()
    # It refuses to run as root, and another user could not enter pytest's own folders.
    user = {"user": "nobody", "extra_groups": []} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, "nobody")
        how = {"cwd": folder, "stdout": subprocess.DEVNULL, **user}
        subprocess.run([INITDB, "-D", "data", "-U", "spa", "-A", "trust", "--no-sync"], check=True, **how)
        options = ["-h", "127.0.0.1", "-p", str(port), "-k", "", "-F", "-c", "log_min_messages=fatal"]
        server = subprocess.Popen([programs / "postgres", "-D", "data", *options], **how)
        try:
            probe = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(port), "-U", "spa"]
            wait_for(lambda: server.poll() is not None or subprocess.run(probe).returncode == 0, "PostgreSQL")
            assert server.poll() is None
            yield f"postgresql://spa@127.0.0.1:{port}/postgres"
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()


@pytest.mark.parametrize(
    ("level", "kept", "broken", "anomaly"),
    [
        ("serializable", "serializable", None, None),
        ("repeatable read", "snapshot_isolation", "serializable", "G2-item"),
        ("read committed", "read_committed", "snapshot_isolation", "G-single"),
    ],
)
def test_each_level_keeps_its_promise_and_no_more(address, spa_cli, capsys, level, kept, broken, anomaly):
    assert runpy.run_path(str(EXAMPLE))["main"](address, level, "history.jsonl") == 0
    assert capsys.readouterr().out.startswith(f"valid at {kept}\n")

    call = spa_cli("check", f"isolated(list_append, {broken or kept})", "history.jsonl")
    [verdict] = call.of_kind("verdict")
    assert call.of_kind("notice") == [] and verdict["checked"]["operations"] == 204
    assert verdict["levels"][kept] is True
    assert verdict["verdict"] == ("invalid" if broken else "valid")
    assert anomaly in verdict["anomalies"] if broken else verdict["anomalies"] == {}
