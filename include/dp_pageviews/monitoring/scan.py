"""The one scan behind `status`, the watchdog and the page, for days and for periods.

private/survey.json is its cache. A scan lists the stores, a thousand files a request, and reads
again only what has changed. No decision about a draw or a roll-up ever reads the cache.
"""

import hashlib
import json
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import partial
from typing import Any, TypeVar

from pydantic import Field

from dp_pageviews.dataset.folder import DatasetFolder, folders_in_area, published_tsv
from dp_pageviews.errors import InputError, ValidationError
from dp_pageviews.guarantee.journal import Journal
from dp_pageviews.ledger.draws import VERSION_FOLDER, Ledger
from dp_pageviews.ledger.facts import Facts, list_ledger, read_facts
from dp_pageviews.ledger.versions import VersionFolder
from dp_pageviews.ledger.withdrawals import Withdrawals
from dp_pageviews.monitoring.activity import (
    ACTIVITY,
    SOURCES,
    TOUCHED,
    Activity,
    DagRunNote,
    Failure,
    Wait,
)
from dp_pageviews.monitoring.changes import INPUT_SINCE, InputSince, input_has_changed
from dp_pageviews.policy.guarantee import total_of
from dp_pageviews.policy.mechanism import Budget
from dp_pageviews.policy.periods import ReleaseKey, days_among, key_id, key_with_id
from dp_pageviews.policy.value import Value
from dp_pageviews.quality.report import Report, report_file
from dp_pageviews.settings import Settings
from dp_pageviews.storage import files
from dp_pageviews.storage.locations import Location
from dp_pageviews.storage.store import FileInfo
from dp_pageviews.storage.stored import Stored

T = TypeVar("T")
K = TypeVar("K", bound=ReleaseKey)

_CACHE = "survey.json"
_FEW_KEYS = 100  # So many are listed in one request.
_TRUSTED_FOR = timedelta(hours=3)  # The watchdog lists everything each hour.
_TOUCH_KEPT_FOR = timedelta(minutes=30)
_INPUTS_WATCHED = 100
_INPUTS_AT_ONCE = 4
_NEVER = datetime.min.replace(tzinfo=UTC)
_LATER_ENTRY_NAME = re.compile(r"claims/([^/]+)/(?!1\.)\d+\.json")
_NOTES = ("failure", "run", *SOURCES)
_PUBLIC_JSON = "public"
"""Stands among the private files of a day that has no draw, since it may be imported."""


class ImportFacts(Value):
    publisher: str
    draws: int
    budget: Budget
    rows: int


class ScannedFacts(Facts):
    stamp: str = ""
    """The stamp of the key's files in private/, from before these facts were read."""
    public_stamp: str | None = None
    rates: dict[str, float] | None = None
    """These come from true counts, and are for the page's charts.

    They are deleted when the report is.
    """
    limits: dict[str, float] | None = None
    """The limits that the gate applied to `rates`. Likewise."""
    input_changed: bool = False
    input_checked_at: datetime | None = None
    failure: Failure | None = None
    run: DagRunNote | None = None
    waits: tuple[Wait, ...] = ()
    imported: ImportFacts | None = None
    """These facts come from the day's public JSON."""
    total_budget: Budget | None = None
    """This comes from the journal, since a redraw or a correction may have raised it."""

    @property
    def is_in_ledger(self) -> bool:
        return bool(self.latest or self.damage)

    @property
    def is_unrecorded(self) -> bool:
        return bool(self.public_stamp) and not (self.is_in_ledger or self.imported)


class StatusCache(Stored):
    format_version: int = 3
    listed_at: datetime = _NEVER
    facts: dict[str, ScannedFacts] = Field(default_factory=dict)
    touches: dict[str, str] = Field(default_factory=dict)
    """The stamps of the files in touched/ that `facts` takes into account."""


