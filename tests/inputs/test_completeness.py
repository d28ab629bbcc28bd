from datetime import timedelta

from dp_pageviews.sources import source_of
from dp_pageviews.storage import files
from tests.support.homes import DAY, home_with
from tests.support.inputs import hour_file, write_day


def missing_part(settings):
    return source_of(settings).missing("pageviews", DAY)


def test_a_file_that_is_still_being_copied_is_waited_for(settings):
    write_day(settings, DAY)
    assert missing_part(settings) is None
    hour_file(settings, DAY, 7, "000001_0._COPYING_").touch()
    assert "hour=7/000001_0._COPYING_, which is still being written" in missing_part(settings)


def test_a_folder_that_gets_no_markers(settings):
    write_day(settings, DAY)
    for marker in settings.home.rglob("_SUCCESS"):
        marker.unlink()
    assert 'input.complete_when = "next_day_started"' in missing_part(settings)

    settings = home_with(settings.home, "input.complete_when = 'next_day_started'")
    assert "the first file of 2024-06-02" in missing_part(settings)
    following = hour_file(settings, DAY + timedelta(days=1), 0)
    files.replace(following.with_name("_temporary") / "0/part-0", b"")
    assert "the first file of 2024-06-02" in missing_part(settings)
    files.replace(following, b"")
    assert missing_part(settings) is None

    hour_file(settings, DAY, 5).unlink()
    assert missing_part(settings).startswith("hour 5 of")
