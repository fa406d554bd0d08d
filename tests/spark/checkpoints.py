"""A stream whose checkpoint can be frozen, since its source has no paths.

`python -m tests.spark.checkpoints FILE.zip` freezes the checkpoint that the installed spa leaves after two
micro-batches. `checkpoint-1.zip` is that of the first release, and `checkpoint-2.zip` has compressed
snapshots of format 2. Once released, neither may be made again.
"""

import json
import shutil
import sys
import tempfile

import spa

START = 1_709_251_200
ROWS_IN_A_BATCH = 30
KINDS = ["failed", "failed", "open", "accepted", "failed", "close", "ask", "noise", "answer", "failed", "ask"]
RULES = """
match sequence: [failed]{2}, [accepted] by user over [failed ; accepted] within 5m.
match absence: [ask], no([answer], 25s) by user.
match joined: [ask{user: U}] -> [answer{user: U}] within 1m.
match burst: [failed] by user having count() >= 4 within 2m.
count periods: [failed] by user every 1m.
check nesting: ([open], [close])* by user over [open ; close] resume.
"""


def event(number):
    return {"time": START + number, "type": KINDS[number % len(KINDS)], "user": f"u{number % 3}"}


def micro_batch(spark, checkpoint):
    """Takes the next events, and gives their reports."""
    numbers = spark.readStream.format("rate-micro-batch").option("rowsPerBatch", ROWS_IN_A_BATCH).load()
    events = numbers.selectExpr(
        f"{START} + value as time",
        f"array{tuple(KINDS)}[int(value % {len(KINDS)})] as type",
        "concat('u', value % 3) as user",
    )
    found = []
    reports = spa.spark.analyze(events, spa.compile(RULES), shards=2, lateness=3)
    writer = reports.writeStream.foreachBatch(lambda frame, _: found.extend(frame.collect()))
    writer.option("checkpointLocation", str(checkpoint)).trigger(once=True).start().awaitTermination()
    return [json.loads(row.report) for row in found]


if __name__ == "__main__":
    from pyspark.sql import SparkSession

    settings = {
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": "false",
        "spark.driver.host": "127.0.0.1",
    }
    session = SparkSession.builder.master("local[1]").config(map=settings).getOrCreate()
    with tempfile.TemporaryDirectory() as folder:
        print(*(len(micro_batch(session, folder)) for _ in range(2)), "reports by", spa.__file__)
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", folder)
