"""Withdrawing a day, a page or a country, and undoing that. Each can be run again after a crash."""

import secrets
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime
from typing import Any

from dp_pageviews.dataset.area import changing_area
from dp_pageviews.dataset.folder import CHECKSUMS, DatasetFolder
from dp_pageviews.dataset.notices import Notice
from dp_pageviews.dataset.totals_metadata import TOTALS
from dp_pageviews.errors import UsageError
from dp_pageviews.guarantee.journal import costs_so_far
from dp_pageviews.ledger.mending_notes import FINISHED_WITHDRAWALS
from dp_pageviews.ledger.withdrawals import (
    Withdrawal,
    Withdrawals,
    WithdrawnPage,
    normal_project,
    record_folder,
)
from dp_pageviews.monitoring.scan import scan
from dp_pageviews.plan import releasable_era
from dp_pageviews.policy.countries import country_names
from dp_pageviews.policy.guarantee import next_number
from dp_pageviews.policy.keys import UNKNOWN_TITLE, published_title, unescaped_title
from dp_pageviews.publishing import public_files, removal
from dp_pageviews.publishing.mending import finish_withdrawals
from dp_pageviews.publishing.page_search import find_page
from dp_pageviews.publishing.public_files import Track, untracked
from dp_pageviews.settings import Settings
from dp_pageviews.sources import source_of
from dp_pageviews.steps.rollups import follow_changed_day
from dp_pageviews.website.datasets.contents import INDEX
from dp_pageviews.website.datasets.datapackage import DATAPACKAGE, PARQUET_CHECKSUMS

# It does not repeat the title, since errors reach logs.
_NO_MATCH = (
    "No file has that page, so nothing is withdrawn. Compare --page and --project with a row of a "
    "published file. To keep out a page that no file has yet, add --in-advance."
)


@dataclass(frozen=True)
class Proposal:
    """What a withdrawal would remove, or what undoing one would bring back."""

    day: date | None = None
    page: WithdrawnPage | None = None
    files: dict[str, int | None] = field(default_factory=dict)
    """The names of the files, each with its number of rows if only some are meant."""
    earlier: tuple[Withdrawal, ...] = ()
    """The withdrawals of the same day, page or country that are in force."""
    is_undo: bool = False
    country: str | None = None
    stays_withdrawn_as: tuple[WithdrawnPage, ...] = ()
    """Other withdrawals of the page, which an undoing does not name."""

    def addresses_to_purge(self) -> list[str]:
        """Returns addresses that start at the root of the download area."""
        names = {*self.files, *(name for record in self.earlier for name in record.files)}
        addresses = ["/", f"/{INDEX}"]
        for dataset in sorted({name.partition("/")[0] for name in names}):
            indexes = ["", INDEX, CHECKSUMS, DATAPACKAGE]
            if dataset != TOTALS:
                indexes.append(PARQUET_CHECKSUMS)
            addresses += [f"/{dataset}/{name}" for name in indexes]
            addresses.append(f"/lookup/{dataset}/*")
        for name in sorted(names):
            addresses += [f"/{name}.tsv", f"/{name}.json"]
            if not name.startswith(f"{TOTALS}/"):
                addresses.append(f"/{name}.parquet")
        return addresses


def propose_day(settings: Settings, day: date, *, undo: bool = False) -> Proposal:
    releasable_era(day)
    withdrawals = Withdrawals(settings)
    records = [record for record in withdrawals.records.values() if record.notice.day == day]
    if undo:
        return _propose_undo(withdrawals, records, day=day)
    shown = public_files.files_showing(settings, _new_notice("day", **_draws_so_far(settings, day)))
    files = dict.fromkeys(map(public_files.name_of, shown))
    return Proposal(day=day, files=files, earlier=_in_force(withdrawals, records))


def propose_page(
    settings: Settings,
    title: str,
    project: str | None = None,
    *,
    undo: bool = False,
    in_advance: bool = False,
    track: Track = untracked,
) -> Proposal:
    """Raises UsageError if no table has the page, unless it is withdrawn or `in_advance` is set."""
    page = _page_named(settings, title.strip(), project)
    withdrawals = Withdrawals(settings)
    records = [
        each for each in withdrawals.records.values() if each.page and each.page.is_like(page)
    ]
    if undo:
        return _propose_undo_of_page(withdrawals, records, page)
    found = find_page(settings, page, track)
    earlier = _in_force(withdrawals, records)
    if not (found.is_known or earlier or in_advance):
        raise UsageError(_NO_MATCH)
    return Proposal(page=found.page, files={**found.rows}, earlier=earlier)


def _page_named(settings: Settings, title: str, project: str | None) -> WithdrawnPage:
    if title in ("", UNKNOWN_TITLE):
        raise UsageError("--page needs a title. Many pages share the title -.")
    ids = source_of(settings).ids_of_page(title)
    if project is not None:
        if not normal_project(project):
            raise UsageError("--project needs a name. Leave it out to mean every project.")
        ids = tuple(each for each in ids if normal_project(each[0]) == normal_project(project))
    return WithdrawnPage(title=unescaped_title(published_title(title)), project=project, ids=ids)


def _propose_undo_of_page(
    withdrawals: Withdrawals, records: list[Withdrawal], page: WithdrawnPage
) -> Proposal:
    """`records` are all that may mean the page. Only those that `page` names are undone."""
    named = [each for each in records if each.page and each.page.is_undone_by(page)]
    if not named and records and (other := records[0].page):
        raise UsageError(
            f"It was withdrawn as {other.title}, in {other.project or 'every project'}. "
            "Undo it in the same way."
        )
    stays = []
    for record in _in_force(withdrawals, records):
        if record.page and record not in named:
            stays.append(record.page)
    return replace(_propose_undo(withdrawals, named, page=page), stays_withdrawn_as=tuple(stays))


