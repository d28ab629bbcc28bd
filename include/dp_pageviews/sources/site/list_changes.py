"""Noticing a list of pages that no longer fits its site, as after a broken build."""

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import MissingInputError
from dp_pageviews.settings import Settings, SiteSettings
from dp_pageviews.sources.site.page_list import PageList
from dp_pageviews.sources.site.sitemaps import read_page_list

FEW_LISTED = (
    "Readers came, but almost none of them to a listed page. Check that site.pages has the paths "
    "that the site serves now. If it leaves out most of the site on purpose, set "
    "site.partial_list = true."
)
_FEWEST_VISITORS = 10
_LEAST_SHARE = 0.05


def is_list_doubtful(site: SiteSettings, visitors: int, visitors_of_listed: int) -> bool:
    is_few = visitors_of_listed < _LEAST_SHARE * visitors
    return is_few and visitors >= _FEWEST_VISITORS and not site.partial_list


def read_steady_list(settings: Settings, site: SiteSettings) -> PageList:
    """It compares only public facts: this list, and that of the newest published day."""
    pages = read_page_list(settings, site)
    size = len(pages.ids)
    latest = DatasetFolder.newest_day(settings)
    if latest and 2 * size < (latest.listed_pages or 0) and size != site.accepted_pages:
        raise MissingInputError(
            f"The list {site.pages} has shrunk from {latest.listed_pages:,} pages on {latest.day} "
            f"to {size:,}. Mend the list. If the change is right, set site.accepted_pages = {size}."
        )
    return pages
