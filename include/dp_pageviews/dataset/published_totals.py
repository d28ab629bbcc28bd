"""Reading a day's totals from the download area."""

from dataclasses import dataclass

import pandas as pd

from dp_pageviews.dataset import tsv
from dp_pageviews.dataset.file_metadata import FileMetadata
from dp_pageviews.dataset.folder import DatasetFolder
from dp_pageviews.dataset.totals_metadata import TotalsMetadata


@dataclass(frozen=True)
class PublishedTotals:
    metadata: TotalsMetadata
    rows: pd.DataFrame


def read_totals(folder: DatasetFolder[FileMetadata], day: str) -> PublishedTotals | None:
    """Returns None if the file is missing or does not match its JSON."""
    metadata = folder.metadata(day)
    if not isinstance(metadata, TotalsMetadata):
        return None
    content = folder.counts_matching(day, metadata.sha256)
    if content is None:
        return None
    return PublishedTotals(metadata, tsv.as_table(content, metadata.columns).to_pandas())
