"""A Spark session of the command's own, which keeps quiet and ends with it."""

import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO

from py4j.protocol import Py4JError
from pyspark import SparkContext
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from spa.errors import SpaError, UsageError

LOOPBACK = "127.0.0.1"
QUIET = {"spark.ui.enabled": "false", "spark.ui.showConsoleProgress": "false", "spark.log.level": "ERROR"}
MOST_CAUSE = 600


@contextmanager
def session(master: str | None) -> Iterator[SparkSession]:
    master = master or "local[*]"
    settings, environment = dict(QUIET), {}
    if master.startswith("local"):
        settings |= {"spark.driver.host": LOOPBACK, "spark.driver.bindAddress": LOOPBACK}
        environment = {"SPARK_LOCAL_IP": LOOPBACK, "SPARK_LOCAL_HOSTNAME": LOOPBACK, **_for_local_cluster()}
    # Elsewhere too, the executors most likely have spa where the driver has it.
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    os.environ.update(environment)
    with tempfile.TemporaryFile() as log:
        try:
            with _output_to(log), _keeping_signals():
                spark = SparkSession.builder.master(master).appName("spa").config(map=settings).getOrCreate()
        except (PySparkException, Py4JError) as error:
            log.seek(0)
            said = log.read().decode(errors="replace") if "JAVA_GATEWAY_EXITED" in str(error) else str(error)
            _end_java()
            raise UsageError(f"Spark did not start on {master}: {_cause(said)}") from None
    try:
        yield spark
    except (PySparkException, Py4JError) as error:
        raise SpaError(f"Spark failed, so the reports are incomplete: {_cause(str(error))}") from None
    finally:
        with suppress(PySparkException, Py4JError, OSError):
            spark.stop()
        _end_java()


def _for_local_cluster() -> dict[str, str]:
    """What Spark's scripts would tell the workers of `local-cluster[...]`, which start executor processes."""
    from pyspark.find_spark_home import _find_spark_home

    return {
        "SPARK_HOME": _find_spark_home(),
        "SPARK_SCALA_VERSION": os.environ.get("SPARK_SCALA_VERSION", "2.13"),
    }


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
