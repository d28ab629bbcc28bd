"""Trying an installation part by part. It spends no budget and shows no view."""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Literal

from dp_pageviews import __version__
from dp_pageviews.dataset.area import refuse_unfit_area
from dp_pageviews.errors import PipelineError
from dp_pageviews.guarantee.stores import refuse_kept_versions
from dp_pageviews.inputs.countries import load_countries
from dp_pageviews.policy.eras import yesterday
from dp_pageviews.settings import Settings, load_settings
from dp_pageviews.settings.homes import HOMES_VARIABLE, all_homes
from dp_pageviews.sources import source_of
from dp_pageviews.spark.failures import on_a_worker
from dp_pageviews.spark.files import literal_path
from dp_pageviews.spark.java import CURE, TESTED, use_suitable_java
from dp_pageviews.storage import files
from dp_pageviews.storage.commit import require_create_once, supports_create_once
from dp_pageviews.storage.failures import safe_errors
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import private_folder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class _TableSample:
    name: str
    partitions: list[dict[str, str]]


Sample = Location | _TableSample

_ADVICE = {
    "java": "",  # Its error names the cure.
    "private": "Check paths.private, [storage_options], and the right to read, write and delete.",
    "public": "Check paths.public, [storage_options], and the right to read, write and delete.",
    "site": "Check [site], and the right to read its files.",
    "spark": "Check --master, or [spark] master and conf.",
    "executor": "",  # So do its errors.
    "homes": "",
}


@dataclass(frozen=True)
class Finding:
    part: str
    outcome: Literal["ok", "note", "FAILED"]
    text: str

    def __str__(self) -> str:
        return f"{self.outcome:<7}{self.part}: {self.text}"


class _Note(Exception):
    """Worth knowing, and no fault."""


def run_diagnostics(settings: Settings) -> Iterator[Finding]:
    def attempt(part: str, probe: Callable[[], str]) -> Finding:
        try:
            with safe_errors(settings, "It"):
                try:
                    return Finding(part, "ok", probe())
                except _Note as note:
                    return Finding(part, "note", str(note))
        except PipelineError as error:
            advice = _ADVICE.get(
                part, f"Check paths.{part} or tables.{part}, and the right to read it."
            )
            return Finding(part, "FAILED", f"{error} {advice}".strip())

    yield (java := attempt("java", _java))
    yield attempt("private", partial(_private, settings))
    yield attempt("public", partial(_public, settings))
    if settings.paths.countries:
        yield attempt(
            "countries", lambda: f"{len(load_countries(settings, yesterday()))} are listed"
        )
    if os.environ.get(HOMES_VARIABLE):
        yield attempt("homes", partial(_other_homes, settings))
    samples: list[Sample] = []
    with ExitStack() as stack:
        has_spark = java.outcome != "FAILED"
        if has_spark:
            yield (started := attempt("spark", partial(_start_spark, settings, stack)))
            has_spark = started.outcome == "ok"
        source = source_of(settings)
        for name, probe in source.probes().items():
            yield attempt(name, probe)
        for name in source.input_names:
            yield attempt(name, partial(_input, settings, name, samples))
        if has_spark:
            yield attempt("executor", partial(_executor, settings, samples))


def _java() -> str:
    version = use_suitable_java()
    if not version.startswith(str(TESTED)):
        raise _Note(f"{version}; only {TESTED} is tested. {CURE}")
    return version


def _private(settings: Settings) -> str:
    require_create_once(settings)
    if not supports_create_once(private_folder(settings, "probes")):
        raise PipelineError(f"{settings.paths.private} cannot create a file only if it is absent.")
    refuse_kept_versions(settings)
    if files.keeps_versions(settings.paths.private) is None:
        raise _Note(
            f"{settings.paths.private} can be written, but does not say whether it keeps deleted "
            "files. Check yourself that versioning and soft delete are off."
        )
    return f"{settings.paths.private} can be written, and creates a file only if it is absent"


