"""The checks on a day's counts that precede any noise. Their messages hold no count."""

from dp_pageviews.errors import InputError
from dp_pageviews.plan import Plan
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.sources.source import DayCounts, InputFigures, hours_where


def check_counts(settings: Settings, plan: Plan, counts: DayCounts) -> InputFigures:
    """Raises InputError if the counts show that the input is invalid."""
    limits = settings.input
    source = source_of(settings)
    where = counts.where
    totals = counts.totals
    hours = counts.hours
    views = totals["views"].sum()
    all_views = totals["all_views"].sum()

    if negative := hours_where(hours["negative"] > 0):
        raise InputError(f"{where} has a negative view_count in {negative}.")
    if stray := hours_where(hours["stray"] > limits.max_stray_share * hours["timed"]):
        raise InputError(
            f"{where} has views whose ts is not of {plan.day} in {stray}. They may be drawn for "
            "their own day too (input.max_stray_share, input.max_clock_skew_seconds)."
        )
    if repeated := hours_where(hours["is_repeated"]):
        raise InputError(
            f"{where} has the same rows twice in {repeated}, in different files, so each of those "
            "views would count twice (input.max_repeated_rows). Remove the files of the earlier "
            "write."
        )
    if all_views > limits.tiny_site_views and views < limits.min_flagged_share * all_views:
        raise InputError(
            f"Under {limits.min_flagged_share:.0%} of the views in {where} have include_pv=1 in "
            "x_analytics_map (input.min_flagged_share). Is the client filter running?"
        )
    if not limits.allow_empty_hours and (silent := hours_where(hours["counted"] == 0)):
        raise InputError(
            f"{where} has no view that counts in {silent}. If the site is "
            "that quiet, set input.allow_empty_hours."
        )
    publishable = totals["views"][totals["country"].isin(plan.mechanism.countries)].sum()
    # A site may have no reader on a day, and a refusal would show that.
    is_checked = limits.min_publishable_share > 0 or not plan.site
    if is_checked and publishable <= limits.min_publishable_share * views:
        raise InputError(
            f"{where} has too few views, or none, from a country that may be published "
            f"(input.min_publishable_share). {source.country_advice}"
        )
    return source.check_counts(plan, counts)
