"""Moving a validated draw into the download area."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

from dp_pageviews.dataset import parquet
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import ValidationError
from dp_pageviews.inputs.countries import still_allowed
from dp_pageviews.ledger.draws import Draw, Ledger, Receipt
from dp_pageviews.ledger.spending import uncounted
from dp_pageviews.policy.eras import era_of
from dp_pageviews.publishing.area import Area, counts_name, metadata_name, parquet_name
from dp_pageviews.publishing.guarantees import metadata_to_publish, restated
from dp_pageviews.publishing.site import update_site
from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import sha256
from dp_pageviews.storage.turns import taking_turns


def publish_latest(settings: Settings, draws: Sequence[Draw]) -> bool:
    """While a redraw is held back, the last published draw is still the one to restore."""
    if not draws[-1].has_passed and (published := [d for d in draws if d.is_published]):
        publish_draw(settings, published[-1], draws)
    return publish_draw(settings, draws[-1], draws)


def publish_draw(settings: Settings, draw: Draw, draws: Sequence[Draw] | None = None) -> bool:
    """Bring the area in line with the draw. Returns whether the day's file had to be written.

    `draws` are all of the day's, if the caller has read them.
    """
    day = draw.record.day
    counts, metadata = draw.counts(), draw.metadata()
    verdict = draw.verdict
    if verdict is None or verdict.sha256 != draw.record.sha256:
        raise ValidationError(f"{day} has not passed validation yet. Run `validate` first.")
    if not verdict.passed:
        raise ValidationError(f"{day} failed validation: {', '.join(verdict.named('failed'))}.")

    area, ledger = Area(settings), Ledger(settings)
    with taking_turns(settings, "publish"):
        # Read before the history. If it is all there, another home's redraw cannot be undone.
        names = (counts_name(day), metadata_name(day), parquet_name(day))
        found = {name: area.read(name) for name in names}
        history = area.history(day)
        number = draw.record.number
        own = [d for d in draws or ledger.draws(day) if d.record.number <= number]
        if uncounted(own, history.published):
            raise _from_another_draw(area, day)
        is_new = found[counts_name(day)] != counts
        if is_new:
            _refuse_protected_countries(settings, metadata)
        described = metadata_to_publish(draw, ledger, is_out=draw.is_published or not is_new)
        if not area.remember(day, draw.record.sha256, history, restated(metadata, ledger).costs):
            raise _from_another_draw(area, day)
        contents = dict(
            zip(names, (counts, described, parquet.encode(counts, metadata)), strict=True)
        )
        if history.published - {draw.record.sha256}:  # The new total goes out ahead of the counts.
            contents = {metadata_name(day): described} | contents
        for name, content in contents.items():
            if found[name] != content:
                area.write(name, content)
        receipt = Receipt.load(draw.receipt_file) or Receipt(published_at=datetime.now(UTC))
        update_site(area, era_of(day), metadata, history, receipt.published_at)
        if not draw.is_published:
            receipt.save(draw.receipt_file)
    return is_new


def complete_unrecorded(settings: Settings, day: date) -> None:
    """A day that the ledger has lost still gets its Parquet file, from what is public."""
    area = Area(settings)
    counts, metadata = area.read(counts_name(day)), area.metadata(day)
    if counts and metadata and sha256(counts) == metadata.sha256:
        with taking_turns(settings, "publish"):
            area.update(parquet_name(day), parquet.encode(counts, metadata))
            update_site(area, era_of(day), metadata)


def _from_another_draw(area: Area, day: date) -> ValidationError:
    """To go on would put out two noisy versions of a day, at a cost that nobody has agreed to."""
    return ValidationError(
        f"{area.url(counts_name(day))} comes from another draw, and stays as it is. "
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
