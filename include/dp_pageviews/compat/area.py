"""The download area as 0.1 offered it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from dp_pageviews.dataset.columns import columns_of
from dp_pageviews.dataset.folder import (
    DatasetFolder,
    checksum_lines,
    counts_name,
    published_tsv,
)
from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.lifecycle.claims import Claim, History
from dp_pageviews.policy.eras import Era
from dp_pageviews.publishing.datapackage import IndexEntry, entries_in, package, schema_of
from dp_pageviews.settings import PublishingSettings, Settings
from dp_pageviews.storage import files


class Area(DatasetFolder[Metadata]):
    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.public_root, Metadata)
        self.settings = settings

    def url(self, name: str) -> str:
        return str(self.path / name)

    def stamps(self, dataset: str) -> dict[date, str]:
        listing = DatasetFolder(self.path / dataset, Metadata).listing()
        return {
            date.fromisoformat(n[:10]): f.stamp for n, f in listing.items() if n.endswith(".tsv")
        }

    def metadata(self, day: Any) -> Any:
        return DatasetFolder.of(self.settings, day).metadata(day)

    def checksums(self, dataset: str) -> dict[date, str]:  # type: ignore[override]
        return {
            date.fromisoformat(n): sha
            for n, sha in DatasetFolder(self.path / dataset, Metadata).checksums()
        }

    def remember(self, day: date, checksum: str) -> bool:
        if checksum in self.ever_published(day):
            return True
        return History(self.settings, day).claim(Claim(sha256=checksum))

    def ever_published(self, day: date) -> set[str]:
        """By checksum, unless only a draw's id is left of it."""
        history = History(self.settings, day)
        checksums = {draw.id: draw.sha256 for draw in Ledger(self.settings).draws(day)}
        if (public := history.public_metadata) and public.own_draw_id:
            checksums[public.own_draw_id] = public.sha256
        return {checksums.get(name, name) for name in history.published}

    def has_file(self, day: date) -> bool:
        return files.exists(published_tsv(self.settings, day))

    def has_trace(self, day: date) -> bool:
        return bool(self.ever_published(day))


def metadata_name(day: date) -> str:
    return counts_name(day).replace(".tsv", ".json")


def checksum_list(lines: Iterable[tuple[date, str]]) -> bytes:
    return checksum_lines(lines)


def entries_of(area: Area, era: Era, fresh: Metadata) -> list[IndexEntry]:
    from dp_pageviews.publishing.index_contents import index_entry

    folder, describe = (
        DatasetFolder.named(area.settings, era.dataset),
        partial(index_entry, area.settings),
    )
    found = entries_in(folder, folder.listing(), describe(fresh), describe)
    return [replace(entry, day=date.fromisoformat(str(entry.day))) for entry in found]


def datapackage(era: Era, entries: Sequence[IndexEntry]) -> bytes:
    return package(era.dataset, entries, PublishingSettings())


def table_schema(era: Era) -> bytes:
    return schema_of(columns_of(era), may_lack_ids=era.may_lack_ids)


def update_site(area: Area, era: Era, fresh: Metadata) -> None:
    from dp_pageviews.publishing.indexes import update_indexes

    update_indexes(area.settings, fresh, History(area.settings, fresh.day))


def publish_draw(settings: Settings, draw: Draw) -> bool:
    from dp_pageviews.publishing.publisher import publish_version

    return publish_version(settings, draw, Ledger(settings).draws(draw.key))
