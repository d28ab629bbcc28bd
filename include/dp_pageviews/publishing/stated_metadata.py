"""A table's JSON as it is published: as it was committed, with what has become known since."""

from collections.abc import Sequence
from contextlib import suppress

from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.errors import InputError
from dp_pageviews.ledger.draws import Ledger
from dp_pageviews.ledger.tables import StoredTable
from dp_pageviews.ledger.versions import Version
from dp_pageviews.lifecycle.totals import restated
from dp_pageviews.storage import files


def metadata_to_publish(
    ledger: Ledger,
    table: StoredTable[FileMetadata],
    versions: Sequence[Version],
    public: FileMetadata | None,
    *,
    is_public: bool,
) -> bytes:
    """`versions` are the key's, up to the table's own. `public` is the key's JSON as it stands."""
    content = _with_true_total(table, ledger, is_public=is_public)

    # A bound that held back an earlier version has had its effect, even if it is gone now.
    checks = set(public.checks_outside_delta if public else ())
    for version in versions:
        with suppress(InputError):  # An earlier version's damage must not block this one.
            if verdict := version.verdict:
                checks.update(verdict.checks_outside_delta)
    if not checks:
        return content
    stated = table.metadata_type.from_bytes(content, table.metadata_file)
    return stated.updated(checks_outside_delta=tuple(sorted(checks))).to_bytes()


def _with_true_total(table: StoredTable[FileMetadata], ledger: Ledger, *, is_public: bool) -> bytes:
    """As it was committed, unless that is false and nobody has seen it yet."""
    content = table.metadata_bytes()
    stated = table.metadata_type.from_bytes(content, table.metadata_file)
    true = restated(stated, ledger)
    if true.stated_total == stated.stated_total:
        return content
    corrected = table.folder / "metadata-restated.json"
    if not is_public:
        true.save(corrected)
    return files.read(corrected) or content
