"""What must be set before Spark's JVM starts, be it by pyspark or by spark-submit."""

import re
import shlex
from contextlib import suppress
from pathlib import Path

import psutil

from dp_pageviews.settings import Settings
from dp_pageviews.storage.private import log_file

LOG_PREFIX = "dp-pageviews: "
"""Under spark-submit, starts each line that may go to a task's log."""
WORKERS_PYTHON = "spark.pyspark.python"
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_JAVA_OPTIONS = "spark.driver.extraJavaOptions"
_YOUNG_MEGABYTES = 400
# These are 30 times the defaults. The optimising compiler would take a fifth of the job's processor
# time, mostly for code that only starts Spark. Code that reads rows still reaches them in a moment.
_OPTIMISE_LATE = (
    "-XX:Tier4InvocationThreshold=150000",
    "-XX:Tier4MinInvocationThreshold=18000",
    "-XX:Tier4CompileThreshold=450000",
    "-XX:Tier4BackEdgeThreshold=1200000",
)
_CLUSTER_CONF = ("spark.archives", "spark.driver.host", "spark.driver.memory", WORKERS_PYTHON)


def launch_conf(settings: Settings, *, on_cluster: bool = False) -> dict[str, str]:
    """A driver on the cluster has not this machine's files, and logs where executors do."""
    conf = {
        key: str(value).lower() if isinstance(value, bool) else str(value)
        for key, value in settings.spark.conf.items()
    }
    conf.setdefault("spark.driver.memory", settings.spark.driver_memory or _memory_for_machine())
    options = []
    if not on_cluster:  # A driver elsewhere cannot reach these files.
        options += [
            f"-Dlog4j2.configurationFile={Path(__file__).with_name('log4j2.properties').as_uri()}",
            f"-Ddp_pageviews.log={log_file(settings, 'spark')}",
        ]
    options += ["-XX:+UseParallelGC", *_OPTIMISE_LATE]
    # Mostly it only passes bytes on, and would fill a third of any heap with them.
    if megabytes(conf["spark.driver.memory"]) > 3 * _YOUNG_MEGABYTES:
        options.append(f"-XX:MaxNewSize={_YOUNG_MEGABYTES}m")
    conf[_JAVA_OPTIONS] = f"{shlex.join(options)} {conf.get(_JAVA_OPTIONS, '')}".strip()
    return conf


def with_small_local_spark(settings: Settings) -> Settings:
    """A small local Spark, with the conf that leads to the input and none of the cluster's."""
    conf = {key: value for key, value in settings.spark.conf.items() if key not in _CLUSTER_CONF}
    small = {"master": "local[1]", "driver_memory": "512m", "conf": conf}
    return settings.model_copy(update={"spark": settings.spark.model_copy(update=small)})


def megabytes(memory: str) -> int:
    """Zero for a spelling that only Spark knows."""
    found = re.fullmatch(r"(\d+)([mg])b?", memory.lower())
    if not found:
        return 0
    return int(found[1]) * {"m": 1, "g": 1024}[found[2]]


def _memory_for_machine() -> str:
    """Three gigabytes a core, but at most half of the machine's or the container's memory."""
    memory = psutil.virtual_memory().total
    for limit in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(limit).read_text()))
    return f"{max(1024, min(3072 * (psutil.cpu_count() or 1), memory >> 21))}m"
