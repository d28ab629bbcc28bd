"""Nothing may give a day's old total once any of a redraw is shown, even after a crash."""

from collections.abc import Sequence

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing.datapackage import DATAPACKAGE
from dp_pageviews.publishing.index_contents import INDEX
from dp_pageviews.publishing.indexes import update_indexes
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files


def raise_stated_totals(settings: Settings, key: ReleaseKey, costs: Sequence[Cost]) -> None:
    """The files that are public now get the total of `costs`. That shows no new count."""
    if len(costs) < 2:
        return
    for folder in DatasetFolder.all_of(settings, key):
        public = folder.metadata(key)
        if public:
            if len(public.stated_costs) < len(costs):
                public = public.with_costs(costs)
                folder.write(f"{key}.json", public.to_bytes())
            update_indexes(settings, public)
        elif str(key) in dict(folder.checksums()):
            # Its JSON is lost, so the indexes cannot be corrected. They are made again afterwards.
            files.delete(folder.path / INDEX)
            files.delete(folder.path / DATAPACKAGE)
