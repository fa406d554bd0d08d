"""The rules and events that the tests give to Spark, and what the local engine makes of them."""

import json
import os
import re
from datetime import UTC, datetime
from pathlib import Path
from random import Random

from spa.engine import Engine, Settings
from spa.formats import Decoder, ReadOptions
from spa.language import compile_text

MASTER = "local-cluster[2,1,1024]"
"""Two executors, each a process of its own with one core. Only the submitted job pays for them."""
QUICK_SPARK = {
    "spark.sql.shuffle.partitions": 2,
    "spark.sql.codegen.wholeStage": "false",
    "spark.sql.codegen.factoryMode": "NO_CODEGEN",
    # Without Hadoop's native library, the usual manager starts processes for each file that it writes.
    "spark.sql.streaming.checkpointFileManagerClass": (
        "org.apache.spark.sql.execution.streaming.checkpointing.FileSystemBasedCheckpointFileManager"
    ),
}
QUICK_JAVA = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
    " -XX:+UnlockDiagnosticVMOptions -XX:-PrintWarnings -XX:-BytecodeVerificationRemote"
)
"""Most of a start goes to loading classes, and much of that to verifying them."""
PLACED = ("id", "alarm", "source", "line")
PATIENCE = 600
JOB = Path(__file__).parents[2] / "deployments" / "spark" / "job.py"
START = int(datetime(2024, 3, 1, tzinfo=UTC).timestamp())

RULES = """
match sequence: [failed]{2}, [accepted] by user over [failed ; accepted] within 5m say "{user} from {ip}".
match absence: [failed], no([accepted], 90s) by ip.
match lonely: [alarm], no([cleared], 10m) by device.
count periods: [failed] by user every 10m.
count all: [accepted].
check nesting: ([open], [close])* by user over [open ; close] resume.
check harmless: [not fire]* by ip.

table inside: [open] by ip until [close] within 2m.
match outsider: [accepted{not ip: in inside}] by user.
field net: network(ip, 30).
count spread: [failed] by net every 10m with distinct(user) as Users.
match alarming: [failed] by user having count() >= 5 within 5m until [accepted].
"""


def events(count=1200):
    """In order of time, with ties. No event but the first has a `device`, so its shard hears only ticks."""
    random, second = Random(5), START
    for number in range(count):
        second += random.choice([0, 0, 1, 9])
        kind = random.choices(["failed", "accepted", "open", "close", "noise"], [6, 3, 1, 1, 3])[0]
        yield {
            "time": datetime.fromtimestamp(second, UTC).isoformat(),
            "type": kind if number else "alarm",
            "user": f"zoë{random.randrange(12)}",
            "ip": f"10.0.0.{random.randrange(9)}",
        } | ({} if number else {"device": 7})


def write_files(folder, count):
    """A stream in several files, whose ages are in the order of their events."""
    folder.mkdir()
    lines = [json.dumps(event) + "\n" for event in events()]
    paths = [folder / f"{number}.jsonl" for number in range(count)]
    for number, path in enumerate(paths):
        path.write_text("".join(lines[number * len(lines) // count : (number + 1) * len(lines) // count]))
        os.utime(path, (START + number, START + number))
    return paths


def read_locally(paths, rules=RULES):
    """The reports before the end of the input, and those at it. A file has the name that Spark gives it."""
    program = compile_text(rules)
    engine, reports = Engine(program, Settings()), []
    for path in paths:
        decoder = Decoder(path.as_uri(), ReadOptions(), program.line_rules)
        for batch in [*decoder.feed(path.read_bytes()), *decoder.close()]:
            reports += engine.feed(batch)
    return reports, engine.finish()


def in_any_order(reports):
    return sorted(json.dumps(report, sort_keys=True) for report in reports)


def unplaced(reports):
    """Without what depends on where the events were read."""

    def stripped(value):
        if type(value) is dict:
            return {name: stripped(each) for name, each in value.items() if name not in PLACED}
        if type(value) is str:
            return re.sub(r"<\w+>:\d+", "a place", value)
        return list(map(stripped, value)) if type(value) is list else value

    return in_any_order(map(stripped, reports))


def collected(frame, column="report"):
    return [json.loads(row[0]) for row in frame.select(column).collect()]


def descendants(pid):
    """Each with its command line."""
    children, found = {}, {}
    for folder in Path("/proc").glob("[0-9]*"):
        try:
            parent = int((folder / "stat").read_text().rpartition(")")[2].split()[1])
            children.setdefault(parent, []).append((int(folder.name), (folder / "cmdline").read_bytes()))
        except OSError:
            continue
    waiting = [pid]
    while waiting:
        for child, command in children.get(waiting.pop(), []):
            found[child] = command.decode(errors="replace")
            waiting.append(child)
    return found


def executors_under(pid):
    return [each for each, command in descendants(pid).items() if "CoarseGrainedExecutorBackend" in command]
