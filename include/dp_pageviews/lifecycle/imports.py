"""Another publisher's file is a draw too. It may only be the first that an area has of its day."""

from datetime import date

from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.errors import PipelineError, ValidationError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.imports import metadata_of_import
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.lifecycle.claims import Claim, History, is_checksum
from dp_pageviews.policy.guarantee import new_draw_id
from dp_pageviews.settings import Settings
from dp_pageviews.storage.stored import sha256


def imported_id(history: History) -> str | None:
    """The id of the area's one draw of the day, if that draw was imported."""
    public = history.public_metadata
    for costs in (history.longest_costs, public.stated_costs if public else ()):
        if costs and costs[-1].imported and history.published == {costs[-1].draw_id}:
            return costs[-1].draw_id
    return None


def is_imported(settings: Settings, day: date) -> bool:
    history = History(settings, day)
    if imported_id(history):
        return True
    copy = metadata_of_import(settings, day)
    return copy is not None and history.published == {copy.draw_id}


def id_for(settings: Settings, day: date, content: bytes) -> str:
    """A new one, unless this very file has been imported. Raises if the day has another draw."""
    history, checksum = History(settings, day), sha256(content)
    copy = metadata_of_import(settings, day)
    is_copied = copy is not None and copy.sha256 == checksum
    if copy and copy.draw_id and is_copied and history.published == {copy.draw_id}:
        return copy.draw_id
    if (known := imported_id(history)) and _is_what_is_public(settings, day, history, content):
        return known
    if Ledger(settings).draws(day):
        raise ValidationError(f"{day} is not imported: this home has drawn that day.")
    if history.published and not _unclaimed_checksum(settings, day, history, content):
        raise _second_draw(day)
    return new_draw_id()


def admit_import(settings: Settings, history: History, metadata: Metadata, content: bytes) -> Claim:
    """Claims the file, or raises."""
    claim = Claim(id=metadata.draw_id, costs=metadata.costs)
    if history.published <= {metadata.draw_id}:
        is_claimed = history.claim(claim)
    elif checksum := _unclaimed_checksum(settings, metadata.day, history, content):
        is_claimed = history.claim_in_place_of(checksum, claim)
    else:
        raise _second_draw(metadata.day)
    if not is_claimed:
        raise PipelineError(f"Another file of {metadata.day} is being published. Try again.")
    return claim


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
    notices = Withdrawals(settings).public.values()
    may_have_lost_rows = any(notice.kind == "rows" for notice in notices)
    if is_checksum(name) and may_have_lost_rows:
        return name if _is_what_is_public(settings, day, history, content) else None
    return None


def _is_what_is_public(settings: Settings, day: date, history: History, content: bytes) -> bool:
    counts, _ = Withdrawals(settings).without_pages(content, Metadata)
    if history.public_metadata:
        return history.public_metadata.sha256 == sha256(counts)
    return DatasetFolder.of(settings, day).read(f"{day}.tsv") == counts


def _second_draw(day: date) -> ValidationError:
    return ValidationError(
        f"{day} is not imported: the download area has published another draw of that day, and "
        "two would weaken its guarantee. To study this file, import it into another home."
    )
