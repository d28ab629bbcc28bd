"""Whether a version may enter the download area. Every draw behind it must be claimed there."""

from collections.abc import Sequence
from functools import singledispatch
from typing import Any

from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.dataset.rollup_metadata import SummedDay
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.versions import Draw, Rollup, Version
from dp_pageviews.lifecycle.bound import refuse_too_small_k
from dp_pageviews.lifecycle.claims import Claim, History
from dp_pageviews.lifecycle.totals import restated
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period
from dp_pageviews.settings import Settings


@singledispatch
def admit(version: Version, versions: Sequence[Any], ledger: Ledger, history: History) -> Claim:
    """Claims the version, or raises. `versions` are the ledger's, up to this one."""
    raise NotImplementedError


@admit.register
def _admit_draw(draw: Draw, draws: Sequence[Draw], ledger: Ledger, history: History) -> Claim:
    if history.uncounted_by(draws):
        raise from_another_draw(ledger.settings, draw)
    if not history.names_of(draw):
        refuse_too_small_k(ledger.settings, draw)
    claim = _claim_of(draw, ledger)
    if not history.claim(claim, draw):
        raise from_another_draw(ledger.settings, draw)
    return claim


@admit.register
def _admit_rollup(
    rollup: Rollup, rollups: Sequence[Rollup], ledger: Ledger, history: History
) -> Claim:
    public = history.public_metadata
    if public and public.number > rollup.number:
        raise ValidationError(
            f"Version {public.number} of {rollup.key} is public, and stays. Restore "
            "private/rollups if it lacks that version."
        )
    refuse_unclaimed(ledger.settings, rollup.key, rollup.metadata().days)
    claim = Claim(id=rollup.id)
    if not history.claim(claim, rollup):
        raise PipelineError(f"Another version of {rollup.key} is being published. Try again.")
    return claim


def refuse_unclaimed(settings: Settings, period: Period, days: Sequence[SummedDay]) -> None:
    """Sums with other noise than the area's days have would be a second draw of those days."""
    unclaimed = [summed.day for summed in days if not _is_claimed(Ledger(settings), summed)]
    if unclaimed:
        raise ValidationError(
            f"{period} is not published: this ledger's draws of {name_days(unclaimed)} are not "
            f"the ones published in {settings.public_root}. Run `publish` on those days first."
        )


def from_another_draw(settings: Settings, version: Version) -> ValidationError:
    """To go on would publish two noisy versions of a day, at a cost that nobody has agreed to."""
    return ValidationError(
        f"{published_tsv(settings, version.key)} comes from another draw, or from one that this "
        "ledger cannot show to be its own. It stays as it is. Restore the ledger that published "
        "it, or see `dp-pageviews redraw`."
    )


def _claim_of(draw: Draw, ledger: Ledger) -> Claim:
    own_ids = {each.number: each.id for each in ledger.draws(draw.key)} if draw.predates_ids else {}
    costs = [
        cost.model_copy(update={"draw_id": cost.draw_id or own_ids.get(cost.draw)})
        for cost in restated(draw.metadata(), ledger).stated_costs
    ]
    return Claim(id=draw.id, costs=tuple(costs))


def _is_claimed(ledger: Ledger, summed: SummedDay) -> bool:
    history = History(ledger.settings, summed.day)
    draws = ledger.draws(summed.day)
    for draw in draws:
        if draw.is_summed_as(summed):
            if not history.names_of(draw):
                return False
            # A checksum from before 0.4 is made this ledger's own, through its last equal draw.
            equal = [each for each in draws if history.names_of(each) == {draw.sha256}]
            return not equal or history.claim(_claim_of(equal[-1], ledger), equal[-1])
    return (summed.draw_id or summed.sha256) in history.published
