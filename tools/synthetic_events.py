"""A synthetic site's table of events: a folder of Parquet for each day, and its list of pages."""

import sys
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tools.synthetic_site import BROWSERS, COUNTRIES, NAME, PATHS, Numbers, zipf

SETTINGS = {
    "events.visitor": "cookie_id",
    "events.visitor_is": "a browser's first-party cookie",
    "events.time": "happened_at",
    "events.page": "url",
    "events.country": "country",
    "events.referrer": "referrer",
    "events.agent": "user_agent",
    "events.where": "event = 'page_view'",
}
_REFERRERS = [
    "",
    "https://www.google.com/",
    "https://duckduckgo.com/",
    "https://github.com/",
    "https://blog.example.net/",
]
_EVENTS_PER_VISITOR = 3
_LATE_SHARE = 0.02
_DAY = 86_400 * 10**6


def paths_of(pages: int) -> list[str]:
    return [*PATHS, *(f"/docs/topic-{n}/" for n in range(len(PATHS), pages))][:pages]


def write_list(folder: Path, pages: int = len(PATHS)) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "pages.txt").write_text("".join(f"https://{NAME}{p}\n" for p in paths_of(pages)))


def events_of(
    day: date, rows: int, pages: int = len(PATHS), part: int = 0, parts: int = 1
) -> pa.Table:
    """One of the day's `parts`, in the order of time. A visitor has rows in several of them."""
    rng = np.random.default_rng([day.toordinal(), part])
    visitors = max(1, rows * parts // _EVENTS_PER_VISITOR)
    visitor = rng.integers(visitors, size=rows)
    start = int(datetime.combine(day, time(), UTC).timestamp()) * 10**6
    times = start + (part * _DAY + np.sort(rng.integers(_DAY, size=rows))) // parts
    # What a visitor keeps all day follows from their number.
    traits = np.random.default_rng(day.toordinal())
    country = zipf(traits, len(COUNTRIES), 9973, 1.1)[visitor % 9973]
    urls = pa.array([f"https://{NAME}{path}" for path in paths_of(pages)])
    return pa.table(
        {
            "event": pa.array(["page_view", "click"]).take((rng.random(rows) < 0.05).astype(int)),
            "cookie_id": _ids(visitor + day.toordinal() * visitors),
            "happened_at": pa.array(times, pa.timestamp("us", "UTC")),
            "url": urls.take(zipf(rng, pages, rows)),
            "country": pa.array(COUNTRIES).take(country),
            "referrer": pa.array(_REFERRERS).take(zipf(rng, len(_REFERRERS), rows, 1.5)),
            "user_agent": pa.array(BROWSERS).take(visitor % len(BROWSERS)),
        }
    )


def write_day(folder: Path, day: date, rows: int) -> None:
    """A few of the day's rows come late, and so lie in the next day's folder."""
    events = events_of(day, rows)
    late = round(rows * _LATE_SHARE)
    write_part(folder, day, "events", events.slice(0, rows - late))
    write_part(folder, day + timedelta(days=1), "late", events.slice(rows - late))


def write_part(folder: Path, day: date, name: str, events: pa.Table) -> None:
    partition = folder / f"events/dt={day}"
    partition.mkdir(parents=True, exist_ok=True)
    pq.write_table(events, partition / f"{name}.parquet")
    (partition / "_SUCCESS").touch()


def _ids(numbers: Numbers) -> pa.Array:
    """Returns 32 hexadecimal digits for each number."""
    mixed = numbers.astype(np.uint64)[:, None] * np.array(
        [0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], np.uint64
    )
    digits = mixed.tobytes().hex().encode()
    return pa.array(np.frombuffer(digits, "S32")).cast(pa.string())


if __name__ == "__main__":
    home = Path(sys.argv[1])
    write_list(home)
    for number in range(3):
        write_day(home, date.fromisoformat(sys.argv[2]) + timedelta(days=number), 60_000)
