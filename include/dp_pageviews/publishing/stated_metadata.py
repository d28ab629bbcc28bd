"""A version's JSON as it is published: as it was committed, with what has become known since."""

from collections.abc import Sequence

from dp_pageviews.dataset.metadata import Metadata
from dp_pageviews.dataset.rollup_metadata import RollupMetadata
from dp_pageviews.ledger.draws import Draw, Ledger
from dp_pageviews.ledger.versions import Version
from dp_pageviews.lifecycle.totals import restated
from dp_pageviews.storage import files


def metadata_to_publish(
    ledger: Ledger,
    version: Version,
    versions: Sequence[Version],
    public: Metadata | RollupMetadata | None,
    *,
    is_public: bool,
) -> bytes:
    """`versions` are the key's, up to this one. `public` is the JSON that it would replace."""
    metadata = version.metadata()
    if isinstance(version, Draw):
        content = _with_true_total(version, ledger, is_public=is_public)
    else:
        content = metadata.to_bytes()

    # A bound that held back an earlier version has had its effect, even if it is gone now.
    checks = set(public.checks_outside_delta if public else ())
    for each in versions:
        if verdict := each.verdict:
            checks.update(verdict.checks_outside_delta)
    if not checks:
        return content
    stated = type(metadata).from_bytes(content, version.metadata_file)
    return stated.updated(checks_outside_delta=tuple(sorted(checks))).to_bytes()


def _with_true_total(draw: Draw, ledger: Ledger, *, is_public: bool) -> bytes:
    """As it was drawn, unless that is false and nobody has seen it yet."""
    content = draw.metadata_bytes()
    stated = Metadata.from_bytes(content, draw.metadata_file)
    true = restated(stated, ledger)
    if (true.protects, true.total_budget) == (stated.protects, stated.total_budget):
        return content
    corrected = draw.path / "metadata-restated.json"
    if not is_public:
        true.save(corrected)
    return files.read(corrected) or content
