"""The one way by which counts enter the download area, for days and for roll-ups."""

from collections.abc import Sequence
from datetime import UTC, date, datetime

from dp_pageviews.dataset import parquet
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.ledger.countries import allowed_countries
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.versions import Receipt, Rollup, Version, last_published
from dp_pageviews.lifecycle.claims import Claim, History, refuse_unclaimed
from dp_pageviews.lifecycle.totals import guarantee_fields, restated
from dp_pageviews.policy.guarantee import Cost
from dp_pageviews.policy.periods import Period, ReleaseKey
from dp_pageviews.publishing.datapackage import DATAPACKAGE
from dp_pageviews.publishing.index_contents import INDEX
from dp_pageviews.publishing.indexes import update_indexes
from dp_pageviews.publishing.stated_metadata import metadata_to_publish
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locks import lock
from dp_pageviews.storage.stored import sha256


def publish_latest(settings: Settings, versions: Sequence[Version]) -> bool:
    """While a new version is held back, the last published one is still the one to restore."""
    if not versions[-1].has_passed and (published := last_published(versions)):
        publish_version(settings, published, versions)
    return publish_version(settings, versions[-1], versions)


def publish_version(settings: Settings, version: Version, versions: Sequence[Version]) -> bool:
    """`versions` are all of its key's. Returns whether the TSV had to be written."""
    key = version.key
    counts = version.counts()
    metadata = version.metadata()
    verdict = version.verdict
    if verdict is None or verdict.sha256 != version.sha256:
        raise ValidationError(f"{key} has not passed validation yet. Run `validate` first.")
    if not verdict.passed:
        raise ValidationError(f"{key} failed validation: {', '.join(verdict.named('failed'))}.")

    folder, ledger = DatasetFolder.of(settings, key), Ledger(settings)
    versions = [each for each in versions if each.number <= version.number]
    with lock(settings, "publish"):
        # Read before the history. If they are all there, another home's redraw cannot be undone.
        found = {kind: folder.read(f"{key}.{kind}") for kind in ("tsv", "json", "parquet")}
        public = folder.metadata(key)
        history, is_new = History(settings, key), found["tsv"] != counts
        _refuse_to_replace(folder, version, versions, history)
        if is_new:
            _refuse_protected_countries(ledger, version)

        # Every draw behind the counts must be claimed here. A day claims its own draw now.
        costs: tuple[Cost, ...] = ()
        if isinstance(version, Rollup):
            refuse_unclaimed(settings, version.key, version.metadata().days)
        elif isinstance(version, Draw):
            costs = restated(version.metadata(), ledger).costs
        is_public = version.is_published or (not is_new and bool(history.names_of(version)))
        described = metadata_to_publish(ledger, version, versions, public, is_public=is_public)
        if not history.claim(Claim(id=version.id, costs=costs), version):
            raise _from_another_draw(folder, key)

        contents = {"tsv": counts, "json": described, "parquet": parquet.encode(counts, metadata)}
        if isinstance(version, Draw) and version.number > 1:
            _raise_stated_total(settings, version, public, costs, history)
        if version.number > 1:  # A redraw's total is published before its counts.
            contents = {"json": described} | contents
        for kind, content in contents.items():
            if found[kind] != content:
                folder.write(f"{key}.{kind}", content)
        receipt = Receipt.load(version.receipt_file) or Receipt(published_at=datetime.now(UTC))
        stated = type(metadata).from_bytes(described, version.metadata_file)
        update_indexes(settings, key, stated, history, receipt.published_at)
        if not version.is_published:
            receipt.save(version.receipt_file)
    return is_new


def _raise_stated_total(
    settings: Settings, draw: Draw, public: Metadata | None, costs: Sequence[Cost], history: History
) -> None:
    """Nothing may give the old total once any of a redraw is shown, even after a crash."""
    folder = DatasetFolder.of(settings, draw.key)
    if public is None:  # Then the indexes cannot be corrected yet. They are made again afterwards.
        if not draw.is_published:
            files.delete(folder.path / INDEX)
            files.delete(folder.path / DATAPACKAGE)
    elif public.draw < draw.number:
        raised = public.updated(**guarantee_fields(costs))
        folder.write(f"{draw.key}.json", raised.to_bytes())
        update_indexes(settings, draw.key, raised, history)


def complete_unrecorded(settings: Settings, day: date) -> None:
    """A day that the ledger has lost still gets its Parquet file, from what is public."""
    folder = DatasetFolder.of(settings, day)
    counts, metadata = folder.read(f"{day}.tsv"), folder.metadata(day)
    if counts is not None and metadata and sha256(counts) == metadata.sha256:
        with lock(settings, "publish"):
            folder.update(f"{day}.parquet", parquet.encode(counts, metadata))
            update_indexes(settings, day, metadata, History(settings, day))


def _refuse_to_replace(
    folder: DatasetFolder, version: Version, versions: Sequence[Version], history: History
) -> None:
    """The area may hold a version that this ledger knows nothing of."""
    if isinstance(version, Draw):
        if history.uncounted_by([draw for draw in versions if isinstance(draw, Draw)]):
            raise _from_another_draw(folder, version.key)
    elif (public := folder.metadata(version.key)) and public.version > version.number:
        raise ValidationError(
            f"Version {public.version} of {version.key} is public, and stays. Restore "
            "private/rollups if it lacks that version."
        )


def _from_another_draw(folder: DatasetFolder, key: ReleaseKey) -> PipelineError:
    """To go on would publish two noisy versions of a day, at a cost that nobody has agreed to."""
    if isinstance(key, Period):
        return PipelineError(f"Another version of {key} is being published. Try again.")
    return ValidationError(
        f"{folder.path}/{key}.tsv comes from another draw, and stays as it is. "
        "If the ledger does not hold that draw, restore the ledger that does."
    )


def _refuse_protected_countries(ledger: Ledger, version: Version) -> None:
    """The list may have changed since the gate ran, and a withdrawn file must stay withdrawn."""
    metadata = version.metadata()
    shown = metadata.country_totals if isinstance(metadata, Metadata) else metadata.countries
    allowed = allowed_countries(ledger.settings, version.key, ledger.draws_behind(version))
    if protected := sorted(shown.keys() - allowed):
        advice = "`dp-pageviews redraw`" if isinstance(version, Draw) else "`dp-pageviews rollup`"
        raise ValidationError(
            f"{version.key} covers {', '.join(protected)}, protected since it was made. "
            f"It stays unpublished: see {advice}."
        )
