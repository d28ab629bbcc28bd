"""Another publisher's file is a draw too. It may only be the first that an area has of its day."""

from datetime import date, datetime

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import Import, counts_of_import, metadata_of_import
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.lifecycle.claims import Claim, History, is_checksum
from dp_pageviews.policy.guarantee import is_at_least, new_draw_id, total_of
from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import sha256


def is_imported(settings: Settings, day: date) -> bool:
    return _imported_id(History(settings, day), metadata_of_import(settings, day)) is not None


def id_for(settings: Settings, day: date, content: bytes) -> str:
    """A new one, unless this very file has been imported. Raises if the day has another draw."""
    history, copy = History(settings, day), metadata_of_import(settings, day)
    if known := _imported_id(history, copy):
        if _is_known_file(settings, day, history, copy, content):
            return known
        raise _second_draw(day)
    if Ledger(settings).draws(day):
        raise ValidationError(f"{day} is not imported: this home has drawn that day.")
    if history.published and not _unclaimed_checksum(settings, day, history, content):
        raise _second_draw(day)
    if copy is None:
        return new_draw_id()
    if copy.draw_id and copy.sha256 == sha256(content):  # A crash came before its claim.
        return copy.draw_id
    raise _second_draw(day)


def known_import(settings: Settings, day: date, offered: bytes = b"") -> Import | None:
    """The day's import, as complete as any home has it. `offered` must have passed `id_for`."""
    history, copy = History(settings, day), metadata_of_import(settings, day)
    draw_id, folder = _imported_id(history, copy), DatasetFolder.of(settings, day)
    if draw_id is None:
        return None
    public, found = folder.metadata(day), []
    if copy and copy.draw_id == draw_id:
        counts = offered if sha256(offered) == copy.sha256 else counts_of_import(settings, copy)
        if counts is not None:
            found.append(Import(counts, copy))
    if public and public.imported and public.draw_id == draw_id:
        counts = folder.read(f"{day}.tsv")
        if counts is not None and sha256(counts) == public.sha256:
            found.append(Import(counts, public))
    described = [each for each in (public, copy) if each and each.draw_id == draw_id]
    if not described:
        return None
    if len(offered) > max((len(each.counts) for each in found), default=0):
        found.append(Import(offered, _with_counts(described[0], offered, None)))
    if not found:
        return None
    fullest = max(found, key=lambda each: len(each.counts))
    if (fullest.metadata.credit, fullest.metadata.costs) != (
        described[0].credit,
        described[0].costs,
    ):
        # Another home has corrected it.
        marked = fullest.metadata.rows_withdrawn_at
        return Import(fullest.counts, _with_counts(described[0], fullest.counts, marked))
    return fullest


def admit_import(settings: Settings, history: History, imported: Import) -> Claim:
    """Claims the file, or raises."""
    metadata = imported.metadata
    claim = Claim(id=metadata.draw_id, costs=metadata.costs)
    if history.published <= {metadata.draw_id}:
        refuse_lower_costs(history, metadata)
        is_claimed = history.claim(claim)
        history.correct_costs(claim)
    elif checksum := _unclaimed_checksum(settings, metadata.day, history, imported.counts):
        is_claimed = history.claim_in_place_of(checksum, claim)
    else:
        raise _second_draw(metadata.day)
    if not is_claimed:
        raise PipelineError(f"Another file of {metadata.day} is being published. Try again.")
    return claim


def refuse_lower_costs(history: History, metadata: Metadata) -> None:
    if not is_at_least(metadata.costs, history.longest_costs):
        raise ValidationError(
            f"{metadata.day} was imported at a cost of {total_of(history.longest_costs)}. Import "
            "it with the same --publisher, --licence and [eras] settings as then."
        )


def _with_counts(metadata: Metadata, counts: bytes, rows_withdrawn_at: datetime | None) -> Metadata:
    return metadata.describing(counts).updated(
        rows_withdrawn_at=rows_withdrawn_at, withdrawn_at=None
    )


def _imported_id(history: History, copy: Metadata | None) -> str | None:
    """Of the day's one draw, if that was imported. The ledger's copy outlasts a lost area."""
    public = history.public_metadata
    for costs in (history.longest_costs, public.stated_costs if public else ()):
        if costs and costs[-1].imported and history.published == {costs[-1].draw_id}:
            return costs[-1].draw_id
    if copy and history.published <= {copy.draw_id}:
        return copy.draw_id
    return None


def _is_known_file(
    settings: Settings, day: date, history: History, copy: Metadata | None, content: bytes
) -> bool:
    """The ledger's copy decides. Without one, whatever the area and the withdrawals remember."""
    if copy and copy.sha256 == sha256(content):
        return True
    withdrawals = Withdrawals(settings)
    if copy and (counts := counts_of_import(settings, copy)) is not None:
        return _is_same_file(withdrawals, content, counts)
    checksums = {claim.sha256 for claim in history.claims.values()}
    checksums |= {r.imported_sha256 for r in withdrawals.records.values() if r.notice.day == day}
    public = history.public_metadata
    if public and not public.withdrawn_at:
        checksums.add(public.sha256)
    if checksums & {sha256(content), sha256(withdrawals.without_pages(content, Metadata)[0])}:
        return True
    counts = DatasetFolder.of(settings, day).read(f"{day}.tsv")
    if counts is None or (public and public.sha256 != sha256(counts)):
        return False
    return _is_same_file(withdrawals, content, counts)


def _is_same_file(withdrawals: Withdrawals, one: bytes, other: bytes) -> bool:
    """One of them may lack the rows of pages that are withdrawn, or that once were."""
    shorter, longer = sorted((one, other), key=len)
    pages = [record.page for record in withdrawals.records.values() if record.page]
    lines, left = set(shorter.splitlines(keepends=True)), []
    for line, row in Metadata.rows_in(longer):
        if line in lines or not (row and any(page.matches(row) for page in pages)):
            left.append(line)
    return b"".join(left) == shorter


def _unclaimed_checksum(
    settings: Settings, day: date, history: History, content: bytes
) -> str | None:
    """The name by which the area knows this file, if the file was copied there by hand."""
    if len(history.published) != 1 or history.claims or history.all_metadata:
        return None
    (name,) = history.published
    if name == sha256(content):
        return name
    # A withdrawal changes such a file too, and leaves its first checksum in history.txt.
    withdrawals = Withdrawals(settings)
    may_have_lost_rows = any(notice.kind == "rows" for notice in withdrawals.public.values())
    if not (is_checksum(name) and may_have_lost_rows):
        return None
    counts = DatasetFolder.of(settings, day).read(f"{day}.tsv")
    return name if counts is not None and _is_same_file(withdrawals, content, counts) else None


def _second_draw(day: date) -> ValidationError:
    return ValidationError(
        f"{day} is not imported: another draw of that day has been published or imported here, "
        "and two would weaken its guarantee. To study this file, import it into another home."
    )
