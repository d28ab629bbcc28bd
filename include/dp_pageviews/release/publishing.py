"""Moving a validated draw into the download area."""

from datetime import UTC, datetime

from dp_pageviews.errors import ValidationError
from dp_pageviews.policy.eras import era_of
from dp_pageviews.release.area import Area, counts_name, metadata_name
from dp_pageviews.release.ledger import Draw, Receipt
from dp_pageviews.release.private import locked, private_folder
from dp_pageviews.release.site import update_site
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
        found = area.read(counts_name(day))
        _refuse_unrecorded_draw(area, draw, found)
        if found != counts:
            area.write(counts_name(day), counts)
        if area.read(metadata_name(day)) != draw.metadata_bytes():
            area.write(metadata_name(day), draw.metadata_bytes())
        update_site(area, era_of(day), metadata)
        if not draw.is_published:
            Receipt(published_at=datetime.now(UTC)).save(draw.receipt_file)
    return found != counts


def _refuse_unrecorded_draw(area: Area, draw: Draw, found: bytes | None) -> None:
    """Replacing a draw that the ledger does not count would put two noisy versions out."""
    record = draw.record
    public = area.metadata(record.day)
    if public and public.sha256 != record.sha256:
        foreign = public.draw >= record.number
    elif draw.is_published or record.redraw:
        foreign = False
    else:
        listed = area.checksums(era_of(record.day).dataset).get(record.day)
        foreign = bool(
            {listed, sha256(found) if found is not None else None} - {None, record.sha256}
        )
    if foreign:
        raise ValidationError(
            f"{area.url(counts_name(record.day))} comes from a draw that this ledger does not "
            "hold, and stays as it is. Restore the ledger that it came from."
        )
