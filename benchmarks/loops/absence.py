"""What a Python programmer would write for absence.spa. Prints each order that went unpaid."""

import sys
from collections import deque
from datetime import datetime, timedelta

from orjson import dumps, loads


def unpaid(path):
    waiting, deadlines, window = {}, deque(), timedelta(seconds=30)
    with open(path, "rb") as lines:
        for line in lines:
            event = loads(line)
            now = datetime.fromisoformat(event["time"])
            while deadlines and deadlines[0][0] < now:
                order = waiting.pop(deadlines.popleft()[1], None)
                if order is not None:
                    yield order
            if event["type"] == "order":
                waiting[event["id"]] = event
                deadlines.append((now + window, event["id"]))
            elif event["type"] == "pay":
                waiting.pop(event["id"], None)


sys.stdout.buffer.writelines(dumps(order) + b"\n" for order in unpaid(sys.argv[1]))
