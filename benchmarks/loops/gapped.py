"""Counts the matches of `times(3, [login_failed]) -> [login_ok] by user within SECONDS`.

usage: gapped.py FILE.jsonl SECONDS
"""

import sys
from collections import defaultdict, deque
from datetime import datetime, timedelta

from orjson import loads


def matches(path, window):
    failures, found = defaultdict(lambda: deque(maxlen=3)), 0
    with open(path, "rb") as lines:
        for event in map(loads, lines):
            times, now = failures[event["user"]], datetime.fromisoformat(event["time"])
            if event["type"] == "login_failed":
                times.append(now)
            elif event["type"] == "login_ok" and len(times) == 3 and now - times[0] <= window:
                times.clear()
                found += 1
    return found


print(matches(sys.argv[1], timedelta(seconds=int(sys.argv[2]))))
