"""The datasets that a lookup page shows as one history."""

from typing import Any

from dp_pageviews.policy.eras import ERAS
from dp_pageviews.policy.periods import DATASETS, KINDS, dataset_of


def datasets_by_period(indexed: set[str]) -> dict[str, list[dict[str, Any]]]:
    """Returns those of `indexed` that have days, weeks or months, the oldest era first."""
    eras = list(reversed(ERAS))
    names = {"day": [era.dataset for era in eras]}
    for kind in KINDS:
        names[kind] = [dataset_of(era, kind) for era in eras]
    found = {}
    for period, of_period in names.items():
        if datasets := [described(name) for name in of_period if name in indexed]:
            found[period] = datasets
    return found


def described(dataset: str) -> dict[str, Any]:
    """Returns the dataset in the shape that manifest.js reads."""
    return {"name": dataset, "mayLackIds": DATASETS[dataset].may_lack_ids}
