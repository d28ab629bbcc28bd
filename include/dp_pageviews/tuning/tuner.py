"""Choosing from the grid, and writing the report."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

from dp_pageviews.errors import UsageError
from dp_pageviews.inputs.discovery.completeness import list_day, spark_if_needed
from dp_pageviews.pages import render
from dp_pageviews.plan import Plan, plan_for
from dp_pageviews.policy.bounds import Bounds
from dp_pageviews.policy.mechanism import Mechanism
from dp_pageviews.settings import EPSILON_RANGE, RHO_RANGE, Settings, paper_eras
from dp_pageviews.sources import source_of_site
from dp_pageviews.sources.site.source import SiteSource
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.private import private_folder
from dp_pageviews.tuning.advice import as_settings, epsilon_of
from dp_pageviews.tuning.contribution import effect_of_k
from dp_pageviews.tuning.depth import advice_from_depth
from dp_pageviews.tuning.expected import Expected
from dp_pageviews.tuning.grid import evaluate_grid
from dp_pageviews.tuning.page import tuning_page
from dp_pageviews.tuning.site import Choice, choices_on_loaded_day, public_choice

log = logging.getLogger(__name__)

_OUTSIDE_THE_GUARANTEE = (
    "This advice depends on true counts. Settings are published, so using it is outside the "
    "guarantee."
)
_WIDER_BOUNDS = (
    "# No setting meets the warning bounds, so the wider `fail` bounds are used.\n"
    "# Expect warnings when such days are validated.\n"
)


@dataclass(frozen=True)
class Tuning:
    grid: list[Expected]
    best: Expected | None
    advice: str
    """Settings, ready to paste. It holds no figure from the true counts."""
    report: Location


def tune_day(
    settings: Settings,
    day: date,
    limits: Mapping[str, float],
    max_budget: float | None = None,
    *,
    from_logs: bool = False,
) -> Tuning:
    """Returns the settings that publish most, with the grid and a report. It draws no noise.

    Bounds not in `limits` are the era's warning bounds or, failing those, its hard ones. A site's
    advice comes from public facts alone, unless `from_logs` is set.

    Raises UsageError for a budget out of range, and InputError if the input is missing or unfit.
    """
    plan = plan_for(settings, day)
    mechanism = plan.mechanism
    if not mechanism.countries:
        return _tune_k_alone(settings, plan)
    budget = mechanism.budget.rho or mechanism.budget.epsilon
    if max_budget is not None:
        budget = max_budget
    least, most = RHO_RANGE if mechanism.is_gaussian else EPSILON_RANGE
    if not least <= budget <= most:
        raise UsageError(f"--max-budget must be from {least:g} to {most:g} in this era.")

    if settings.site is None:
        return _tune_on_table(settings, plan, limits, budget)
    source = source_of_site(settings, settings.site)
    if from_logs:
        return _tune_site_on_logs(source, plan, Bounds.model_validate(limits), budget)
    if limits:
        log.warning("Bounds on accuracy need true counts, so they apply only with --from-logs.")
    return _tune_site_on_public_facts(source, plan, budget)


def _tune_on_table(
    settings: Settings, plan: Plan, limits: Mapping[str, float], budget: float
) -> Tuning:
    day = plan.day
    mechanism = plan.mechanism
    paper = plan_for(settings.model_copy(update={"eras": paper_eras()}), day).mechanism
    log.warning(_OUTSIDE_THE_GUARANTEE)
    with spark_if_needed(settings, plan.table):
        grid = evaluate_grid(settings, plan, paper, [budget])
        is_synthetic = list_day(settings, plan.table, day).is_synthetic
    remark = ""
    for defaults in (plan.parameters.warn, plan.parameters.fail):
        bounds = Bounds.model_validate(defaults.model_dump() | dict(limits))
        fitting = (e for e in grid if e.budget <= budget and e.meets(bounds))
        # Of settings that differ by less than a row, the smaller key space is the better.
        if best := max(fitting, key=lambda e: (round(e.rows), e.t), default=None):
            break
        remark = _WIDER_BOUNDS
    advice = (remark if best else "") + _advice(settings, plan, best, bounds)
    choices = {"Paper": _find(grid, paper), "Yours": _find(grid, mechanism)}
    page = tuning_page(
        plan,
        grid,
        choices | ({"Best": best} if best else {}),
        advice,
        effect_of_k(mechanism) if mechanism.is_gaussian else [],
        synthetic=is_synthetic,
    )
    return Tuning(grid, best, advice, _saved(settings, day, page))


def _tune_site_on_public_facts(source: SiteSource, plan: Plan, rho: float) -> Tuning:
    choice, reason = public_choice(source, source.read_pages(), plan, rho)
    return _site_tuning(source.settings, plan, choice, reason, [])


def _tune_k_alone(settings: Settings, plan: Plan) -> Tuning:
    """A site without countries has only totals, which have no threshold."""
    found = advice_from_depth(settings)
    if found is None:
        raise UsageError(
            "Without a source of countries there is no threshold to tune. To choose k, the totals "
            "need the table `depth`, and more published visitors."
        )
    advice = f"# {found.reason}\n{as_settings(settings, plan, {}, found.k)}"
    page = render("site_tuning.html", day=plan.day, advice=advice, choices=[])
    return Tuning([], None, advice, _saved(settings, plan.day, page))


def _tune_site_on_logs(source: SiteSource, plan: Plan, bounds: Bounds, rho: float) -> Tuning:
    log.warning(_OUTSIDE_THE_GUARANTEE)
    settings = source.settings
    pages = source.read_pages()
    choices = choices_on_loaded_day(source, pages, plan, rho, bounds)
    public, public_reason = public_choice(source, pages, plan, rho)
    # A k that publishes less than a view a day shows nothing, and the public choice stands.
    fitting = [c for c in choices if c.published_views >= 1 and c.expected.meets(bounds)]
    if not fitting:
        reason = f"No k publishes views of this day within the bounds. {public_reason}"
        return _site_tuning(settings, plan, public, reason, choices)
    best = max(fitting, key=lambda choice: choice.published_views)
    reason = (
        "Most views published, by true counts. From public facts alone, choose "
        f"k={public.k} and τ={public.expected.tau}."
    )
    return _site_tuning(settings, plan, best, reason, choices)


def _site_tuning(
    settings: Settings, plan: Plan, best: Choice, reason: str, choices: list[Choice]
) -> Tuning:
    rho = best.expected.budget
    values = {"release_threshold": best.expected.tau, "rho": rho}
    cost = f"# A day then costs about ε={epsilon_of(plan.mechanism, rho, best.k):.2f}."
    advice = "\n".join([f"# {reason}", cost, as_settings(settings, plan, values, best.k)])
    page = render("site_tuning.html", day=plan.day, advice=advice, choices=choices)
    grid = [choice.expected for choice in choices]
    return Tuning(grid, best.expected, advice, _saved(settings, plan.day, page))


def _saved(settings: Settings, day: date, page: str) -> Location:
    report = private_folder(settings, "tuning") / f"{day}.html"
    files.replace(report, page.encode())
    return report


def _find(grid: list[Expected], mechanism: Mechanism) -> Expected:
    tier = mechanism.tiers[0]
    wanted = (mechanism.ingestion_threshold, tier.threshold, tier.budget)
    return next(e for e in grid if (e.t, e.tau, e.budget) == wanted)


def _advice(settings: Settings, plan: Plan, best: Expected | None, bounds: Bounds) -> str:
    limits = ", ".join(f"{name} {value:g}" for name, value in bounds if value is not None)
    if best is None:
        return f"# No setting of the grid is within the bounds: {limits}."
    values = {
        "ingestion_threshold": best.t,
        "release_threshold": best.tau,
        "rho" if plan.mechanism.is_gaussian else "epsilon": best.budget,
    }
    lines = [
        f"# Most rows within the bounds: {limits}.",
        f"# A day then costs ε={epsilon_of(plan.mechanism, best.budget):.2f}.",
        as_settings(settings, plan, values),
    ]
    return "\n".join(lines)
