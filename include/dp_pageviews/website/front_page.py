"""The front page: the list of datasets or, for a site with totals, its dashboard."""

import logging
from collections.abc import Sequence
from functools import partial

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.dataset.notices import Notice, in_force, public_notices
from dp_pageviews.dataset.totals_metadata import TOTALS
from dp_pageviews.pages import is_our_page, render
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.periods import DATASETS
from dp_pageviews.policy.totals import TABLES
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.website.datasets.contents import INDEX
from dp_pageviews.website.datasets.costs import CostsByDay, costs_by_day, for_scripts
from dp_pageviews.website.datasets.datapackage import listed_entries, span_of
from dp_pageviews.website.lookup.datasets import described
from dp_pageviews.website.scripts import scripts_path
from dp_pageviews.website.settling import until_unchanged

log = logging.getLogger(__name__)

DATASET_LIST = "datasets.html"


def update_front_page(settings: Settings) -> None:
    def write(datasets: list[str]) -> None:
        pages = _front_pages(settings, datasets)
        for name, content in pages.items():
            _replace_own_page(settings.public_root / name, content)
        if DATASET_LIST not in pages:
            _delete_own_page(settings.public_root / DATASET_LIST)

    until_unchanged(partial(_indexed_datasets, settings), write)


def _replace_own_page(file: Location, content: bytes) -> None:
    """An area that we adopted, or that an earlier release shared, may have its owner's pages."""
    found = files.read(file)
    if found and not is_our_page(found):
        log.warning("%s is not ours, so it stays. Move it away to get our page there.", file)
    elif found != content:
        files.replace(file, content)


def _delete_own_page(file: Location) -> None:
    found = files.read(file)
    if found and is_our_page(found):
        files.delete(file)


def _front_pages(settings: Settings, datasets: Sequence[str]) -> dict[str, bytes]:
    """Returns the pages by name.

    With totals the dashboard comes first, and the list of datasets has another page.
    """
    folder = DatasetFolder.named(settings, TOTALS)
    days = reversed(folder.checksums()) if TOTALS in datasets else ()
    latest = next(filter(None, (folder.metadata(day) for day, _ in days)), None)
    notices = in_force(public_notices(settings))
    listing = _list_of_datasets(settings, datasets, notices, has_dashboard=latest is not None)
    if latest is None:
        return {INDEX: listing}
    has_lookup = settings.publishing.lookup and CURRENT.dataset in datasets
    dashboard = render(
        "dashboard.html",
        site=latest.site,
        publishing=settings.publishing,
        scripts=scripts_path(),
        cells=CURRENT.dataset,
        configuration={
            "root": ".",
            "datasets": {"day": [described(CURRENT.dataset)]} if has_lookup else {},
            "costs": for_scripts(_costs_of_current_era(settings)),
            "tables": [(name, table.label) for name, table in TABLES.items()],
        },
        has_notices=bool(notices),
    )
    return {DATASET_LIST: listing, INDEX: dashboard.encode()}


def _costs_of_current_era(settings: Settings) -> CostsByDay:
    """Each day's totals are from the same draw as its counts by page and country."""
    folder = DatasetFolder.named(settings, CURRENT.dataset)
    entries = list(listed_entries(folder).values())
    return costs_by_day(settings, folder, folder.listing(), entries)


def _list_of_datasets(
    settings: Settings, datasets: Sequence[str], notices: Sequence[Notice], *, has_dashboard: bool
) -> bytes:
    listed = []
    for name in datasets:
        published = [release for release, _ in DatasetFolder.named(settings, name).checksums()]
        listed.append((name, DATASETS.get(name, CURRENT), span_of(published)))
    newest = DatasetFolder.newest_day(settings)
    page = render(
        "datasets.html",
        datasets=listed,
        site=newest.site if newest else None,
        has_dashboard=has_dashboard,
        publishing=settings.publishing,
        notices=notices,
    )
    return page.encode()


def _indexed_datasets(settings: Settings) -> list[str]:
    """Returns the datasets that a page may link to."""
    folders = folders_in_area(settings)
    return [folder.name for folder in folders if files.exists(folder.path / INDEX)]
