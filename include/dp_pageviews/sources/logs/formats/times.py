"""The times that logs have, as milliseconds since 1970."""

import time

import pyarrow as pa
import pyarrow.compute as pc

_EARLIEST = 946_684_800_000  # The year 2000.
_WITH_ZONE = ("%d/%b/%Y:%H:%M:%S %z", "%Y-%m-%dT%H:%M:%S%z")
_WITHOUT_ZONE = ("%Y-%m-%dT%H:%M:%S", "%d/%b/%Y:%H:%M:%S")
_TO_ISO = (
    (r"^\[(.*)\]$", r"\1"),
    (r"[.,][0-9]+", ""),
    (r"^(\d{4})[-/](\d\d)[-/](\d\d)[T ]([\d:]{8}) ?", r"\1-\2-\3T\4"),
)


def with_times(columns: pa.Table, zone: str | None) -> pa.Table:
    """`zone` is for times that name none. A line without a possible time cannot be read."""
    encoded = columns["time"].combine_chunks().dictionary_encode()
    texts = pc.replace_substring_regex(encoded.dictionary, r"[^ -~]", "?").cast(pa.string())
    times = _unix_times(texts)
    for pattern, replacement in _TO_ISO:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    for time_format in _WITH_ZONE:
        if times.null_count:
            parsed = pc.strptime(texts, time_format, "ms", error_is_null=True)
            times = pc.coalesce(times, parsed.cast(pa.int64()))
    has_zone = pc.or_(times.is_valid(), zone is not None)
    for time_format in _WITHOUT_ZONE:
        if times.null_count:
            local = pc.strptime(texts, time_format, "ms", error_is_null=True)
            if zone not in (None, "UTC"):
                local = pc.assume_timezone(local, zone, ambiguous="earliest", nonexistent="latest")
            times = pc.coalesce(times, local.cast(pa.int64()))
    columns = columns.drop_columns("time").append_column("time", times.take(encoded.indices))
    columns = columns.append_column("has_zone", has_zone.take(encoded.indices))
    tomorrow = int(1000 * (time.time() + 86_400))
    return columns.filter((pc.field("time") > _EARLIEST) & (pc.field("time") < tomorrow))


def _unix_times(texts: pa.Array) -> pa.Array:
    """Reads times in seconds, or in any smaller unit. Null for other text."""
    is_number = pc.match_substring_regex(texts, r"^[0-9]{10,19}(\.[0-9]+)?$")
    digits = pc.replace_substring(pc.if_else(is_number, texts, None), ".", "")
    return pc.utf8_slice_codeunits(pc.utf8_rpad(digits, 13, "0"), 0, 13).cast(pa.int64())
