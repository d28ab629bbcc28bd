"""One Spark application, with scratch space of its own under private/."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

from dp_pageviews.settings import Settings
from dp_pageviews.spark.executor_timeout import executor_timeout
from dp_pageviews.spark.failures import explaining_failures
from dp_pageviews.spark.java import use_suitable_java
from dp_pageviews.spark.launch import WORKERS_PYTHON, launch_conf
from dp_pageviews.storage.private import scratch_folder

_BYTES_PER_PARTITION = 128 << 20
_PARTITIONS = "spark.sql.shuffle.partitions"
_DEFAULTS = {
    "spark.ui.enabled": "false",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.session.timeZone": "UTC",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "65536",
    "spark.python.daemon.module": "dp_pageviews.spark.daemon",
    "spark.buffer.size": str(1 << 20),
    # Python workers keep their freed arrays, and so do not fault the same pages in again and again.
    "spark.executorEnv.MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "spark.executorEnv.MALLOC_TRIM_THRESHOLD_": str(512 << 20),
    "spark.executorEnv.ARROW_DEFAULT_MEMORY_POOL": "system",
    "spark.hadoop.parquet.page.verify-checksum.enabled": "true",
    "spark.sql.legacy.parquet.nanosAsLong": "true",
    "spark.rpc.message.maxSize": "1024",  # MB. A dump behind a Hadoop URL travels in its tasks.
    "spark.sql.adaptive.enabled": "false",  # Partitions are sized from the input.
    _PARTITIONS: str(os.cpu_count() or 1),
    "spark.locality.wait": "1s",
    # A broadcast passes through the driver, and the counts must not.
    "spark.sql.autoBroadcastJoinThreshold": "-1",
}
_FIXED = {
    # spark-env.sh or a cluster may move Spark's scratch files to a folder that we never clean.
    "spark.io.encryption.enabled": "true",
    # Either would turn a fault into a day that is silently incomplete.
    "spark.sql.files.ignoreCorruptFiles": "false",
    "spark.sql.files.ignoreMissingFiles": "false",
}
_LOOPBACK = {"spark.driver.host": "127.0.0.1", "spark.driver.bindAddress": "127.0.0.1"}


@contextmanager
def spark_application(settings: Settings) -> Iterator[SparkSession]:
    """Start Spark, or join the application that an outer block started."""
    if running := SparkSession.getActiveSession():
        with explaining_failures(), executor_timeout(running, settings):
            yield running
        return
    if "PYSPARK_GATEWAY_PORT" not in os.environ:  # Under spark-submit, Java is running already.
        use_suitable_java()
    with scratch_folder(settings) as scratch, explaining_failures():
        spark = _start(settings, scratch)
        try:
            with executor_timeout(spark, settings):
                yield spark
        finally:
            with suppress(Exception):  # The JVM may have died, and that is the error to report.
                spark.stop()


def is_running() -> bool:
    return SparkSession.getActiveSession() is not None


def size_partitions(spark: SparkSession, settings: Settings, input_bytes: int) -> None:
    """Sizes the queries that run in Spark SQL, which the usual job never starts."""
    if _PARTITIONS not in settings.spark.conf:
        cores = spark.sparkContext.defaultParallelism
        rounds = 1 + input_bytes // (_BYTES_PER_PARTITION * cores)
        spark.conf.set(_PARTITIONS, str(rounds * cores))


def _start(settings: Settings, scratch: Path) -> SparkSession:
    master = _submitted_master() or settings.spark.master
    local = master.startswith("local")
    # PySpark gives the executors this variable, and heeds the conf only under spark-submit.
    if python := settings.spark.conf.get(WORKERS_PYTHON):
        os.environ["PYSPARK_PYTHON"] = str(python)
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if local:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    conf = {
        **_DEFAULTS,
        **(_LOOPBACK if local else {}),
        **({"spark.sql.catalogImplementation": "hive"} if settings.uses_catalog else {}),
        "spark.sql.warehouse.dir": f"file://{scratch}/warehouse",
        "spark.local.dir": str(scratch),
        **launch_conf(settings),
        **_FIXED,
    }
    builder = SparkSession.Builder().appName("dp-pageviews").master(master)
    return builder.config(map=dict(conf)).getOrCreate()


def _submitted_master() -> str | None:
    """Under spark-submit the JVM is up already, and the master it was given rules."""
    if "PYSPARK_GATEWAY_PORT" not in os.environ:
        return None
    SparkContext._ensure_initialized()
    return SparkConf().get("spark.master")
