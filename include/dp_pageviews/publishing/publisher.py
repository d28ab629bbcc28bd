"""The one way by which counts enter the download area, for every table of a day or a roll-up."""

from collections.abc import Iterator, Sequence, Set
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime

from dp_pageviews.dataset import parquet
from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.cells_metadata import CellsMetadata
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.guarantee.admission import entry_for, from_another_draw
from dp_pageviews.guarantee.entries import Entry
from dp_pageviews.guarantee.imports import entry_for_import
from dp_pageviews.guarantee.journal import Journal, OvertakenError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import Import
from dp_pageviews.ledger.records import Receipt
from dp_pageviews.ledger.versions import Version, last_published
from dp_pageviews.ledger.withdrawals import RowsLeft, Withdrawals
from dp_pageviews.policy.guarantee import is_at_least
from dp_pageviews.policy.periods import ReleaseKey
from dp_pageviews.publishing import removal
from dp_pageviews.publishing.showing import update_indexes, update_lookups
from dp_pageviews.publishing.stated_metadata import metadata_to_publish, stating
from dp_pageviews.publishing.stated_totals import raise_stated_totals
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files

_SUFFIXES = ("tsv", "json", "parquet")


@dataclass(frozen=True)
class _Upload:
    """One table on its way."""

    folder: DatasetFolder[FileMetadata]
    rows: RowsLeft
    found: dict[str, bytes | None]
    """What the download area has in its place, by suffix."""

    @property
    def is_new(self) -> bool:
        return self.found["tsv"] != self.rows.counts

    def parsed(self, described: bytes) -> FileMetadata:
        return self.folder.metadata_type.from_bytes(described, "The ledger's JSON")


@dataclass(frozen=True)
class _Release:
    """A version or an import that may enter the download area."""

    key: ReleaseKey
    entry: Entry
    tables: list[tuple[_Upload, bytes]]
    """Each table with its JSON. The main table comes first."""
    first_shown: datetime | None
    """This is None if the time is not known."""
    was_public: bool

    def as_marked(self, rows: RowsLeft) -> RowsLeft:
        """A later file is not marked, since that would tell on which days the page is read."""
        times = [at for at in rows.withdrawn_at if not self.first_shown or at > self.first_shown]
        return replace(rows, withdrawn_at=times)


def publish_latest(settings: Settings, versions: Sequence[Version]) -> bool:
    """While a new version is held back, the last published one is still the one to restore."""
    if not versions[-1].has_passed and (published := last_published(versions)):
        publish_version(settings, published, versions)
    return publish_version(settings, versions[-1], versions)


def publish_version(
    settings: Settings, version: Version, versions: Sequence[Version], *, with_indexes: bool = True
) -> bool:
    """`versions` are all of its key's. Returns whether a TSV had to be written."""
    ledger = Ledger(settings)
    up_to_it = [each for each in versions if each.number <= version.number]
    with _publishing(settings) as withdrawals:
        if withdrawals.cover(version):
            return False
        # Read before the journal. If they are all there, another home's redraw cannot be undone.
        uploads = _uploads_of(ledger, version, withdrawals)
        _refuse_unless_passed(version)
        journal = Journal(settings, version.key, versions)
        is_new = any(upload.is_new for upload in uploads)
        was_public = version.is_published or (not is_new and version.id in journal.shown)
        entry = entry_for(settings, journal, up_to_it)
        receipt = Receipt.load(version.receipt_file) or Receipt(published_at=datetime.now(UTC))
        tables = []
        for table, upload in zip(version.tables, uploads, strict=True):
            described = metadata_to_publish(
                ledger, table, up_to_it, journal.public_metadata, is_public=was_public
            )
            tables.append((upload, described))
        release = _Release(version.key, entry, tables, receipt.published_at, was_public)
        changed = _put(settings, release, journal, withdrawals, with_indexes=with_indexes)
        if with_indexes:
            update_lookups(settings, changed)
        if not version.is_published:  # Last, since nobody comes back to a day that has one.
            receipt.save(version.receipt_file)
    return is_new


def publish_import(settings: Settings, imported: Import, *, with_indexes: bool = True) -> bool:
    """Another publisher's file. Returns whether any file had to be written."""
    metadata = imported.metadata
    with _publishing(settings) as withdrawals:
        if metadata.day in withdrawals.days:
            return False
        upload = _upload_of(settings, metadata, imported.counts, withdrawals)
        journal = Journal(settings, metadata.day)
        entry = entry_for_import(settings, journal, imported)
        first_shown = entry.imported_at or journal.imported_at(entry.id)
        tables = [(upload, metadata.to_bytes())]
        was_public = entry.replacement_id in (None, journal.replacement_id)
        release = _Release(metadata.day, entry, tables, first_shown, was_public)
        changed = _put(settings, release, journal, withdrawals, with_indexes=with_indexes)
        if with_indexes:
            update_lookups(settings, changed)
    return upload.is_new or upload.found["json"] != changed[0].to_bytes()


@contextmanager
def _publishing(settings: Settings) -> Iterator[Withdrawals]:
    with changing_area(settings):
        withdrawals = Withdrawals(settings)
        withdrawals.refuse_if_any_unknown()
        removal.post_notices(settings, withdrawals)
        yield withdrawals


