"""What a variance method finds, before it becomes rows."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints


@dataclass
class Precision:
    """What a variance method found for a series. Whatever is by lag is in that wave's own order."""

    variance: dict[int, Floats]
    correlation: dict[tuple[int, int], Floats] = field(default_factory=dict)
    of_comparison: dict[str, Floats] = field(default_factory=dict)  # by measure, where found directly
    df: dict[int, int] = field(default_factory=dict)  # where it does not follow from the design
    paired: bool = False  # whether the waves share their replicates
    notes: dict[str, list[str]] = field(default_factory=dict)  # by measure, for each figure
    note: str = ""
    unmeasured: dict[int, Flags] = field(default_factory=dict)  # a variance that is 0 for want of data
    effective_df: dict[int, Floats] = field(default_factory=dict)  # Satterthwaite's
    respondent_df: dict[int, Ints] = field(default_factory=dict)  # of each domain's variance from nonresponse
    # Why some figures' intervals are likely to be too short, with the remedy.
    doubts: dict[int, dict[str, Flags]] = field(default_factory=lambda: defaultdict(dict))


def correlation(covariance: Floats, one: Floats, other: Floats) -> Floats:
    product = one * other
    return covariance / np.sqrt(np.where(product > 0, product, np.inf))
