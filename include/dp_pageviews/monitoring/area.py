"""What the download area shows that it should not."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date

from pydantic import Field

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area
from dp_pageviews.errors import InputError
from dp_pageviews.inputs.countries import load_countries
from dp_pageviews.ledger.late_lookups import late_lookups
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.alerts import Alert
from dp_pageviews.policy.countries import Risk
from dp_pageviews.policy.eras import name_days, today
from dp_pageviews.publishing import understated
from dp_pageviews.publishing.public_files import unfinished
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.stored import Stored

_CACHE = "protected-countries.json"


class _FoundCountries(Stored):
    """A cache, so that each public JSON is read once for each list of protected countries."""

    protected: tuple[str, ...] = ()
    by_file: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """The protected countries of each JSON, by its name and stamp."""


def alerts_of_area(settings: Settings, *, read_only: bool) -> Iterator[Alert]:
    if unfinished(settings, Withdrawals(settings)):
        yield Alert.about(
            [],
            kind="Withdrawal unfinished",
            step="watchdog",
            problem="A withdrawal is not finished, so what it names may still be public.",
            advice="Run `dp-pageviews reindex`, which finishes it or shows the error.",
            is_urgent=True,
        )
    if days := _understated_days(settings):
        yield Alert.about(
            [],
            kind="Cost understated",
            step="watchdog",
            problem=f"The k of these days was larger than their files state: {name_days(days)}.",
            advice=f"Run `dp-pageviews publish --day {days[0]}`, and so on for each.",
            is_urgent=True,
        )
    if codes := _protected_countries_in_public(settings, read_only):
        yield Alert.about(
            [],
            kind="Protected country is public",
            step="watchdog",
            problem=f"Public files have countries that are protected today: {', '.join(codes)}.",
            advice=f"Run `dp-pageviews withdraw --country {codes[0]} --reason TEXT`, "
            "and so on for each.",
        )
    if datasets := late_lookups(settings):
        yield Alert.about(
            [],
            kind="Lookup behind",
            step="watchdog",
            problem=f"The files are published, but the lookup of {', '.join(datasets)} lacks some.",
            advice="It is tried again each hour. Run `dp-pageviews reindex` to see the error.",
        )


def _understated_days(settings: Settings) -> list[date]:
    days = []
    for day in understated.unchecked_days(settings):
        with suppress(InputError):  # A damaged day is reported as such.
            if understated.is_understated(settings, day):
                days.append(day)
    return days


def _protected_countries_in_public(settings: Settings, read_only: bool) -> list[str]:
    folders = folders_in_area(settings)
    if not folders:
        return []
    countries = load_countries(settings, today())
    protected = tuple(each.code for each in countries if each.risk == Risk.NOT_PUBLISHED)
    cache = _FoundCountries.load_if_readable(settings.paths.private / _CACHE)
    known = cache.by_file if cache and cache.protected == protected else {}
    by_file: dict[str, tuple[str, ...]] = {}
    for folder in folders:
        by_file |= _countries_by_file(folder, protected, known)
    found = _FoundCountries(protected=protected, by_file=by_file)
    if found != cache and not read_only and files.is_there(settings.paths.private):
        with suppress(OSError):  # This user may only be allowed to read.
            found.save(settings.paths.private / _CACHE)
    return sorted({code for codes in by_file.values() for code in codes})


def _countries_by_file(
    folder: DatasetFolder[FileMetadata],
    protected: Sequence[str],
    known: Mapping[str, tuple[str, ...]],
) -> dict[str, tuple[str, ...]]:
    """Returns the protected countries that each file shows. Only a changed JSON is read."""
    by_file = {}
    listing = folder.listing()
    for key in folder.keys_in(listing):
        if described := listing.get(f"{key}.json"):
            name = f"{folder.name}/{key} {described.stamp}"
            if name in known:
                by_file[name] = known[name]
            elif metadata := folder.metadata(key):
                by_file[name] = tuple(sorted(metadata.shown_countries.intersection(protected)))
    return by_file