def scan(settings: Settings, *, read_only: bool = False) -> dict[ReleaseKey, ScannedFacts]:
    """A read-only scan of a large, slow store reads only the keys that a step has touched."""
    ledger = Ledger(settings, read_only=read_only)
    private = settings.paths.private
    now = datetime.now(UTC)
    cache = _load_cache(private / _CACHE)
    cached = {key: facts for text, facts in cache.facts.items() if (key := key_with_id(text))}
    touched = files.walk(private / TOUCHED)
    is_fresh = len(cached) > _FEW_KEYS and now - cache.listed_at < _TRUSTED_FOR
    if read_only and is_fresh and files.is_slow(private):
        names = [file.name for file in touched if cache.touches.get(file.name) != file.stamp]
        keys: list[ReleaseKey] = list(filter(None, map(key_with_id, names)))
        return cached | _with_withdrawals(
            settings, _for_each(settings, keys, partial(_scan_one, ledger))
        )

    found = _with_withdrawals(settings, _scan_all(ledger, cached), adds_days=True)
    found = _with_input_checked(ledger, found, now)
    with suppress(OSError):  # This user may only be allowed to read.
        if not read_only and (found or cached) and files.is_there(private):
            _remember(private, found, touched, now)
    return found


def _remember(
    private: Location,
    found: Mapping[ReleaseKey, ScannedFacts],
    touched: list[FileInfo],
    now: datetime,
) -> None:
    """Saves the cache, and deletes the touches that it has long taken into account."""
    facts = {key_id(key): each for key, each in found.items()}
    touches = {file.name: file.stamp for file in touched}
    _save_cache(private / _CACHE, StatusCache(listed_at=now, facts=facts, touches=touches))
    old = [file for file in touched if file.modified < (now - _TOUCH_KEPT_FOR).timestamp()]
    for file in old[:_FEW_KEYS]:
        files.delete(private / f"{TOUCHED}/{file.name}")


def _with_withdrawals(
    settings: Settings, facts: dict[ReleaseKey, ScannedFacts], *, adds_days: bool = False
) -> dict[ReleaseKey, ScannedFacts]:
    if not (facts or adds_days):
        return facts
    withdrawals = Withdrawals(settings)
    if adds_days:
        facts = {**dict.fromkeys(withdrawals.days, ScannedFacts()), **facts}
    return {key: each.marked(key, withdrawals) for key, each in facts.items()}


def _load_cache(file: Location) -> StatusCache:
    """A cache that is damaged, or that an earlier version wrote, is made again."""
    empty = StatusCache()
    with suppress(InputError):
        cache = StatusCache.load(file)
        names_format = cache is not None and "format_version" in cache.model_fields_set
        if cache and names_format and cache.format_version == empty.format_version:
            return cache
    return empty


def _save_cache(file: Location, cache: StatusCache) -> None:
    document = cache.model_dump(mode="json", exclude_defaults=True)
    document["format_version"] = cache.format_version
    files.replace(file, json.dumps(document, separators=(",", ":")).encode())


def _scan_all(
    ledger: Ledger, cached: dict[ReleaseKey, ScannedFacts]
) -> dict[ReleaseKey, ScannedFacts]:
    settings = ledger.settings
    listing = defaultdict(dict, list_ledger(settings))
    for file in files.walk(settings.paths.private / ACTIVITY):
        if day := key_with_id(file.name[:10]):
            listing[day][file.name[11:]] = file
    # After the ledger, so that a day that is published meanwhile does not seem to be gone.
    public = _list_public(settings, listing)
    stamps = {key: _stamp_of(listing[key]) for key in sorted({*listing, *public}, key=key_id)}
    changed = [key for key in stamps if key not in cached or cached[key].stamp != stamps[key]]
    facts = cached | _for_each(settings, changed, lambda key: _read(ledger, key, listing[key]))
    return {
        key: facts[key].model_copy(update={"stamp": stamp, "public_stamp": public.get(key)})
        for key, stamp in stamps.items()
    }


def _list_public(
    settings: Settings, listing: defaultdict[ReleaseKey, dict[str, FileInfo]]
) -> dict[ReleaseKey, str]:
    """Returns the stamp of each TSV. Adds to `listing` the public files that facts come from."""
    public = {}
    for folder in folders_in_area(settings):
        if not folder.has_cells:
            continue
        listed = folder.listing()
        for key in folder.keys_in(listed):
            public[key] = listed[f"{key}.tsv"].stamp
        for name, file in listed.items():
            named = folder.key_named(name.removesuffix(".json"))
            if isinstance(named, date) and not any(map(VERSION_FOLDER.match, listing[named])):
                listing[named][_PUBLIC_JSON] = file
            entry = _LATER_ENTRY_NAME.fullmatch(name)
            if entry and isinstance(day := folder.key_named(entry[1]), date):
                listing[day][name] = file  # A corrected cost changes the day's stamp.
    return public


