"""Validating and publishing, which are the same for a day and for a roll-up."""

import logging
from collections.abc import Sequence

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import ValidationError
from dp_pageviews.ledger.versions import Version
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

log = logging.getLogger(__name__)


def validate_once(settings: Settings, version: Version) -> None:
    """A version is validated again, against today's bounds, until it is published."""
    key = version.key
    report = version.report
    if version.has_passed and _is_settled(version) and version.is_intact:
        log.info("%s: has already passed validation", key)
        return
    from dp_pageviews.quality.gate import validate_version

    log.info("%s: validating", key)
    verdict = validate_version(settings, version)
    if not verdict.passed:
        failed = ", ".join(verdict.named("failed"))
        raise ValidationError(
            f"{key} failed validation: {failed}. The {version.NOUN} is kept. "
            f"The figures are in {report}."
        )
    if warnings := verdict.named("warning"):
        log.warning("%s: passed with warnings: %s. See %s", key, ", ".join(warnings), report)
    else:
        log.info("%s: passed all %d expectations", key, len(verdict.checks))


def publish_versions(
    settings: Settings, versions: Sequence[Version], withdrawals: Withdrawals
) -> None:
    from dp_pageviews.publishing.publisher import publish_latest

    key = versions[-1].key
    if withdrawals.cover(versions[-1]):  # Nor is an earlier version restored then.
        return
    outcome = "published" if publish_latest(settings, versions) else "already published as"
    for table in versions[-1].tables:
        folder = DatasetFolder.named(settings, table.metadata().dataset)
        log.info("%s: %s %s", key, outcome, folder.path / f"{key}.tsv")


def _is_settled(version: Version) -> bool:
    """Without its true counts, it cannot be validated again."""
    return version.is_published or not files.names(version.truth)