def _put(
    settings: Settings,
    release: _Release,
    journal: Journal,
    withdrawals: Withdrawals,
    *,
    with_indexes: bool,
) -> list[FileMetadata]:
    """The entry comes first, then the total, and only then any count. Returns the changed JSONs."""
    key = release.key
    costs = release.entry.costs
    uploads = [upload for upload, _ in release.tables]
    try:
        journal.add(release.entry)
    except OvertakenError:
        _refuse_if_redrawn(settings, release)
        raise
    if not release.was_public:
        raise_stated_totals(settings, key, costs)
    emptied = _remove_tables_of_earlier_draws(settings, release)
    written = []
    for upload, described in release.tables:
        metadata = upload.parsed(described)
        changed = stating(settings, metadata, costs)
        if withdrawals.pages or upload.rows.countries_left_out:
            changed = removal.without_rows(settings, changed, release.as_marked(upload.rows))
        written.append(_write(upload, described if changed == metadata else changed.to_bytes()))
    _give_way_to_new_withdrawal(settings, key, uploads, withdrawals)
    if with_indexes:
        for metadata in (*written, *emptied):
            update_indexes(settings, metadata, release.first_shown)
    if journal.is_overtaken():
        _refuse_if_redrawn(settings, release)
    return [*written, *emptied]


def _refuse_if_redrawn(settings: Settings, release: _Release) -> None:
    """Another home has added an entry meanwhile, and we may have replaced its JSON."""
    if not release.entry.costs:
        return
    costs = Journal(settings, release.key).costs
    if not is_at_least(release.entry.costs, costs):
        raise_stated_totals(settings, release.key, costs)
    known = {cost.draw_id for cost in release.entry.costs}
    if any(cost.draw_id not in known for cost in costs):
        raise from_another_draw(settings, release.key)


def complete_unrecorded(settings: Settings, day: date) -> None:
    """A day that the ledger has lost still gets its Parquet file, from what is public."""
    folder = DatasetFolder.of(settings, day)
    with changing_area(settings):
        Withdrawals(settings).refuse_if_any_unknown()
        metadata = folder.metadata(day)
        counts = folder.counts_matching(day, metadata.sha256) if metadata else None
        if metadata and counts is not None:
            folder.update(f"{day}.parquet", parquet.encode(counts, metadata))
            update_indexes(settings, metadata)
            update_lookups(settings, [metadata])


def _uploads_of(ledger: Ledger, version: Version, withdrawals: Withdrawals) -> list[_Upload]:
    """No TSV is written with a country that has become protected. One that is public stays."""
    settings = ledger.settings

    def without(countries: Set[str]) -> list[_Upload]:
        return [
            _upload_of(settings, table.metadata(), table.counts(), withdrawals, countries)
            for table in version.tables
        ]

    allowed = version.allowed_countries(settings, ledger.draws)
    protected = version.metadata().countries.keys() - allowed
    if not protected:
        return without(set())
    public = DatasetFolder.of(settings, version.key).metadata(version.key)
    as_it_stands = without(protected.intersection(public.countries_left_out if public else ()))
    if not any(upload.is_new for upload in as_it_stands):
        return as_it_stands
    if not allowed:
        raise ValidationError(
            f"{version.key} has no country that may be published now. It stays unpublished: see "
            f"`dp-pageviews {version.REMADE_BY}`."
        )
    return without(protected)


def _upload_of(
    settings: Settings,
    metadata: FileMetadata,
    drawn: bytes,
    withdrawals: Withdrawals,
    protected: Set[str] = frozenset(),
) -> _Upload:
    folder = DatasetFolder.named(settings, metadata.dataset)
    found = {suffix: folder.read(f"{metadata.key}.{suffix}") for suffix in _SUFFIXES}
    return _Upload(folder, withdrawals.rows_left(drawn, folder.metadata_type, protected), found)


def _remove_tables_of_earlier_draws(settings: Settings, release: _Release) -> list[FileMetadata]:
    """All tables of a day are from one draw. The JSON stays, as after a withdrawal."""
    key = release.key
    emptied = []
    own = [upload.folder for upload, _ in release.tables]
    main, described = release.tables[0]
    number = main.parsed(described).number
    for folder in DatasetFolder.all_of(settings, key):
        if folder in own or number == 1:
            continue
        public = folder.metadata(key)
        if public is None or public.number < number:
            files.delete(folder.path / f"{key}.tsv")
        if public and public.number < number:
            emptied.append(public.describing(b""))
            folder.update(f"{key}.json", emptied[-1].to_bytes())
    return emptied


def _give_way_to_new_withdrawal(
    settings: Settings, key: ReleaseKey, uploads: Sequence[_Upload], before: Withdrawals
) -> None:
    """Another home may have withdrawn something, and passed our files before we wrote them."""
    now = Withdrawals(settings)
    if now.in_force == before.in_force:
        return
    for upload in uploads:
        if upload.is_new:
            files.delete(upload.folder.path / f"{key}.tsv")
        if upload.is_new or upload.found["parquet"] is None:
            files.delete(upload.folder.path / f"{key}.parquet")
    removal.remove_days(settings, now)
    now.refuse_if_any_unknown()
    raise PipelineError(f"The withdrawals changed while {key} was being published. Try again.")


def _write(upload: _Upload, described: bytes) -> FileMetadata:
    metadata = upload.parsed(described)
    contents = {"tsv": upload.rows.counts, "json": described}
    if metadata.number > 1:  # A redraw's total is published before its counts.
        contents = {"json": described, "tsv": upload.rows.counts}
    if isinstance(metadata, CellsMetadata):
        contents["parquet"] = parquet.encode(upload.rows.counts, metadata)
    for suffix, content in contents.items():
        if upload.found[suffix] != content:
            upload.folder.write(f"{metadata.key}.{suffix}", content)
    return metadata


def _refuse_unless_passed(version: Version) -> None:
    key = version.key
    verdict = version.verdict
    if verdict and not verdict.passed:
        raise ValidationError(f"{key} failed validation: {', '.join(verdict.named('failed'))}.")
    if verdict is None or verdict.sha256 != version.sha256:
        raise ValidationError(f"{key} has not passed validation yet. Run `validate` first.")
