"""The JSON beside each published file. It holds settings and functions of the released counts."""

import builtins
from collections import Counter
from collections.abc import Sequence, Set
from datetime import date
from typing import Annotated, Literal, Self

from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.columns import Column, columns_of
from dp_pageviews.dataset.draw_metadata import DrawMetadata
from dp_pageviews.dataset.file_metadata import (
    ChecksOutsideDelta,
    CountriesLeftOut,
    SiteName,
    WithdrawnAt,
)
from dp_pageviews.dataset.method import ImportedFile, Method, NoiseTier
from dp_pageviews.dataset.origin import Credit, Origin
from dp_pageviews.dataset.stated_guarantee import total_in_words
from dp_pageviews.policy.adaptive import AdaptiveRule
from dp_pageviews.policy.eras import EraName, Table, era_of
from dp_pageviews.policy.guarantee import Cost, DrawId, Guarantee
from dp_pageviews.policy.mechanism import Budget, Mechanism, Tier
from dp_pageviews.policy.value import OMITTED_IF_EMPTY, Value

_DOES_NOT_FIT = "does not fit the era's threshold, so it was made with another mechanism"
_MOST_NAMED = 10


class Spread(Value):
    """The noise of one tier. 95% of it lies within plus or minus `interval_95`."""

    standard_deviation: float
    interval_95: int