def _public(settings: Settings) -> str:
    refuse_unfit_area(settings)
    root = settings.public_root
    probe = root / f"probe-{uuid.uuid4().hex}"
    try:
        for content in (b"first", b"second"):
            files.replace(probe, content)
    finally:
        files.delete(probe)
    if not supports_create_once(root):
        raise _Note(
            f"{root} cannot create a file only if it is absent. Feed it from one home alone."
        )
    return f"{root} can be written, and creates a file only if it is absent"


def _other_homes(settings: Settings) -> str:
    own = source_of(settings).places_of_views()
    sharing = []
    unread = []
    for home in all_homes():
        if not home.is_at(settings.home):
            try:
                others = source_of(load_settings(home.place)).places_of_views()
            except PipelineError:
                unread.append(home.title)
            else:
                if any(fnmatch(a, b) or fnmatch(b, a) for a, b in product(own, others)):
                    sharing.append(home.title)
    if sharing:
        raise _Note(
            f"These homes read the same views: {', '.join(sharing)}. Each draws its own noise, so "
            "their costs add up, and no ledger or file states that sum."
        )
    if unread:
        raise _Note(f"The settings of {', '.join(unread)} cannot be read, so are not compared.")
    return "no other home reads the same views"


def _start_spark(settings: Settings, stack: ExitStack) -> str:
    from dp_pageviews.spark.session import spark_application

    spark = stack.enter_context(spark_application(settings))
    return f"{spark.version} on {spark.sparkContext.master}"


def _input(settings: Settings, name: str, samples: list[Sample]) -> str:
    if table := getattr(settings.tables, name, None):
        from dp_pageviews.inputs.discovery import catalog

        details = catalog.describe(table)
        columns = {column.lower() for column in details}
        if name != "page_items" and not columns >= {"year", "month", "day", "hour"}:
            raise PipelineError(f"{table} is not partitioned by year, month, day and hour.")
        samples.append(
            _TableSample(
                table, catalog.partitions(table)[-1:] if catalog.lists_partitions(details) else []
            )
        )
        return f"the catalog has {table}"
    root = getattr(settings.paths, name)
    if not (file := _any_file(root)):
        raise _Note(f"{root} holds nothing yet")
    files.read_range(file, 0, 1)
    samples += [files.for_workers(file)]
    return f"{root} can be read"


def _any_file(folder: Location) -> Location | None:
    for name in reversed([name for name in files.names(folder) if name[0] not in "_."]):
        info = files.info(folder / name)
        if info is None:
            if below := _any_file(folder / name):
                return below
        elif info.size:
            return folder / name
    return None


def _executor(settings: Settings, samples: list[Sample]) -> str:
    from dp_pageviews.spark.session import spark_application

    with spark_application(settings) as spark:
        native = [s for s in samples if not (isinstance(s, _TableSample) or files.needs_spark(s))]
        (version,) = spark.sparkContext.parallelize([native], 1).map(_on_an_executor).collect()
        for sample in (sample for sample in samples if sample not in native):
            _read_through_spark(spark, sample)
    if version != __version__:
        raise PipelineError(
            f"An executor has version {version}, and this is {__version__}. "
            "Install the same on each worker."
        )
    return "a task ran" + (", and read the input" if samples else "")


def _read_through_spark(spark: "SparkSession", sample: Sample) -> None:
    if not isinstance(sample, _TableSample):
        spark.read.text(literal_path(sample)).limit(1).count()
        return
    rows = spark.table(sample.name)
    for partition in sample.partitions:
        for name, value in partition.items():
            rows = rows.where(rows[name] == value)
    rows.limit(1).count()


def _on_an_executor(samples: list[Location]) -> str:
    with on_a_worker():
        for file in samples:
            if not files.exists(file):
                raise PipelineError(
                    f"An executor does not see {file}. Each worker needs the same way to the input."
                )
            files.read_range(file, 0, 1)
    return __version__
