"""What must be true of a home's stores before a day is drawn or imported there."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.periods import days_among
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


def refuse_kept_versions(settings: Settings) -> None:
    private = settings.paths.private
    if not settings.storage.old_versions_expire and files.keeps_versions(private):
        raise InputError(
            f"{private} keeps deleted files, so true counts would never expire. Turn versioning "
            "and soft delete off. Or add a lifecycle rule that expires old versions, and set "
            "storage.old_versions_expire = true."
        )


def refuse_mixing(settings: Settings, day: date, *, is_synthetic: bool) -> None:
    """The pages of a download area call all of its days synthetic, or none of them."""
    for other, other_is_synthetic in _first_and_last_day(settings):
        if other != day and other_is_synthetic != is_synthetic:
            synthetic, real = (day, other) if is_synthetic else (other, day)
            raise InputError(
                f"{synthetic} is synthetic and {real} is real, and readers could not tell them "
                "apart in one download area. Use a new home for real days, or withdraw the "
                "synthetic ones. Under Compose, run `make compose-real`."
            )


def _first_and_last_day(settings: Settings) -> Iterator[tuple[date, bool]]:
    """Returns both days, and whether each is synthetic.

    Every day was checked in this way, so these stand for all.
    """
    days = set(Ledger(settings).days())
    for folder in folders_in_area(settings):
        days.update(days_among(folder.keys_in(files.names(folder.path))))
    days -= Withdrawals(settings).days
    for day in sorted({min(days), max(days)}) if days else []:
        metadata = DatasetFolder.of(settings, day).metadata(day)
        with suppress(InputError, ValidationError):  # Another day's damage must not block this one.
            if metadata is None and (draw := Ledger(settings).latest(day)):
                metadata = draw.metadata()
        if metadata:
            yield day, metadata.synthetic
