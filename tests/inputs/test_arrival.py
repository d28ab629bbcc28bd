from datetime import timedelta

from dp_pageviews.inputs.arrival import missing_input
from dp_pageviews.storage import files
from tests.support.homes import DAY, home_with
from tests.support.inputs import hour_file, write_day


def awaited(settings):
    return missing_input(settings, "pageviews", DAY)


def test_a_file_that_is_still_being_copied_is_waited_for(settings):
    write_day(settings, DAY)
    assert awaited(settings) is None
    hour_file(settings, DAY, 7, "000001_0._COPYING_").touch()
    assert "hour=7/000001_0._COPYING_, which is still being written" in awaited(settings)


def test_a_folder_that_gets_no_markers(settings):
    write_day(settings, DAY)
    for marker in settings.home.rglob("_SUCCESS"):
        marker.unlink()
    assert 'input.complete_when = "next_day_started"' in awaited(settings)

    settings = home_with(settings.home, "input.complete_when = 'next_day_started'")
    assert "the first file of 2024-06-02" in awaited(settings)
    following = hour_file(settings, DAY + timedelta(days=1), 0)
    files.replace(following.with_name("_temporary") / "0/part-0", b"")
    assert "the first file of 2024-06-02" in awaited(settings)
    files.replace(following, b"")
    assert awaited(settings) is None

    hour_file(settings, DAY, 5).unlink()
    assert awaited(settings).startswith("hour 5 of")
