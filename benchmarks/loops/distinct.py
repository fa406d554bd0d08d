"""What a Python programmer would write for distinct.spa. Prints the event that completes each match."""

import sys
from collections import deque
from datetime import datetime, timedelta

from orjson import dumps, loads


def sprays(path):
    windows, length = {}, timedelta(seconds=60)
    with open(path, "rb") as lines:
        for line in lines:
            event = loads(line)
            if event["type"] != "login_failed":
                continue
            now, ip, user = datetime.fromisoformat(event["time"]), event["ip"], event["user"]
            if ip not in windows:
                windows[ip] = deque(), {}
            tries, users = windows[ip]
            tries.append((now, user))
            users[user] = users.get(user, 0) + 1
            oldest = now - length
            while tries[0][0] < oldest:
                gone = tries.popleft()[1]
                users[gone] -= 1
                if not users[gone]:
                    del users[gone]
            if len(users) >= 30:
                del windows[ip]
                yield event


sys.stdout.buffer.writelines(dumps(event) + b"\n" for event in sprays(sys.argv[1]))
