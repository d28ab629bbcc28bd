"""Publishing files again from the ledger, after a withdrawal or its undoing."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.guarantee.imports import known_import
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import AlreadyDrawnError, Ledger
from dp_pageviews.ledger.rollup_state import read_rollup_states
from dp_pageviews.ledger.tables import MAIN_TABLE, NewTable
from dp_pageviews.ledger.versions import VERDICT, last_published
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.periods import KINDS, Period, ReleaseKey, period_of
from dp_pageviews.publishing.public_files import PublicFile, Track, all_public_files, name_of
from dp_pageviews.publishing.publisher import publish_import, publish_version
from dp_pageviews.settings import Settings

log = logging.getLogger(__name__)


def bring_back(settings: Settings, day: date | None, track: Track) -> None:
    """A day with its roll-ups or, without one, the rows of pages that are no longer withdrawn."""
    if day is None:
        for file in track(all_public_files(settings), "Bringing the rows back"):
            _publish_again(settings, file[1])
        return
    _publish_again(settings, day)
    for period in (period_of(day, kind) for kind in KINDS):
        if not _repeat_fuller_version(settings, period):
            _publish_again(settings, period)


def repair(settings: Settings, mismatched: Sequence[PublicFile]) -> list[PublicFile]:
    """Returns the files that still do not match their JSON."""
    left = []
    for file in mismatched:
        folder, key = file
        log.warning("%s.tsv does not match its JSON, so it is restored", name_of(file))
        _publish_again(settings, key)
        metadata = folder.metadata(key)
        if not metadata or folder.counts_matching(key, metadata.sha256) is None:
            left.append(file)
    return left


def restore_import(settings: Settings, day: date, *, with_indexes: bool = True) -> bool:
    """Returns False unless the day is imported, and its counts are still somewhere."""
    imported = known_import(settings, day, Journal(settings, day))
    if imported is None:
        return False
    publish_import(settings, imported, with_indexes=with_indexes)
    return True


def _publish_again(settings: Settings, key: ReleaseKey) -> None:
    """One file that cannot be published must not keep the others down."""
    try:
        versions = Ledger(settings).versions(key)
        if published := last_published(versions):
            publish_version(settings, published, versions, with_indexes=False)
        elif isinstance(key, date) and not restore_import(settings, key, with_indexes=False):
            log.warning("%s: this ledger has not published it. Use `run` or `import`.", key)
    except (InputError, ValidationError) as error:
        log.warning("%s stays as it is. %s", key, error)


def _repeat_fuller_version(settings: Settings, period: Period) -> bool:
    """The day's noisy counts may be gone, while the version that summed them is in the ledger."""
    ledger = Ledger(settings)
    withdrawals = Withdrawals(settings)
    versions = ledger.versions(period)
    if len(versions) < 2:
        return False
    (state,) = read_rollup_states(settings, [period])
    current = {(day, draw.number) for day, draw in state.published.items()}
    shown = set(versions[-1].metadata().shown_draws)
    for version in reversed(versions[:-1]):
        metadata = version.metadata()
        verdict = version.verdict
        is_fuller = shown < set(metadata.shown_draws) <= current
        if is_fuller and verdict and version.is_published and not withdrawals.cover(version):
            number = versions[-1].number + 1
            table = NewTable(MAIN_TABLE, version.counts(), metadata.updated(version=number))
            with suppress(AlreadyDrawnError):
                ledger.commit(period, number, {VERDICT: verdict.to_bytes(), **table.contents()})
            versions = ledger.versions(period)
            publish_version(settings, versions[-1], versions, with_indexes=False)
            return True
    return False
