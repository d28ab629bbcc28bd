"""A day's k. Every draw gets it from `with_k_of_day`.

k is a fact about how the day's views were flagged. Settings can be wrong about it later, so the day
gets the largest k that there is evidence for.
"""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Annotated

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.plan import Plan
from dp_pageviews.policy.eras import CURRENT
from dp_pageviews.policy.guarantee import Cost, largest_k
from dp_pageviews.policy.periods import days_among, key_with_id
from dp_pageviews.policy.value import OMITTED_IF_EMPTY
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.private import private_folder
from dp_pageviews.storage.stored import Stored

log = logging.getLogger(__name__)

_NOTES = "ledger/cookie-k"
_NOTE_NAME = re.compile(r"(\d{4}-\d\d-\d\d)-k(\d+)(-restated)?\.json")
_IF_FROM_LOAD = "To use client_max_pages, load the day again with `ingest --replace`."
_IF_FROM_COOKIE = "A cookie set its flags, so neither a setting nor a new load can lower its k."
_IF_FROM_OTHER_DAYS = (
    "To use the smaller client_max_pages, say when k changed in "
    "eras.current.client_max_pages_until."
)


class CookieK(Stored):
    """A k that a cookie may have flagged the day's views with.

    The settings gave it when the day's logs were loaded, or an operator did, with `restate`.
    """

    format_version: int = 2
    day: date
    max_pages: int
    # Version 1 ends here.
    reason: Annotated[str | None, OMITTED_IF_EMPTY] = None
    by: Annotated[str | None, OMITTED_IF_EMPTY] = None


def with_k_of_day(
    settings: Settings, plan: Plan, *, loaded_k: int = 0, earlier: Sequence[Cost] = ()
) -> Plan:
    """`loaded_k` is stored with the day's views, and `earlier` are the costs of its draws."""
    mechanism = plan.mechanism
    if not mechanism.is_gaussian:
        return plan
    evidence = [(largest_k(earlier), "An earlier draw of the day had that k.")]
    if mechanism.unit == "device":
        own_k = max(loaded_k, noted_ks(settings).get(plan.day, 0))
        evidence.append((own_k, _IF_FROM_COOKIE))
        evidence.append((_k_of_other_days(settings, plan.day), _IF_FROM_OTHER_DAYS))
    else:
        evidence.append((loaded_k, _IF_FROM_LOAD))

    k, reason = max(evidence, key=lambda each: each[0])
    if k <= mechanism.contribution_bound:
        return plan
    log.warning("%s: it is drawn with k=%d, above client_max_pages. %s", plan.day, k, reason)
    return _with_larger_k(plan, k)


def refuse_too_small_k(settings: Settings, draw: Draw) -> None:
    """The day may have been loaded again, with a corrected k, since it was drawn."""
    mechanism = draw.record.mechanism
    if not mechanism.is_gaussian or mechanism.unit != "device":
        return
    k = noted_ks(settings).get(draw.key, 0)
    if k > mechanism.contribution_bound:
        raise ValidationError(
            f"{draw.key} was drawn for k={mechanism.contribution_bound}, but its views were "
            f"flagged with k={k}. It stays unpublished: see `dp-pageviews redraw`."
        )


def note_cookie_k(settings: Settings, day: date, k: int) -> None:
    """Notes k in the ledger, so that it outlasts the loaded views and the download area."""
    if k > noted_ks(settings).get(day, 0):
        CookieK(day=day, max_pages=k).save(private_folder(settings, _NOTES) / f"{day}-k{k}.json")


def note_restated_k(settings: Settings, day: date, k: int, reason: str, by: str) -> None:
    """Unlike a cookie's k, an operator's holds for every draw of the day, whatever its unit."""
    if k > noted_ks(settings, only_restated=True).get(day, 0):
        note = CookieK(day=day, max_pages=k, reason=reason, by=by)
        note.save(private_folder(settings, _NOTES) / f"{day}-k{k}-restated.json")


def noted_ks(settings: Settings, *, only_restated: bool = False) -> dict[date, int]:
    """Returns the largest k that the ledger has noted for each day."""
    ks: dict[date, int] = {}
    for name in files.names(settings.paths.private / _NOTES):
        found = _NOTE_NAME.fullmatch(name)
        if found and (found[3] or not only_restated):
            day = date.fromisoformat(found[1])
            ks[day] = max(ks.get(day, 0), int(found[2]))
    return ks


def _k_of_other_days(settings: Settings, day: date) -> int:
    """Returns the k of nearby days, in case k was lowered and no setting says when."""
    last_change = max(settings.eras.current.client_max_pages_until, default=date.min)
    if day <= last_change:
        return 0
    published = {key_with_id(name) for name, _ in DatasetFolder.of(settings, day).checksums()}
    known = days_among({*Ledger(settings).days(), *published})
    drawn = [other for other in known if other >= CURRENT.first_day and other > last_change]
    before = _k_of_first_drawn(settings, (other for other in reversed(drawn) if other < day))
    after = _k_of_first_drawn(settings, (other for other in drawn if other > day))
    loaded = [k for other, k in noted_ks(settings).items() if other > last_change]
    return max(before, after, *loaded)


def _k_of_first_drawn(settings: Settings, days: Iterable[date]) -> int:
    for day in days:
        costs = []
        with suppress(InputError):  # Another day's damage must not block this one.
            costs = [draw.cost for draw in Ledger(settings).draws(day)]
        public = None if costs else DatasetFolder.of(settings, day).metadata(day)
        if public and not public.imported:  # An import's k is only its publisher's statement.
            costs = [Cost.of(public.mechanism, public.draw)]
        if k := largest_k(costs):
            return k
    return 0


def _with_larger_k(plan: Plan, k: int) -> Plan:
    tiers = plan.mechanism.tiers
    if plan.mechanism.has_page_list:  # `tune` chose τ for the smaller k and its smaller noise.
        factor = math.sqrt(k / plan.mechanism.contribution_bound)
        tiers = tuple(
            tier.model_copy(update={"threshold": math.ceil(tier.threshold * factor)})
            for tier in tiers
        )
    mechanism = plan.mechanism.model_copy(update={"contribution_bound": k, "tiers": tiers})
    return replace(plan, mechanism=mechanism)
