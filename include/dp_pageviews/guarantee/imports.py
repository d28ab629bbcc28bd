"""Another publisher's file is a draw too. It may only be the first that an area has of its day."""

from datetime import UTC, date, datetime

from dp_pageviews.dataset.file_metadata import FileMetadata, fields_of, lines_of
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import ValidationError
from dp_pageviews.guarantee.entries import Entry, costs_of
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import Import, counts_of_import, metadata_of_import
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.guarantee import is_at_least, new_draw_id
from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import sha256


def is_imported(settings: Settings, day: date) -> bool:
    return _imported_id(Journal(settings, day), metadata_of_import(settings, day)) is not None


def id_for(settings: Settings, day: date, journal: Journal, content: bytes) -> str:
    """Returns a new id, unless this very file is imported. Raises if the day has another draw."""
    copy = _copy_in_force(settings, day, journal)
    if known := _imported_id(journal, copy):
        if _is_known_file(settings, day, journal, copy, content):
            return known
        fullest = known_import(settings, day, journal)  # Another home may have replaced our copy.
        if fullest and fullest.counts == content:
            return known
        raise _second_draw(day)
    if Ledger(settings).draws(day):
        raise ValidationError(f"{day} is not imported: this home has drawn that day.")
    if journal.shown and not _checksum_of_copy_by_hand(settings, day, journal, content):
        raise _second_draw(day)
    if copy is None:
        return new_draw_id()
    if copy.draw_id and copy.sha256 == sha256(content):  # A crash came before its entry.
        return copy.draw_id
    raise _second_draw(day)


def known_import(
    settings: Settings, day: date, journal: Journal, offered: bytes = b""
) -> Import | None:
    """The day's import, as complete as any home has it. `offered` must have passed `id_for`."""
    copy = _copy_in_force(settings, day, journal)
    draw_id = _imported_id(journal, copy)
    folder = DatasetFolder.of(settings, day)
    public = folder.metadata(day)
    described = [each for each in (public, copy) if each and each.draw_id == draw_id]
    if journal.replacement_id:  # After a crash, the JSON may still be that of the empty file.
        described = [each for each in described if each.replacement_id == journal.replacement_id]
    if draw_id is None or not described:
        return None
    found = []
    if copy in described and copy:
        counts = offered if sha256(offered) == copy.sha256 else counts_of_import(settings, copy)
        if counts is not None:
            found.append(Import(counts, copy))
    if public in described and public:
        counts = folder.counts_matching(day, public.sha256)
        if counts is not None:
            found.append(Import(counts, public))
    if len(offered) > max((len(each.counts) for each in found), default=0):
        found.append(Import(offered, _with_counts(described[0], offered, None)))
    if not found:
        return None
    fullest = max(found, key=lambda each: len(each.counts))
    own = fullest.metadata
    latest = described[0]
    is_corrected = latest.credit != own.credit or not is_at_least(own.costs, latest.costs)
    if is_corrected and latest.replacement_id == own.replacement_id:  # By another home.
        return Import(fullest.counts, _with_counts(latest, fullest.counts, own))
    return fullest


def entry_for_import(settings: Settings, journal: Journal, imported: Import) -> Entry:
    """Raises if the download area has shown another draw of the day."""
    metadata = imported.metadata
    origin = metadata.imported
    assert origin
    is_empty_draw = metadata.is_empty_import and origin.described_by == "json"
    own = Entry(
        id=metadata.draw_id,
        costs=metadata.costs,
        replacement_id=origin.replacement_id,
        is_empty_draw=is_empty_draw or None,
    )
    if metadata.draw_id in journal.shown and len(journal.shown) == 1:
        if own.replacement_id != journal.replacement_id:
            if journal.replacement_id or (journal.has_empty_draw and not origin.empty_draws):
                raise _second_draw(metadata.day)
            own = own.model_copy(update={"imported_at": datetime.now(UTC)})
        costs = costs_of([own, Entry(costs=tuple(journal.costs_with([])))])
        return own.model_copy(update={"costs": tuple(costs)})
    checksum = _checksum_of_copy_by_hand(settings, metadata.day, journal, imported.counts)
    if journal.shown and not checksum:
        raise _second_draw(metadata.day)
    return own.model_copy(update={"sha256": checksum, "imported_at": datetime.now(UTC)})


