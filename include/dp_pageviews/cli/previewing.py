"""`preview`, and its report in words."""

from typing import TYPE_CHECKING

import typer

from dp_pageviews.cli.options import Day, FromHourly, Home, settings_for

if TYPE_CHECKING:
    from dp_pageviews.tuning.preview import Preview

app = typer.Typer()

_MOST_NAMED = 10
_FEWEST_FOR_A_DOUBT = 1000
_PRIVATE = (
    "This preview is private: its figures are true counts, without noise. Do not publish it.\n"
    "Settings that you choose from it are outside the guarantee. Nothing was drawn or stored."
)


@app.command()
def preview(day: Day, home: Home = None, from_hourly: FromHourly = False) -> None:
    """Check a day's input and show what it would give. Private: draws nothing, stores nothing."""
    from dp_pageviews.tuning.preview import preview_day

    with settings_for(home, "preview") as settings:
        found = preview_day(settings, day, from_hourly=from_hourly)
    parts = [[_PRIVATE], _input_lines(found), _cell_lines(found), _totals_lines(found)]
    typer.echo("\n\n".join("\n".join(lines) for lines in parts if lines))


def _input_lines(found: "Preview") -> list[str]:
    mechanism = found.plan.mechanism
    lines = [f"{found.plan.day}: the input passes every check.", f"Rows read: {found.rows_read:,}"]
    for reason, rows in found.dropped.items():
        lines.append(f"  dropped: {rows:,} {reason}")
    lines.append(f"Views: {found.views:,}")
    if found.visitors is not None:
        lines.append(f"Visitors: {found.visitors:,}")
        if found.visitors == found.views >= _FEWEST_FOR_A_DOUBT:
            lines.append("  Each has just one view. Check that the id is not an event's own.")
    if mechanism.is_gaussian:
        share = found.counted_views / max(1, found.views)
        lines.append(
            f"Counted views: {found.counted_views:,}. That is {share:.0%} of the views: the rest "
            f"are repeats, or are beyond a reader's first k={mechanism.contribution_bound} pages."
        )
    lines.append(f"A draw would cost {mechanism.budget}, and would protect {mechanism.protects}.")
    return lines


def _cell_lines(found: "Preview") -> list[str]:
    mechanism = found.plan.mechanism
    if not mechanism.countries:
        return []
    likely = found.likely
    threshold = f"the threshold of {mechanism.tiers[0].threshold}"
    if found.plan.parameters.thresholds == "adaptive":
        threshold += " (adaptive thresholds will publish more)"
    lines = [
        f"By page and country: about {found.expected_rows:,.0f} rows would reach {threshold}, and "
        f"{found.rows_of_noise_alone:,.1f} of them from noise alone.",
        f"  Views that no row can have: {found.without_country:,} without a country, "
        f"{found.from_protected_countries:,} from countries that are not published, and "
        f"{found.outside_key_space:,} of pages that are not counted.",
    ]
    if len(likely):
        names = likely["title"] if found.plan.site else likely["project"] + " " + likely["title"]
        for label, keys in (("Pages", names), ("Countries", likely["country"])):
            sums = likely["views"].groupby(keys.to_numpy()).sum().sort_values(ascending=False)
            more = ", ..." if len(sums) > _MOST_NAMED else ""
            named = ", ".join(sums.index[:_MOST_NAMED])
            lines.append(
                f"  {label} that would probably be published: {len(sums):,} ({named}{more})"
            )
        error = (likely["standard_deviation"] / likely["views"]).median()
        lines.append(
            f"  Expected error: ±{found.interval_95} at 95%. For a typical row, one standard "
            f"deviation is {error:.0%}."
        )
    else:
        lines.append(
            f"  No true count reaches the threshold. Expected error: ±{found.interval_95} at 95%."
        )
    return lines


def _totals_lines(found: "Preview") -> list[str]:
    lines = [
        f"  {name}: ±{table.interval_95} at 95%. Rows above that noise: {table.rows_above_noise:,}"
        for name, table in found.totals.items()
    ]
    return ["Totals, which have every row:", *lines] if lines else []
