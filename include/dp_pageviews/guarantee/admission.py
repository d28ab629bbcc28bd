"""Whether a version may enter the download area. Every draw behind it must be in the journal."""

from collections.abc import Sequence

from dp_pageviews.dataset.folder import published_tsv
from dp_pageviews.dataset.rollup_metadata import SummedDay
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee.bound import refuse_too_small_k
from dp_pageviews.guarantee.entries import Entry, costs_of
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.versions import Draw, Rollup, Version
from dp_pageviews.policy.eras import name_days
from dp_pageviews.policy.periods import Period, ReleaseKey
from dp_pageviews.settings import Settings


def entry_for(settings: Settings, journal: Journal, versions: Sequence[Version]) -> Entry:
    """Returns the entry of the last of `versions`, which are the ledger's up to that one.

    Raises ValidationError if that version may not enter the download area.
    """
    version = versions[-1]
    if isinstance(version, Rollup):
        _admit_rollup(settings, journal, version)
        return Entry(id=version.id)
    draws = [each for each in versions if isinstance(each, Draw)]
    # An operator has confirmed the total of the draws that were known then, and of no others.
    known = {cost.draw_id for cost in costs_of(journal.known_to(draws))}
    if any(cost.draw_id not in known for cost in journal.costs):
        raise from_another_draw(settings, version.key)
    if version.id not in journal.shown and not version.is_published:
        refuse_too_small_k(settings, draws[-1])
    return Entry(id=version.id, costs=tuple(journal.costs_with(draws)))


def refuse_unclaimed(settings: Settings, period: Period, days: Sequence[SummedDay]) -> None:
    """Sums with other noise than the area's days have would be a second draw of those days."""
    unclaimed = [summed.day for summed in days if not _is_claimed(settings, summed)]
    if unclaimed:
        raise ValidationError(
            f"{period} is not published: this ledger's draws of {name_days(unclaimed)} are not "
            f"the ones published in {settings.public_root}. Run `publish` on those days first."
        )


def from_another_draw(settings: Settings, key: ReleaseKey) -> ValidationError:
    """Returns the error that keeps a day from being shown twice, at a cost nobody agreed to."""
    return ValidationError(
        f"{published_tsv(settings, key)} comes from another draw, or from one that this "
        "ledger cannot show to be its own. It stays as it is. Restore the ledger that published "
        "it, or see `dp-pageviews redraw`."
    )


def _admit_rollup(settings: Settings, journal: Journal, rollup: Rollup) -> None:
    public = journal.public_metadata
    if public and public.number > rollup.number:
        raise ValidationError(
            f"Version {public.number} of {rollup.key} is public, and stays. Restore "
            "private/rollups if it lacks that version."
        )
    refuse_unclaimed(settings, rollup.key, rollup.metadata().days)


def _is_claimed(settings: Settings, summed: SummedDay) -> bool:
    draws = Ledger(settings).draws(summed.day)
    journal = Journal(settings, summed.day, draws)
    journal.store_recovered()  # Of two homes with equal files, the first to say so has the day.
    own_ids = [draw.id for draw in draws if draw.is_summed_as(summed)]
    return bool(journal.shown.intersection(own_ids or [summed.draw_id or summed.sha256]))
