"""Seeded event streams that several suites share. Each is a generator of lines, for `Bench.workload`."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime

SEED = 7
FIRST_SECOND = 1_700_000_000


def times(count: int) -> Iterator[str]:
    """ISO times, 1,000 to the second."""
    stamp = ""
    for n in range(count):
        second, milli = divmod(n + 1, 1000)
        if n == 0 or milli == 0:
            stamp = datetime.fromtimestamp(FIRST_SECOND + second, UTC).strftime("%Y-%m-%dT%H:%M:%S")
        yield f"{stamp}.{milli:03}Z"


def logins(count: int, users: int = 5000, dense: bool = False, syslog: bool = False) -> Iterator[str]:
    """One event in six is a login event; if `dense` all are, so that no line can be passed over."""
    rng = random.Random(SEED)
    if dense:
        kinds = ["login_failed"] * 99 + ["login_ok"]
    else:
        kinds = ["request"] * 80 + ["login_failed"] * 12 + ["login_ok"] * 5 + ["logout"] * 3
    below = rng.randrange
    for n, time in enumerate(times(count)):
        kind, user, ip, host = (
            rng.choice(kinds),
            f"u{below(users)}",
            f"192.0.2.{below(250)}",
            f"web{below(20)}",
        )
        size, pid = below(9999), below(9999)
        if syslog:
            yield f"{time} {host} app[{pid}]: {kind} for {user} from {ip} bytes {size}"
        else:
            yield (
                f'{{"time":"{time}","type":"{kind}","host":"{host}","user":"{user}",'
                f'"ip":"{ip}","bytes":{size},"n":{n}}}'
            )


def failures(count: int) -> Iterator[str]:
    """A machine's trace, in which seven events in ten are failures of the network, a CPU or a disk."""
    rng = random.Random(SEED)
    kinds = ["net_failure"] * 4 + ["cpu_failure"] * 2 + ["disk_failure"] + ["ok"] * 3
    for time in times(count):
        yield f'{{"time":"{time}","type":"{rng.choice(kinds)}","host":"node{rng.randrange(20)}"}}'
