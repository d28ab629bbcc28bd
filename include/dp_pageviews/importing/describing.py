"""The JSON of an imported file. It comes from the publisher's stated parameters and the counts.

Wikimedia repaired some days, and some countries, with the historical mechanism. Only the smallest
counts show that. So it is a guess, which may add a label or a cost, and never takes a cost away.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from scipy.stats import binom

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.origin import WIKIMEDIA, Credit, Origin
from dp_pageviews.errors import InputError, UsageError
from dp_pageviews.guarantee.recovery.totals import costs_stated_by
from dp_pageviews.plan import Plan, plan_for
from dp_pageviews.policy.countries import (
    RISK_TIERS_FROM,
    Country,
    Risk,
    country_names,
    list_in_force,
)
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.policy.mechanism import Mechanism, tiers_of
from dp_pageviews.publishing.day_files import day_metadata, spread_of
from dp_pageviews.settings import Settings, paper_eras

_TOO_UNLIKELY = 1e-9
_ROWS_PER_STRAY = 20
_FEWEST_COUNTRIES = 10  # In a whole day of Wikimedia's.
NAME_PUBLISHER = (
    "Name the publisher with `--publisher wikimedia`, or with `--publisher NAME --licence LICENCE`."
)


@dataclass(frozen=True)
class _Counts:
    ascending: NDArray[np.int64]

    def fit(self, threshold: int) -> bool:
        return bool(self.ascending[0] >= threshold) and not self._lie_far_above(threshold)

    def fit_but_for_strays(self, threshold: int) -> bool:
        """A repair may have left a few rows of the first attempt."""
        is_above = self.ascending[self._strays] >= threshold
        return bool(is_above) and not self._lie_far_above(threshold)

    @property
    def _strays(self) -> int:
        return len(self.ascending) // _ROWS_PER_STRAY

    def _lie_far_above(self, threshold: int) -> bool:
        """Of the real counts that pass a threshold, about one in x is x times as large or more."""
        for position in (0, self._strays):
            count = int(self.ascending[position])
            if count >= 2 * threshold:
                chance = binom.cdf(position, len(self.ascending), 1 - threshold / count)
                if chance <= _TOO_UNLIKELY:
                    return True
        return False


def describe(
    settings: Settings, day: date, content: bytes, rows: pa.Table, credit: Credit, draw_id: str
) -> Metadata:
    counts = _counts_by_country(rows)
    plan = _stated_plan(settings, day, credit, counts, from_hourly=False)
    unfit = _unfit_countries(plan.mechanism, counts)
    repair = None
    mechanisms = [plan.mechanism]
    if unfit and plan.era is CURRENT:
        hourly = _stated_plan(settings, day, credit, counts, from_hourly=True)
        threshold = hourly.mechanism.tiers[0].threshold
        if _together(counts.values()).fit(threshold):
            plan = hourly
            mechanisms.append(hourly.mechanism)
            unfit = set()
        elif repaired := {code for code in unfit if counts[code].fit_but_for_strays(threshold)}:
            plan = replace(plan, mechanism=_without(plan.mechanism, repaired))
            repair = _only(hourly.mechanism, repaired)
            mechanisms.append(repair)
            unfit = unfit - repaired

    # A repair had noise of its own, so it was a second draw.
    costs = [
        Cost.of(mechanism, number, draw_id).model_copy(update={"imported": True})
        for number, mechanism in enumerate(mechanisms, start=1)
    ]
    without_id = rows.filter(pc.field("page_id") == "").num_rows
    plan = replace(plan, by_title=0 < without_id == len(rows))
    origin = Origin(
        credit=credit,
        repair=repair,
        unfit_countries=tuple(sorted(unfit)),
        lacks_some_ids=without_id > 0,
        has_repeated_rows=_has_repeated_rows(rows),
        may_be_a_part=True if credit == WIKIMEDIA and _is_narrow(rows) else None,
    )
    totals = {code: int(each.ascending.sum()) for code, each in counts.items()}
    metadata = day_metadata(plan, content, totals, None, costs)
    return metadata.updated(
        columns=tuple(rows.column_names) if content else metadata.columns,
        spread=metadata.spread | (spread_of(repair) if repair else {}),
        imported=origin,
    )


def describe_as_stated(stated: Metadata, credit: Credit | None, draw_id: str) -> Metadata:
    """Describes a file of another dp-pageviews, which comes with a JSON of its own."""
    credit = credit or stated.credit
    if credit is None or stated.site:
        advice = "A site's files cannot be imported." if stated.site else NAME_PUBLISHER
        raise UsageError(f"The JSON beside {stated.day}'s file is from dp-pageviews. {advice}")
    marks = {"draw_id": draw_id, "imported": True}
    costs = [cost.model_copy(update=marks) for cost in costs_stated_by(stated)]
    origin = stated.imported or Origin(credit=credit)
    origin = origin.model_copy(update={"credit": credit})
    return stated.with_costs(costs).updated(draw_id=draw_id, imported=origin)


def refuse_counts_under_threshold(metadata: Metadata, rows: pa.Table, name: str) -> None:
    """The stated mechanism cannot have released such a count, so the count may be exact.

    The lowest threshold holds for every country, since a publisher's risk tiers may differ from
    our lists. A count that is only under its own tier's threshold gets a label.
    """
    thresholds = [tier.threshold for tier in metadata.tiers]
    if metadata.adaptive_thresholds:
        thresholds.append(metadata.adaptive_thresholds.floor)
    lowest = min(thresholds)
    position = pc.index(pc.less(rows["count"], lowest), True).as_py()
    if position >= 0:
        raise InputError(
            f"{name}, line {position + 1}: the count is under {lowest}, the lowest threshold that "
            "is stated for its day, so the file may hold exact counts. It is not imported. If its "
            "publisher used a lower threshold, set that release_threshold in [eras], and give "
            "--publisher NAME --licence LICENCE."
        )


def _stated_plan(
    settings: Settings, day: date, credit: Credit, present: Collection[str], *, from_hourly: bool
) -> Plan:
    """Wikimedia states the paper's parameters. Any other publisher's are those in the settings."""
    has_tiers = settings.eras.current.on(day).risk_tiers
    if credit == WIKIMEDIA:
        settings = settings.model_copy(update={"eras": paper_eras()})
        has_tiers = True
    plan = plan_for(settings, day, from_hourly=from_hourly)
    has_tiers = has_tiers and plan.mechanism.is_gaussian and day >= RISK_TIERS_FROM

    names = {**country_names(), UNKNOWN_COUNTRY: "Unknown country"}
    risks = list_in_force(day)
    countries = []
    for code in {*country_names(), *present}:
        risk = risks.get(code, Risk.LOWER)
        if code in present and (risk == Risk.NOT_PUBLISHED or not has_tiers):
            risk = Risk.LOWER
        countries.append(Country(code, names.get(code, code), risk))
    lower = plan.mechanism.tiers[0]
    tiers = tiers_of(countries, lower.budget, lower.threshold, risk_tiers=has_tiers)
    mechanism = plan.mechanism.model_copy(update={"tiers": tiers})
    covered = {code: names.get(code, code) for code in mechanism.countries}
    return replace(plan, mechanism=mechanism, country_names=covered)


def _counts_by_country(rows: pa.Table) -> dict[str, _Counts]:
    grouped = rows.group_by("country_code").aggregate([("count", "list")])
    codes = grouped["country_code"].to_pylist()
    counts = (np.sort(each.values.to_numpy()) for each in grouped["count_list"])
    return dict(zip(codes, map(_Counts, counts), strict=True))


def _together(counts: Collection[_Counts]) -> _Counts:
    return _Counts(np.sort(np.concatenate([each.ascending for each in counts])))


def _is_narrow(rows: pa.Table) -> bool:
    """Whether it looks as if someone had kept only some countries, or one project."""
    countries = len(rows["country_code"].unique())
    return 0 < countries < _FEWEST_COUNTRIES or len(rows["project"].unique()) == 1


def _unfit_countries(mechanism: Mechanism, counts: Mapping[str, _Counts]) -> set[str]:
    """Countries with few rows each may still have too many together."""
    unfit: set[str] = set()
    for tier in mechanism.tiers:
        present = {code: counts[code] for code in tier.countries if code in counts}
        unfit.update(code for code, each in present.items() if not each.fit(tier.threshold))
        others = [each for code, each in present.items() if code not in unfit]
        if others and not _together(others).fit(tier.threshold):
            unfit.update(present)
    return unfit


def _without(mechanism: Mechanism, codes: set[str]) -> Mechanism:
    tiers = []
    for tier in mechanism.tiers:
        countries = tuple(code for code in tier.countries if code not in codes)
        tiers.append(tier.model_copy(update={"countries": countries}))
    return mechanism.model_copy(update={"tiers": tuple(tiers)})


def _only(mechanism: Mechanism, codes: set[str]) -> Mechanism:
    changes = {"name": "repaired", "countries": tuple(sorted(codes))}
    return mechanism.model_copy(update={"tiers": (mechanism.tiers[0].model_copy(update=changes),)})


def _has_repeated_rows(rows: pa.Table) -> bool:
    keys = ["country_code", "project", "page_id", "page_title"]
    return bool(len(rows.group_by(keys).aggregate([])) < len(rows))
