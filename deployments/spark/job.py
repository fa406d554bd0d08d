"""A Spark job that runs spa's rules over one of Spark's sources, and writes the reports to one of its sinks.

    spark-submit job.py RULES --source text path=logs/ --sink text path=reports/ [--checkpoint FOLDER]

With a checkpoint it streams, and goes on from where it stopped. Without one, it reads the input once.
"""

import argparse
import sys

from pyspark.sql import DataFrame, SparkSession, functions

import spa


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("rules", help="a rule file, which only the driver reads, or the name of a pack")
    for name, formats in (("--source", "text, kafka, parquet, csv"), ("--sink", "text, kafka, parquet")):
        add(name, nargs="+", required=True, metavar=("FORMAT", "OPTION=VALUE"), help=f"such as {formats}")
    add("--schema", help="the source's columns, as in 'time timestamp, type string', where Spark needs them")
    add("--checkpoint", metavar="FOLDER", help="stream, and keep the positions and the state here")
    add(
        "--every",
        default="10 seconds",
        metavar="INTERVAL",
        help="between micro-batches (default: 10 seconds)",
    )
    add("--catch-up", action="store_true", help="stop streaming once all that is there has been read")
    add("--shards", type=int, default=16, help="fixed by the checkpoint, if there is one (default: 16)")
    for name in ("--lateness", "--type-field", "--time-field", "--time-format", "--timezone"):
        add(name, help="as for spa run")
    add("--year", type=int, help="as for spa run")
    return parser


def format_and_options(words: list[str]) -> tuple[str, dict[str, str]]:
    if wrong := [word for word in words[1:] if "=" not in word]:
        parser().error(f"expected OPTION=VALUE after the format `{words[0]}`, not `{wrong[0]}`")
    return words[0], dict(word.split("=", 1) for word in words[1:])


def shaped_for(sink: str, reports: DataFrame) -> DataFrame:
    if sink == "kafka":  # it may write a message twice, and the key tells a reader so
        return reports.select(functions.col("id").alias("key"), functions.col("report").alias("value"))
    return reports.select("report") if sink == "text" else reports


def run(args: argparse.Namespace) -> None:
    rules = spa.load(args.rules)
    source, source_options = format_and_options(args.source)
    sink, sink_options = format_and_options(args.sink)

    spark = SparkSession.builder.appName("spa").getOrCreate()
    settings = {
        # Each partition is a task and a state store in every micro-batch, and by default there are 200.
        "spark.sql.shuffle.partitions": args.shards,
        # Java takes fresh memory for each batch that it gives to Python, which is slow for large ones.
        "spark.sql.execution.arrow.maxBytesPerBatch": "2m",
    }
    for name, value in settings.items():
        if not spark.sparkContext.getConf().contains(name):
            spark.conf.set(name, value)
    reader = (spark.readStream if args.checkpoint else spark.read).format(source).options(**source_options)
    events = (reader.schema(args.schema) if args.schema else reader).load()

    names = ("shards", "lateness", "type_field", "time_field", "time_format", "timezone", "year")
    reports = shaped_for(
        sink, spa.spark.analyze(events, rules, **{name: getattr(args, name) for name in names})
    )

    if not args.checkpoint:
        reports.write.format(sink).options(**sink_options).save()
        return
    writer = reports.writeStream.format(sink).options(checkpointLocation=args.checkpoint, **sink_options)
    trigger = {"availableNow": True} if args.catch_up else {"processingTime": args.every}
    writer.trigger(**trigger).start().awaitTermination()


if __name__ == "__main__":
    try:
        run(parser().parse_args())
    except spa.SpaError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
