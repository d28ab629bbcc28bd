"""How a file was made, as far as a reader of one count needs to know."""

from typing import Annotated

from dp_pageviews.dataset.origin import Credit
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value
from dp_pageviews.storage.stored import sha256


class NoiseTier(Value):
    """Each list starts at a sum of one day."""

    countries: tuple[str, ...]
    thresholds: tuple[int, ...]
    intervals_95: tuple[int, ...]


class ImportedFile(Value):
    credit: Credit
    unfit_countries: tuple[str, ...]
    """Their smallest counts do not fit the era's threshold."""
    lacks_some_ids: bool


class Method(Value):
    eras: tuple[str, ...]
    counts_flagged_views: bool
    max_pages: int | None
    ingestion_threshold: int | None
    has_adaptive_thresholds: bool
    tiers: tuple[NoiseTier, ...]
    imported: Annotated[ImportedFile | None, OMITTED_IF_EMPTY] = None

    @property
    def name(self) -> str:
        return sha256(self.model_dump_json().encode())[:8]
