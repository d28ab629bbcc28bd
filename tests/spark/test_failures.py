"""A failure of Spark's names its cause, and quotes nothing."""

import pytest

from dp_pageviews import steps
from dp_pageviews.errors import PipelineError
from dp_pageviews.monitoring.status import Status
from dp_pageviews.spark.failures import explaining_failures, known_failure
from dp_pageviews.storage.failures import safe_errors
from tests.support.homes import DAY

LOST = "Lost task 0.3 in stage 1.0 (TID 7) (10.0.0.2 executor 3): "


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("(executor driver): java.lang.OutOfMemoryError: Java heap space", "driver ran out"),
        (f"{LOST}java.lang.OutOfMemoryError: Java heap space", "An executor ran out"),
        (f"{LOST}ExecutorLostFailure Reason: Command exited with code 137", "An executor ran out"),
        (f"{LOST}ExecutorLostFailure Reason: worker lost", "lost an executor"),
        ("4 tasks (1.2 GiB) is bigger than spark.driver.maxResultSize (1.0 GiB)", "maxResultSize"),
        ("(localhost executor driver): TaskResultLost (result lost)", "maxResultSize"),
        ("java.io.IOException: No space left on device", "A disk of Spark's is full"),
        ("ModuleNotFoundError: No module named 's3fs'", "lack a Python module"),
        ("java.lang.ClassNotFoundException: Class S3AFileSystem not found", "spark.jars"),
        ("java.nio.file.AccessDeniedException: s3a://lake/views: 403", "credentials"),
    ],
)
def test_a_usual_cause_gets_a_fixed_sentence(text, words):
    assert words in str(known_failure(text))
    assert str(known_failure(text)) == str(known_failure(f"{text} for A_private_title"))


def test_another_cause_gives_its_class_and_the_file_that_holds_it(spark, settings):
    with pytest.raises(PipelineError) as raised, safe_errors(settings, "It"), explaining_failures():
        spark._jvm.java.net.URI("A private title")
    assert "java.net.URISyntaxException" in str(raised.value) and "title" not in str(raised.value)
    (log,) = settings.paths.private.glob("logs/*")
    assert str(log) in str(raised.value) and "A private title" in log.read_text()


def test_a_spark_that_does_not_start_is_recorded(settings, monkeypatch):
    def fail(*arguments):
        raise PipelineError("Spark cannot reach its master.")

    monkeypatch.setattr("dp_pageviews.steps.days.start_spark", fail)
    list(steps.run_range(settings, [DAY]))
    assert Status(settings).of(DAY).detail == "aggregate: Spark cannot reach its master."
