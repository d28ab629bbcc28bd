"""manifest.json: which files the lookup covers, in which blocks, and with what noise."""

from datetime import date
from typing import Self

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.policy.value import Value
from dp_pageviews.storage.stored import Stored, sha256


class NoiseTier(Value):
    """Each list starts at a sum of one day."""

    countries: tuple[str, ...]
    thresholds: tuple[int, ...]
    intervals_95: tuple[int, ...]


class Method(Value):
    """How a file was made, as far as a reader of one count needs to know."""

    eras: tuple[str, ...]
    counts_flagged_views: bool
    max_pages: int | None
    ingestion_threshold: int | None
    has_adaptive_thresholds: bool
    tiers: tuple[NoiseTier, ...]

    @classmethod
    def of(cls, metadata: Metadata | RollupMetadata) -> Self:
        if isinstance(metadata, RollupMetadata):
            return cls(
                eras=tuple(sorted({day.method for day in metadata.days})),
                counts_flagged_views=metadata.counts_flagged_views,
                max_pages=None,
                ingestion_threshold=None,
                has_adaptive_thresholds=False,
                tiers=tuple(
                    NoiseTier(
                        countries=t.countries, thresholds=t.thresholds, intervals_95=t.intervals_95
                    )
                    for t in metadata.tiers
                ),
            )
        mechanism = metadata.mechanism
        return cls(
            eras=(metadata.method,),
            counts_flagged_views=metadata.counts_flagged_views,
            max_pages=mechanism.contribution_bound if mechanism.is_gaussian else None,
            ingestion_threshold=mechanism.ingestion_threshold,
            has_adaptive_thresholds=metadata.adaptive_thresholds is not None,
            tiers=tuple(
                NoiseTier(
                    countries=tier.countries,
                    thresholds=(tier.threshold,),
                    intervals_95=(metadata.spread[tier.name].interval_95,),
                )
                for tier in mechanism.tiers
            ),
        )

    @property
    def name(self) -> str:
        return sha256(self.model_dump_json().encode())[:8]


class Block(Value):
    """Up to eight days, or one roll-up. A folder never changes: other counts get another name."""

    folder: str
    count_files: int
    item_files: int
    releases: dict[str, str]
    """The name of each day or period, with the name of its method."""


class Manifest(Stored):
    first_day: date
    last_day: date
    site: str | None
    synthetic: bool
    countries: dict[str, str]
    methods: dict[str, Method]
    blocks: tuple[Block, ...]
    not_indexed: tuple[str, ...]
    """Published, but in no block yet."""
