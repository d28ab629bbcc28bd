"""Version 0.3 kept a cookie's k only with the loaded views, which expire or are replaced."""

from contextlib import suppress

from dp_pageviews.errors import InputError
from dp_pageviews.guarantee import bound
from dp_pageviews.inputs.site.loaded_day import loaded_day, loaded_days
from dp_pageviews.settings import Settings, SiteSettings


def note_ks_of_earlier_loads(settings: Settings, site: SiteSettings) -> None:
    if site.unit != "device":
        return
    for day in loaded_days(settings) - bound.noted_ks(settings).keys():
        with suppress(InputError, ImportError):  # It is damaged, or Airflow lacks Arrow.
            loaded = loaded_day(settings, day)
            if loaded and loaded.unit == "device":
                bound.note_cookie_k(settings, day, loaded.max_pages)
