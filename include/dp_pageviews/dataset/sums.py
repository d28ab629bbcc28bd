"""What a roll-up's metadata says of each of its rows."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dp_pageviews.dataset.rollup_metadata import SumTier

Figure = Literal["thresholds", "standard_deviations", "intervals_95"]


def by_row(tiers: Sequence[SumTier], figure: Figure, rows: pd.DataFrame) -> NDArray[np.float64]:
    """For rows of country and days. NaN where the roll-up has no such country, or no such sum."""
    table = np.pad(
        np.array([getattr(tier, figure) for tier in tiers], float), 1, constant_values=np.nan
    )
    number = {code: n for n, tier in enumerate(tiers, start=1) for code in tier.countries}
    tier = rows["country"].map(number).fillna(0).to_numpy(int)
    return np.asarray(table[tier, rows["days"].to_numpy().clip(0, table.shape[1] - 1)])