def _scan_one(ledger: Ledger, key: ReleaseKey) -> ScannedFacts:
    notes = [f"{note}.json" for note in _NOTES]
    names = [*list_ledger(ledger.settings, [key])[key], *notes, _PUBLIC_JSON]
    public = files.info(published_tsv(ledger.settings, key))
    return _read(ledger, key, names).model_copy(update={"public_stamp": public and public.stamp})


def _read(ledger: Ledger, key: ReleaseKey, names: Collection[str]) -> ScannedFacts:
    facts = dict(read_facts(ledger, key, names))
    activity = Activity(ledger.settings)
    with suppress(InputError):  # A damaged note or report is not worth failing for.
        if "failure.json" in names:
            facts["failure"] = activity.failure(key)
        if "run.json" in names:
            facts["run"] = activity.dag_run(key)
        waits = [activity.wait(key, source) for source in SOURCES if f"{source}.json" in names]
        facts["waits"] = tuple(filter(None, waits))
        if facts["latest"]:
            folder = VersionFolder(ledger.folder(key, facts["latest"].number))
            facts |= _read_beside(folder, names)
    latest = facts["latest"]
    if latest and isinstance(key, date) and (latest.number > 1 or latest.is_published):
        facts["total_budget"] = _read_total(ledger, key)
    if _PUBLIC_JSON in names and isinstance(key, date) and not facts["latest"]:
        facts["imported"] = _read_import(ledger.settings, key)
    return ScannedFacts(**facts)


def _read_total(ledger: Ledger, day: date) -> Budget | None:
    with suppress(InputError, ValidationError):  # Publishing the day reports the damage.
        draws = ledger.draws(day)
        return total_of(Journal(ledger.settings, day, draws).costs_with(draws))
    return None


def _read_import(settings: Settings, day: date) -> ImportFacts | None:
    public = DatasetFolder.of(settings, day).metadata(day)
    if public is None or public.credit is None:
        return None
    return ImportFacts(
        publisher=public.credit.publisher,
        draws=len(public.costs),
        budget=public.total_budget,
        rows=public.rows,
    )


def _read_beside(folder: VersionFolder, names: Collection[str]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    if f"{folder.path.name}/report/report.json" in names:
        report = Report.load(report_file(folder))
        facts["rates"] = report and report.metrics.gated_rates()
        facts["limits"] = report and report.applied_limits()
    if f"{folder.path.name}/{INPUT_SINCE}" in names:
        since = InputSince.load(folder.path / INPUT_SINCE)
        facts["input_changed"] = since is not None and since.has_changed
    return facts


def _stamp_of(listed: Mapping[str, FileInfo]) -> str:
    stamps = "".join(name + file.stamp for name, file in listed.items())
    return hashlib.blake2b(stamps.encode(), digest_size=8).hexdigest()


def _with_input_checked(
    ledger: Ledger, facts: dict[ReleaseKey, ScannedFacts], now: datetime
) -> dict[ReleaseKey, ScannedFacts]:
    """Checks the input of the latest draws.

    In a slow store: the very latest, and a few of the others in turn.
    """
    settings = ledger.settings
    drawn = {key: f.latest.drawn_at for key, f in facts.items() if f.latest and f.latest.drawn_at}
    watched = sorted(drawn, key=lambda key: drawn[key])[-_INPUTS_WATCHED:]
    if any(place and files.is_slow(place) for name, place in settings.paths if name != "public"):
        others = sorted(
            watched[:-_INPUTS_AT_ONCE], key=lambda key: facts[key].input_checked_at or _NEVER
        )
        watched = [*others[:_INPUTS_AT_ONCE], *watched[-_INPUTS_AT_ONCE:]]

    def checked(day: date) -> ScannedFacts:
        with suppress(InputError):
            if draw := ledger.latest(day):
                changed = input_has_changed(settings, draw, read_only=ledger.read_only)
                update = {"input_changed": changed, "input_checked_at": now}
                return facts[day].model_copy(update=update)
        return facts[day]

    return facts | _for_each(settings, days_among(watched), checked)


def _for_each(settings: Settings, keys: Iterable[K], read: Callable[[K], T]) -> dict[ReleaseKey, T]:
    keys = list(keys)
    if not files.is_slow(settings.paths.private):
        return {key: read(key) for key in keys}
    with ThreadPoolExecutor(16) as pool:
        return dict(zip(keys, pool.map(read, keys), strict=True))
