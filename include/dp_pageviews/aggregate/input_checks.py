"""The checks on a day's counts that precede any noise. Their messages hold no count."""

import logging
from dataclasses import dataclass

import pandas as pd

from dp_pageviews.errors import InputError
from dp_pageviews.inputs import layout
from dp_pageviews.inputs.rows.columns import HIVE_NULL
from dp_pageviews.plan import Plan
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.keys import UNKNOWN_COUNTRY
from dp_pageviews.settings import InputSettings, Settings

log = logging.getLogger(__name__)

_NO_COUNTRY = "Is the country code empty, or not ISO 3166-1 alpha-2?"
_NO_COUNTRY_IN_LOGS = "Check site.geoip, site.country_header and site.address_header."
_BUSY_HOUR = 1000  # Views. A smaller hour may be all flagged by chance.
_ALL_THERE = 0.95  # Of the dump's views. A log of flagged views alone holds far fewer.


@dataclass(frozen=True)
class InputFigures:
    """What the gate warns about, if it is not bad enough to refuse."""

    public_gap: float | None = 0
    """By how much readers' views of the key space's pages differ from the dump's, as a share."""
    odd_country_share: float = 0
    unread_time_share: float = 0
    flagged_share: float | None = None
    """The most in the day or in a busy hour. None unless the log holds unflagged views too."""
    public_surplus: float | None = 0


def check_counts(
    settings: Settings,
    plan: Plan,
    where: str,
    totals: pd.DataFrame,
    hours: pd.DataFrame,
    public_views: int,
) -> InputFigures:
    limits, dump = settings.input, layout.dump_path(settings, plan.day).name
    views, all_views = totals["views"].sum(), totals["all_views"].sum()

    if negative := _named(hours["negative"] > 0):
        raise InputError(f"{where} has a negative view_count in {negative}.")
    if stray := _named(hours["stray"] > limits.max_stray_share * hours["timed"]):
        raise InputError(
            f"{where} has views whose ts is not of {plan.day} in {stray}. They may be drawn for "
            "their own day too (input.max_stray_share, input.max_clock_skew_seconds)."
        )
    if repeated := _named(hours["is_repeated"]):
        raise InputError(
            f"{where} has the same rows twice in {repeated}, in different files, so each of those "
            "views would count twice (input.max_repeated_rows). Remove one of the two writes."
        )
    if views < limits.min_flagged_share * all_views:
        raise InputError(
            f"Under {limits.min_flagged_share:.0%} of the views in {where} have include_pv=1 in "
            "x_analytics_map (input.min_flagged_share). Is the client filter running?"
        )
    if not limits.allow_empty_hours and (silent := _named(hours["counted"] == 0)):
        raise InputError(
            f"{where} has no view that counts in {silent}. If the site is "
            "that quiet, set input.allow_empty_hours."
        )
    publishable = totals["views"][totals["country"].isin(plan.mechanism.countries)].sum()
    if publishable <= limits.min_publishable_share * views:
        raise InputError(
            f"{where} has too few views, or none, from a country that may be published "
            "(input.min_publishable_share). " + (_NO_COUNTRY_IN_LOGS if plan.site else _NO_COUNTRY)
        )
    if plan.site:  # It has no dump to compare with, and its rows were written here.
        share = _check_flags(limits, where, hours) if plan.mechanism.unit == "device" else None
        return InputFigures(public_gap=None, public_surplus=None, flagged_share=share)
    gap, surplus, has_all_views = _compare_with_dump(
        limits, where, dump, totals, hours, public_views
    )
    is_filtered = plan.mechanism.is_gaussian and has_all_views
    flagged_share = _check_flags(limits, where, hours) if is_filtered else None
    unread = float(hours["untimed"].sum() / hours["rows"].sum())
    odd = ~totals["country"].isin([*country_names(), UNKNOWN_COUNTRY, HIVE_NULL, ""])
    return InputFigures(
        gap, float(totals["all_views"][odd].sum() / all_views), unread, flagged_share, surplus
    )


def _compare_with_dump(
    limits: InputSettings,
    where: str,
    dump: str,
    totals: pd.DataFrame,
    hours: pd.DataFrame,
    public_views: int,
) -> tuple[float, float, bool]:
    """The gap between the two, the log's surplus, and whether it has about all the views."""
    inside = totals[totals["in_key_space"].astype(bool)]
    # The dump counts users alone, so any other agents leave their number between these two.
    most = inside["all_views"].sum()
    least = most - hours["other_agents"].sum()
    if most < limits.min_public_share * public_views:
        raise InputError(
            f"{where} holds under {limits.min_public_share:.0%} of the views that {dump} gives for "
            "the same pages (input.min_public_share). Part of the day is missing, or the two do "
            "not match."
        )
    if least > limits.max_public_share * public_views:
        raise InputError(
            f"{where} holds over {limits.max_public_share:.0%} of the views that {dump} gives for "
            "the same pages (input.max_public_share). Views may be there twice, which would cost "
            "their readers more than is published."
        )
    gap = max(0, least - public_views, public_views - most) / max(1, public_views)
    return (
        float(gap),
        float(max(0, least / max(1, public_views) - 1)),
        bool(least > _ALL_THERE * public_views),
    )


def _check_flags(limits: InputSettings, where: str, hours: pd.DataFrame) -> float:
    """By the hour too, since a bad deployment does not wait for midnight."""
    views, flagged = hours["with_page"], hours["counted"]

    def fault(place: str) -> str:
        return (
            f"Over {limits.max_flagged_share:.0%} of the views in {place} have include_pv=1, and "
            "they are nearly all the views that there were (input.max_flagged_share, "
            "input.tiny_site_views). The client filter seems to flag every view there, so no "
            "device is bounded."
        )

    is_open = (flagged > limits.max_flagged_share * views) & (24 * views > limits.tiny_site_views)
    if views.sum() > limits.tiny_site_views and is_open.any():
        raise InputError(fault(f"{_named(is_open)} of {where}"))
    share = float(max([flagged.sum() / views.sum(), *(flagged / views)[views >= _BUSY_HOUR]]))
    if share > limits.max_flagged_share:
        log.warning("%s", fault(f"all or part of {where}"))
    return share


def _named(faulty: pd.Series) -> str:
    return layout.name_hours(list(faulty.index[faulty])) if faulty.any() else ""
