"""The paper's own figure for the days of a benchmark."""

from collections.abc import Sequence

import numpy as np

from ies_gym.data import Case, load_case
from ies_gym.oracle.paper.published import DAY_AHEAD_COSTS


def paper_cost(case: Case, days: Sequence[int]) -> float | None:
    """The mean of Table 6's day-ahead costs over `days`, if `case` is the paper's."""
    if case.is_hub or len(case) != len(DAY_AHEAD_COSTS) or case.digest() != load_case("paper").digest():
        return None
    return float(np.mean([DAY_AHEAD_COSTS[day - 1].total for day in days]))
