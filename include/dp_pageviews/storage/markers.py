"""Telling a store of ours from someone else's folder, before anything is written there."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from dp_pageviews.errors import UsageError
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.stored import Stored

MARKER = ".dp-pageviews.json"


class Marker(Stored):
    store: str


@dataclass(frozen=True)
class StoreKind:
    """The patterns are for a store without a marker, as releases before 0.5 left it."""

    name: str
    """Its key under [paths]."""
    records: re.Pattern[str]
    """The start of the names that show that the store is ours, whatever else it holds."""
    working_files: re.Pattern[str]
    """The start of other names that we write."""

    def refuse_if_foreign(self, root: Location) -> None:
        if files.exists(root / MARKER):
            return
        foreign = []
        for name in _visible_files(root):
            if self.records.match(name):
                return
            if not self.working_files.match(name):
                foreign.append(name)
        # Another process of ours may have marked it, and written there, in the meantime.
        if foreign and not files.exists(root / MARKER):
            raise UsageError(
                f"{root} holds files that dp-pageviews did not write, such as {foreign[0]}. "
                f"Nothing is changed there. Use an empty folder for paths.{self.name}, or choose "
                "another home with --home."
            )

    def mark(self, root: Location) -> None:
        """The caller has made sure that it is not foreign."""
        if not files.exists(root / MARKER):
            Marker(store=self.name).save(root / MARKER)


def _visible_files(root: Location) -> Iterator[str]:
    """A new volume may have lost+found, and a new repository has hidden files."""
    for name in files.names(root):
        if name.startswith(".") or name == "lost+found":
            continue
        if files.exists(root / name):
            yield name
            continue
        for file in files.walk(root / name):
            if not file.name.endswith(".partial"):  # A write of ours was cut short.
                yield f"{name}/{file.name}"