def propose_country(
    settings: Settings, code: str, *, undo: bool = False, track: Track = untracked
) -> Proposal:
    code = code.strip().upper()
    withdrawals = Withdrawals(settings)
    records = [each for each in withdrawals.records.values() if each.notice.country == code]
    if undo:
        return _propose_undo(withdrawals, records, country=code)
    files: dict[str, int | None] = {}
    for folder, key in track(public_files.all_public_files(settings), "Finding the country"):
        metadata = folder.metadata(key)
        if metadata is None or code in metadata.countries:
            files[public_files.name_of((folder, key))] = None
    if code not in country_names() and not (files or records):
        raise UsageError("--country needs a country's two-letter ISO code, such as JP or GB.")
    return Proposal(country=code, files=files, earlier=_in_force(withdrawals, records))


def is_unfinished(settings: Settings, proposal: Proposal) -> bool:
    """Whether an earlier withdrawal of the same thing was cut short."""
    notices = public_files.unfinished(settings, Withdrawals(settings))
    return any(record.notice in notices for record in proposal.earlier)


def carry_out(
    settings: Settings,
    proposal: Proposal,
    reason: str,
    by: str,
    *,
    restates: str | None = None,
    track: Track = untracked,
) -> None:
    """The caller has shown the proposal to an operator. `restates` names a lost record's notice."""
    if not reason.strip():
        raise UsageError("A withdrawal needs a reason, and so does undoing one.")
    with changing_area(settings):
        if notice := _notice_for(settings, proposal, restates):
            record = Withdrawal(
                notice=notice,
                reason=reason,
                by=by,
                page=proposal.page,
                files=tuple(proposal.files),
                imported_sha256=_imported_checksum(settings, proposal.day),
            )
            if restates:
                FINISHED_WITHDRAWALS.remove(settings, [restates])
            record.save(record_folder(settings) / f"{notice.id}.json")
        else:  # It is asked for again, so its files are checked again.
            FINISHED_WITHDRAWALS.remove(settings, _ids_behind(settings, proposal))
    try:
        mismatched = finish_withdrawals(settings, track)
    finally:
        scan(settings)  # The on-call page reads its cache.
    if proposal.day:
        follow_changed_day(settings, proposal.day)
    if mismatched:
        raise removal.mismatch_error(mismatched)


def _ids_behind(settings: Settings, proposal: Proposal) -> set[str]:
    if not proposal.is_undo:
        return {record.notice.id for record in proposal.earlier}
    return {notice.id for notice in Withdrawals(settings).public.values() if notice.undoes}


def _imported_checksum(settings: Settings, day: date | None) -> str | None:
    public = DatasetFolder.of(settings, day).metadata(day) if day else None
    return public.sha256 if public and public.imported and not public.withdrawn_at else None


def _propose_undo(
    withdrawals: Withdrawals,
    records: list[Withdrawal],
    day: date | None = None,
    page: WithdrawnPage | None = None,
    country: str | None = None,
) -> Proposal:
    """If they are undone already, the files may still have to be brought back."""
    withdrawals.refuse_if_any_unknown()
    if not records:
        raise UsageError(f"{day or country or 'That page'} has not been withdrawn.")
    files = dict.fromkeys(name for record in records for name in record.files)
    return Proposal(
        day, page, files, _in_force(withdrawals, records), is_undo=True, country=country
    )


def _in_force(withdrawals: Withdrawals, records: list[Withdrawal]) -> tuple[Withdrawal, ...]:
    return tuple(record for record in records if record.notice in withdrawals.in_force)


def _notice_for(settings: Settings, proposal: Proposal, restates: str | None) -> Notice | None:
    """Returns the notice to record, or None if the ledger has all of the proposal already."""
    if restates:
        return _lost_notice(settings, proposal, restates)
    if proposal.is_undo:
        ids = tuple(record.notice.id for record in proposal.earlier)
        return _new_notice("undo", undoes=ids) if ids else None
    if proposal.day:
        notice = _new_notice("day", **_draws_so_far(settings, proposal.day))
        is_known = any(each.notice.last_draw == notice.last_draw for each in proposal.earlier)
        return None if is_known else notice
    if proposal.country:
        return None if proposal.earlier else _new_notice("country", country=proposal.country)
    pages = [record.page for record in proposal.earlier if record.page]
    if proposal.page and any(page.includes(proposal.page) for page in pages):
        return None
    return _new_notice("rows")


def _lost_notice(settings: Settings, proposal: Proposal, notice_id: str) -> Notice:
    for notice in Withdrawals(settings).unknown:
        is_alike = (notice.day, notice.country) == (proposal.day, proposal.country)
        if notice.id == notice_id and is_alike and not proposal.is_undo:
            return notice
    raise UsageError(
        f"The download area has no withdrawal {notice_id} of "
        f"{proposal.day or proposal.country or 'a page'} that this ledger lacks."
    )


def _draws_so_far(settings: Settings, day: date) -> dict[str, Any]:
    """A day that has not been drawn is kept from its first draw."""
    last = next_number(costs_so_far(settings, day)) - 1
    return {"day": day, "last_draw": max(1, last)}


def _new_notice(kind: Any, **fields: Any) -> Notice:
    return Notice(id=secrets.token_hex(16), at=datetime.now(UTC), kind=kind, **fields)
