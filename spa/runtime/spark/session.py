"""A Spark session of the command's own, which keeps quiet and ends with it."""

import os
import signal
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from py4j.protocol import Py4JError
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from spa.errors import SpaError, UsageError

LOOPBACK = "127.0.0.1"
ON_LOOPBACK = {"spark.driver.host": LOOPBACK, "spark.driver.bindAddress": LOOPBACK}
QUIET = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.log.level": "ERROR"}
SMALL_ARROW_BATCHES = {"spark.sql.execution.arrow.maxBytesPerBatch": "2m"}
"""Java takes fresh memory for each batch, and for one of 64 MB that costs more than filling it."""
FOR_CHUNKS = {"spark.shuffle.compress": "false", "spark.buffer.pageSize": "4m"}
"""Chunks are compressed already, and a sort of so few rows needs no large page."""
QUICK_JAVA = "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=128m"
"""To pass chunks on, Java's optimising compiler costs more CPU than it saves."""
MOST_CAUSE = 600


@contextmanager
def session(master: str | None, is_for_chunks: bool = False) -> Iterator[SparkSession]:
    """With no master, `local[*]`. One that `is_for_chunks` is tuned for jobs in which Java sees no event."""
    with tempfile.TemporaryDirectory(prefix="spa-", ignore_cleanup_errors=True) as scratch, _without_advice():
        spark = _started(master or "local[*]", is_for_chunks, Path(scratch))
        try:
            yield spark
        except (PySparkException, Py4JError) as error:
            raise SpaError(f"Spark failed, so the reports are incomplete: {_cause(str(error))}") from None
        finally:
            with suppress(PySparkException, Py4JError, OSError):
                spark.stop()
            _end_java()


def _started(master: str, is_for_chunks: bool, scratch: Path) -> SparkSession:
    settings = QUIET | SMALL_ARROW_BATCHES
    # Elsewhere too, the executors most likely have spa where the driver has it.
    environment = {"PYSPARK_PYTHON": os.environ.get("PYSPARK_PYTHON", sys.executable)}
    if is_for_chunks:
        settings |= FOR_CHUNKS
        environment["SPARK_SUBMIT_OPTS"] = f"{QUICK_JAVA} {os.environ.get('SPARK_SUBMIT_OPTS', '')}"
    if master.startswith("local"):
        settings |= ON_LOOPBACK
        environment |= local_environment(scratch)
    with (scratch / "log").open("w+b") as log:
        try:
            with _environment(environment), _output_to(log), _keeping_signals():
                return SparkSession.builder.master(master).appName("spa").config(map=settings).getOrCreate()
        except (PySparkException, Py4JError) as error:
            log.seek(0)
            said = log.read().decode(errors="replace") if "JAVA_GATEWAY_EXITED" in str(error) else str(error)
            _end_java()
            hint = "; it needs Java 17 or 21" * ("UnsupportedClassVersionError" in said)
            raise UsageError(f"Spark did not start on {master}: {_cause(said)}{hint}") from None


def local_environment(scratch: Path) -> dict[str, str]:
    """For a Spark that stays on this machine. Its home is made of links, in an empty folder of the caller's.

    The workers of `local-cluster[...]` write into the home, which may be read-only. And without its folder
    `python` the executors import the installed pyspark, not a zipped copy that is compiled at each start.
    """
    from pyspark.find_spark_home import _find_spark_home

    home = scratch / "home"
    home.mkdir()
    for entry in Path(_find_spark_home()).resolve().iterdir():
        if entry.name not in ("work", "python"):
            (home / entry.name).symlink_to(entry)
    return {
        "SPARK_HOME": str(home),
        "SPARK_SCALA_VERSION": os.environ.get("SPARK_SCALA_VERSION", "2.13"),
        "SPARK_LOCAL_IP": LOOPBACK,
        "SPARK_LOCAL_HOSTNAME": LOOPBACK,
        # Wherever this process found pyspark and spa, the executors will.
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
    }


@contextmanager
def _environment(values: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in values if name in os.environ}
    os.environ.update(values)
    try:
        yield
    finally:
        for name in values:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _without_advice() -> Iterator[None]:
    """pyspark warns about its versions of pandas, which the command does not use."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pyspark")
        yield


def _end_java() -> None:
    """It ends when its standard input does."""
    gateway, SparkContext._gateway, SparkContext._jvm = SparkContext._gateway, None, None
    if process := getattr(gateway, "proc", None):
        gateway.shutdown()
        process.stdin.close()
        process.wait()


@contextmanager
def _output_to(log: IO[bytes]) -> Iterator[None]:
    """Java inherits these, and standard output is for reports alone."""
    sys.stdout.flush()
    sys.stderr.flush()
    kept = {number: os.dup(number) for number in (1, 2)}
    try:
        for number in kept:
            os.dup2(log.fileno(), number)
        yield
    finally:
        sys.stderr.flush()
        for number, copy in kept.items():
            os.dup2(copy, number)
            os.close(copy)


@contextmanager
def _keeping_signals() -> Iterator[None]:
    """A SparkContext takes Ctrl-C for itself."""
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, handler)


def _cause(text: str) -> str:
    """The lines that say what happened, without the stacks."""
    lines = [line.strip(": ") for line in text.splitlines() if line.strip() and not line[0].isspace()]
    telling = [line for line in lines if "Error" in line or "Exception" in line]
    return (telling or lines or ["it gave no cause"])[-1][:MOST_CAUSE]