class Metadata(DrawMetadata, CellsMetadata):
    """A day's published JSON. docs/formats.md describes each key."""

    format_version: int = 4
    day: date
    dataset: str
    method: EraName
    """The era whose mechanism was used."""
    source_table: Table
    from_hourly_table: bool
    """The views had expired, so the historical mechanism stood in for the era's own."""
    synthetic: bool
    protects: str
    """The unit of `total_budget`."""
    budget: Budget
    draw: int
    total_budget: Budget
    """The cost of this draw and of all earlier ones of the day, in this draw's unit."""
    threshold: int
    interval_95: int
    columns: tuple[str, ...]
    rows: int
    bytes: int
    sha256: str
    software_version: str
    mechanism: Mechanism
    spread: dict[str, Spread]
    adaptive_thresholds: AdaptiveRule | None
    countries: dict[str, str]
    country_totals: dict[str, int]
    """Sums of the published counts."""
    # Version 1 ends here.
    keyed_on: Literal["page_id", "page_title"] = "page_id"
    """If pages are keyed on titles, page_id is empty unless the dump gave one."""
    costs: tuple[Cost, ...] = ()
    guarantees: tuple[Guarantee, ...] = ()
    site: SiteName = None
    # Version 2 ends here.
    draw_id: DrawId = None
    checks_outside_delta: ChecksOutsideDelta = ()
    withdrawn_at: WithdrawnAt = None
    """This is set if the TSV is gone for good. This JSON then describes an empty file."""
    rows_withdrawn_at: WithdrawnAt = None
    imported: Annotated[Origin | None, OMITTED_IF_EMPTY] = None
    # Version 3 ends here.
    countries_left_out: CountriesLeftOut = ()
    note: Annotated[str | None, OMITTED_IF_EMPTY] = None
    """What the publisher tells readers about a redraw."""
    listed_pages: Annotated[int | None, OMITTED_IF_EMPTY] = None
    """The size of a site's public list."""

    @property
    def credit(self) -> Credit | None:
        return self.imported.credit if self.imported else None

    @property
    def is_empty_import(self) -> bool:
        """Whether it came empty, and so may still be replaced."""
        if self.imported is None:
            return False
        if self.imported.described_by is None:  # It was not recorded.
            return not (self.rows or self.withdrawn_at or self.rows_withdrawn_at)
        return bool(self.imported.came_empty)

    @property
    def replacement_id(self) -> str | None:
        return self.imported.replacement_id if self.imported else None

    def with_origin(self, **changes: object) -> Self:
        assert self.imported
        return self.updated(imported=self.imported.model_copy(update=changes))

    @property
    def has_other_layout(self) -> bool:
        return ("item_id" in self.columns) != era_of(self.day).has_item_ids

    @property
    def tiers(self) -> tuple[Tier, ...]:
        """Together they have every country of the file. `spread` has the noise of each."""
        repair = self.imported.repair if self.imported else None
        return self.mechanism.tiers + (repair.tiers if repair else ())

    @property
    def counts_flagged_views(self) -> bool:
        return self.mechanism.is_gaussian

    @property
    def shown_countries(self) -> set[str]:
        return set(self.country_totals)

    def describing(self, counts: builtins.bytes) -> Self:
        totals: Counter[str] = Counter()
        for line in counts.splitlines():
            country = line.split(b"\t", 2)[1]
            totals[country.decode()] += int(line.rpartition(b"\t")[2])
        return super().describing(counts).updated(country_totals=dict(sorted(totals.items())))

    def without_countries(self, codes: Set[str]) -> Self:
        """Their totals go too, and so do their shares in the adaptive rule."""
        changed = super().without_countries(codes)
        if changed is self:
            return self
        totals = {code: total for code, total in self.country_totals.items() if code not in codes}
        changed = changed.updated(country_totals=totals)
        rule = self.adaptive_thresholds
        if rule is None:
            return changed
        shares = {
            project: {code: share for code, share in by_country.items() if code not in codes}
            for project, by_country in rule.shares.items()
        }
        return changed.updated(adaptive_thresholds=rule.model_copy(update={"shares": shares}))

    def described_columns(self, *, by_title: bool) -> list[Column]:
        return columns_of(
            era_of(self.day),
            by_title=by_title,
            for_site=self.site is not None,
            has_item_ids="item_id" in self.columns,
        )

    def time_columns(self) -> dict[str, date | str]:
        return {"day": self.day}

    def how_it_was_made(self) -> Method:
        mechanism = self.mechanism
        tiers = [
            NoiseTier(
                countries=self.still_covered(tier.countries),
                thresholds=(tier.threshold,),
                intervals_95=(self.spread[tier.name].interval_95,),
            )
            for tier in self.tiers
        ]
        return Method(
            eras=(self.method,),
            counts_flagged_views=self.counts_flagged_views,
            max_pages=mechanism.contribution_bound if mechanism.is_gaussian else None,
            ingestion_threshold=mechanism.ingestion_threshold,
            has_adaptive_thresholds=self.adaptive_thresholds is not None,
            tiers=tuple(tiers),
            imported=self._as_imported_file(),
        )

    def _as_imported_file(self) -> ImportedFile | None:
        origin = self.imported
        if origin is None:
            return None
        unfit = {*origin.unfit_countries, *(origin.repair.countries if origin.repair else ())}
        if self.from_hourly_table:
            unfit.update(self.countries)
        return ImportedFile(
            credit=origin.credit,
            unfit_countries=tuple(sorted(unfit)),
            lacks_some_ids=origin.lacks_some_ids,
        )

    def notes(self) -> list[str]:
        threshold = "adaptive" if self.adaptive_thresholds else self.threshold
        notes = [f"{self.budget}, ±{self.interval_95}, threshold {threshold}"]
        if self.note:
            notes.append(f"the publisher's note: {self.note}")
        if credit := self.credit:
            notes.append(f"made by another publisher, {credit.publisher}, under {credit.licence}")
            notes.append("the guarantee is that publisher's statement, which we have not checked")
            notes += self.warnings_of_import()
        elif self.from_hourly_table:
            notes.append("made from the hourly table with the historical mechanism")
        if self.has_other_layout:
            notes.append(f"{len(self.columns)} columns, unlike the dataset's usual layout")
        if self.costs and (self.costs[1:] or self.total_budget != self.budget):
            notes.append(total_in_words(self.draw, self.guarantees))
        if not self.imported and any(cost.imported for cost in self.costs):
            notes.append("that total includes another publisher's unchecked statement")
        if self.keyed_on == "page_title":
            notes.append("pages are keyed on titles, and ids may be empty")
        return notes

    def warnings_of_import(self) -> list[str]:
        """What could mislead a reader of another publisher's file."""
        origin = self.imported
        if origin is None:
            return []
        warnings = []
        if self.is_empty_import:
            warnings.append("the file is empty, which does not mean that nothing was read")
        if self.from_hourly_table:
            warnings.append(
                f"its smallest count {_DOES_NOT_FIT}, probably the historical one, unless "
                "someone has filtered it"
            )
        if origin.repair:
            codes = _some_of(origin.repair.countries)
            warnings.append(
                f"the smallest count of {codes} {_DOES_NOT_FIT}, probably the historical one"
            )
        if origin.unfit_countries:
            codes = _some_of(origin.unfit_countries)
            warnings.append(
                f"the smallest count of {codes} {_DOES_NOT_FIT}, and the stated noise and "
                "guarantee may be wrong"
            )
        if origin.may_be_a_part:
            warnings.append("it has few countries or projects, so it may be only a part of the day")
        if origin.has_repeated_rows:
            warnings.append("some pages have more than one row for a country")
        return warnings


def _some_of(codes: Sequence[str]) -> str:
    return ", ".join(codes) if len(codes) <= _MOST_NAMED else "many countries"
