import os

from dp_pageviews import steps
from tests.support.homes import DAY
from tests.support.inputs import hour_files, rewrite, write_day


def test_a_column_that_is_not_needed_is_not_fetched(spark, bucket, settings):
    def with_agents(rows):
        return rows.append_column("user_agent", [[os.urandom(1500) for _ in range(len(rows))]])

    write_day(settings, DAY)
    for file in hour_files(settings, DAY):
        rewrite(file, with_agents)
    bucket.sync(settings.home / "input", "home/input")
    stored = sum(file.stat().st_size for file in hour_files(settings, DAY))
    home, bucket.proxy.bytes_sent = bucket.home(), 0
    steps.aggregate(home, DAY)
    assert steps.is_drawn(home, DAY) and 0 < bucket.proxy.bytes_sent < stored / 4
