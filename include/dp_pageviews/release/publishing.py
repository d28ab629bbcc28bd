"""Moving a validated draw into the download area."""

from datetime import UTC, datetime

from dp_pageviews.errors import ValidationError
from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.policy.eras import era_of
from dp_pageviews.release.area import Area, counts_name, metadata_name
from dp_pageviews.release.ledger import Draw, Ledger, Receipt
from dp_pageviews.release.metadata import Metadata
from dp_pageviews.release.private import locked, private_folder
from dp_pageviews.release.site import update_site
from dp_pageviews.release.spending import uncounted_draws
from dp_pageviews.release.stored import sha256
from dp_pageviews.settings import Settings


def publish_draw(settings: Settings, draw: Draw) -> bool:
    """Bring the area in line with the draw. Returns whether the day's file had to be written."""
    day = draw.record.day
    counts, metadata = draw.counts(), draw.metadata()
    verdict = draw.verdict
    if verdict is None or verdict.sha256 != sha256(counts):
        raise ValidationError(f"{day} has not passed validation yet. Run `validate` first.")
    if not verdict.passed:
        raise ValidationError(f"{day} failed validation: {', '.join(verdict.named('failed'))}.")

    area = Area(settings)
    with locked(private_folder(settings) / "publish.lock"):
        _refuse_to_replace_another(settings, area, draw)
        is_new = area.read(counts_name(day)) != counts
        if is_new:
            _refuse_protected_countries(settings, metadata)
        area.remember(day, draw.record.sha256)
        if is_new:
            area.write(counts_name(day), counts)
        area.update(metadata_name(day), draw.metadata_bytes())
        update_site(area, era_of(day), metadata)
        if not draw.is_published:
            Receipt(published_at=datetime.now(UTC)).save(draw.receipt_file)
    return is_new


def _refuse_to_replace_another(settings: Settings, area: Area, draw: Draw) -> None:
    """That would put out two noisy versions of a day, at a cost that nobody has agreed to."""
    record = draw.record
    own = [d.record for d in Ledger(settings).draws(record.day) if d.record.number <= record.number]
    if uncounted_draws(area, record.day, own):
        raise ValidationError(
            f"{area.url(counts_name(record.day))} comes from another draw, and stays as it is. "
            "If the ledger does not hold that draw, restore the ledger that does."
        )


def _refuse_protected_countries(settings: Settings, metadata: Metadata) -> None:
    """The list may have changed since the gate ran, and a withdrawn file must stay withdrawn."""
    allowed = still_allowed(settings, metadata.day, metadata.mechanism)
    if protected := sorted(metadata.country_totals.keys() - allowed):
        raise ValidationError(
            f"{metadata.day} has rows for {', '.join(protected)}, protected since it was drawn. "
            "It stays unpublished: see `dp-pageviews redraw`."
        )
