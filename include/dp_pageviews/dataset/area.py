"""The download area as a whole: whether it is ours, and whether it is fit to publish to."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from dp_pageviews.errors import InputError
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locks import lock
from dp_pageviews.storage.markers import StoreKind

# Another pipeline's files of the same datasets count as records, so that `import` can adopt them.
PUBLIC = StoreKind(
    "public",
    records=re.compile(
        r"country_project_page\w*/|totals/\d{4}-\d\d-\d\d\.json|withdrawals/[0-9a-f]{32}\.json"
        r"|scripts/modules-[0-9a-f]{12}/"
    ),
    working_files=re.compile("probe-[0-9a-f]{32}"),
)


def refuse_unfit_area(settings: Settings) -> None:
    """It writes nothing, so a job can ask before it spends any budget."""
    root = settings.public_root
    if files.hides_outages(root):
        raise InputError(
            f"{root} can report an outage as an absent file, so a published day could be drawn "
            "again. Set paths.public to a folder, and copy that folder there."
        )
    PUBLIC.refuse_if_foreign(root)


@contextmanager
def changing_area(settings: Settings) -> Iterator[None]:
    """Every write to the download area is made inside this, by one process of a home at a time."""
    refuse_unfit_area(settings)
    with lock(settings, "publish"):
        yield
        # Until now its first record has shown that it is ours. An area that got none stays empty.
        if files.names(settings.public_root):
            PUBLIC.mark(settings.public_root)
