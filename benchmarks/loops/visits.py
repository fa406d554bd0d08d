"""What a Python programmer would write for visits.spa. Prints each violation."""

import sys

from orjson import dumps, loads


def violations(path):
    inside, broken = set(), set()
    with open(path, "rb") as lines:
        for line in lines:
            event = loads(line)
            kind, session = event["type"], event["session"]
            if session in inside:
                if kind == "command":
                    continue
                inside.remove(session)
                if kind == "closed":
                    continue
            elif session in broken:
                continue
            elif kind == "opened":
                inside.add(session)
                continue
            broken.add(session)
            yield {"session": session, "reason": "unexpected", "event": event}
    for session in inside:
        yield {"session": session, "reason": "unfinished", "event": None}


sys.stdout.buffer.writelines(dumps(violation) + b"\n" for violation in violations(sys.argv[1]))