def _copy_in_force(settings: Settings, day: date, journal: Journal) -> Metadata | None:
    """The ledger's copy, unless the journal shows that another file has taken its place."""
    copy = metadata_of_import(settings, day)
    if copy and journal.replacement_id not in (None, copy.replacement_id):
        return None
    return copy


def _with_counts(metadata: Metadata, counts: bytes, source: Metadata | None) -> Metadata:
    """`source` describes the counts. Without one, they are the publisher's whole file."""
    left_out = source.countries_left_out if source else ()
    returned = {
        code: country_names().get(code, code)
        for code in metadata.countries_left_out
        if code not in left_out
    }
    return metadata.describing(counts).updated(
        countries=dict(sorted((metadata.countries | returned).items())),
        countries_left_out=left_out,
        rows_withdrawn_at=source.rows_withdrawn_at if source else None,
        withdrawn_at=None,
    )


def _imported_id(journal: Journal, copy: Metadata | None) -> str | None:
    """Returns the id of the day's one draw, if that was imported.

    The ledger's copy outlasts a lost area.
    """
    for cost in journal.costs:
        if cost.imported and journal.shown == {cost.draw_id}:
            return cost.draw_id
    if copy and journal.shown <= {copy.draw_id}:
        return copy.draw_id
    return None


def _is_known_file(
    settings: Settings, day: date, journal: Journal, copy: Metadata | None, content: bytes
) -> bool:
    """The ledger's copy decides. Without one, whatever the area and the withdrawals remember.

    The journal has no checksum of it, since that would let anyone test a guess at withdrawn rows.
    """
    if copy and copy.sha256 == sha256(content):
        return True
    withdrawals = Withdrawals(settings)
    if copy and (counts := counts_of_import(settings, copy)) is not None:
        return _is_same_file(withdrawals, content, counts, copy)
    checksums = {entry.sha256 for entry in journal.entries}
    checksums |= {r.imported_sha256 for r in withdrawals.records.values() if r.notice.day == day}
    public = journal.public_metadata
    if public and not public.withdrawn_at:
        checksums.add(public.sha256)
    if checksums & {sha256(content), sha256(withdrawals.rows_left(content, Metadata).counts)}:
        return True
    counts = DatasetFolder.of(settings, day).read(f"{day}.tsv")
    if counts is None or (public and public.sha256 != sha256(counts)):
        return False
    return _is_same_file(withdrawals, content, counts, public)


def _is_same_file(
    withdrawals: Withdrawals, offered: bytes, known: bytes, described: FileMetadata | None
) -> bool:
    """One of them may lack rows that are withdrawn, or that once were."""
    shorter, longer = sorted((offered, known), key=len)
    pages = [record.page for record in withdrawals.records.values() if record.page]
    countries = {notice.country for notice in withdrawals.public.values() if notice.country}
    if described and len(offered) > len(known):
        # A country that it never had may come from a second draw.
        countries = set(described.countries_left_out)

    def was_withdrawn(fields: list[str]) -> bool:
        row = Metadata.page_of(fields)
        is_of_page = row is not None and any(page.matches(row) for page in pages)
        return is_of_page or Metadata.country_of(fields) in countries

    lines = set(shorter.splitlines(keepends=True))
    left = []
    for line in lines_of(longer):
        if line in lines or not was_withdrawn(fields_of(line)):
            left.append(line)
    return b"".join(left) == shorter


def _checksum_of_copy_by_hand(
    settings: Settings, day: date, journal: Journal, content: bytes
) -> str | None:
    """The name by which the area knows this file, if it knows nothing else of the day."""
    checksums = [entry.sha256 for entry in journal.entries if entry.sha256 and not entry.id]
    is_all_unknown = all(cost.assumed for cost in journal.costs) and not journal.public_metadata
    if len(journal.shown) != 1 or not checksums or not is_all_unknown:
        return None
    if checksums[0] == sha256(content):
        return checksums[0]
    # A withdrawal changes such a file too, and leaves its first checksum in the journal.
    withdrawals = Withdrawals(settings)
    if not any(notice.kind in ("rows", "country") for notice in withdrawals.public.values()):
        return None
    counts = DatasetFolder.of(settings, day).read(f"{day}.tsv")
    is_same = counts is not None and _is_same_file(withdrawals, content, counts, None)
    return checksums[0] if is_same else None


def _second_draw(day: date) -> ValidationError:
    return ValidationError(
        f"{day} is not imported: another draw of that day has been published or imported here, "
        "and two would weaken its guarantee. To study this file, import it into another home."
    )
