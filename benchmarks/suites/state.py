"""Large state

The daemon holds 200,000 keys, each with a value and an event. The reload adds another query, and counts from
the signal to the line in the log. The state's memory is what the daemon has grown by; the snapshot is that
of a stop, and a peak is counted from the same empty daemon.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import suppress

from benchmarks.figures import Figure
from benchmarks.harness import MB, Bench, expect
from benchmarks.suites.daemon import resident_bytes
from benchmarks.suites.growth import backlog

KEYS = 200_000
RULES = "match answered: [request{host: H}] -> [response{host: H}] by id within 1d.\n"


def daemon(bench: Bench) -> Iterator[Figure]:
    from tests.daemon.running import Daemon

    count = bench.size(KEYS)
    with bench.scratch() as folder, Daemon(folder, RULES) as running:
        empty = resident_bytes(running.start().process.pid, "VmRSS")
        running.write(*backlog(count, count, 0))
        running.wait_for_events(count)
        state = resident_bytes(running.process.pid, "VmRSS") - empty

        running.rules.write_text(RULES + "count others: [ping].\n")
        started = time.perf_counter()
        running.process.send_signal(signal.SIGHUP)
        while "reloaded" not in running.log:
            time.sleep(0.002)
        yield Figure("A reload", time.perf_counter() - started, at_most=0.2, unit="s")

        running.process.send_signal(signal.SIGTERM)
        peaks = {}
        while running.process.poll() is None:
            with suppress(TypeError, OSError):  # It is ending.
                peaks["a snapshot"] = resident_bytes(running.process.pid, "VmHWM")
            time.sleep(0.002)
        peaks["a restart"] = resident_bytes(running.start().process.pid, "VmHWM")
        expect("live keys", running.metric("query_live_keys"), count)
    for name, peak in peaks.items():
        found = f"{(peak - empty) / MB:.0f} MB beside {state / MB:.0f} MB"
        yield Figure(f"Peak memory of {name} beside the state's", (peak - empty) / state, found, at_most=1.5)


CASES = [daemon]
