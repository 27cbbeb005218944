"""The results of a study: a line for each population, design, figure and variance estimator."""

import math
from dataclasses import dataclass
from typing import Any, TextIO

from surveymill.core.results import write_records

LABELS = ("population", "design", "estimate", "domain", "term", "variance")
_WITH_ERRORS = (
    *("target", "bias", "relative_bias_pct", "mse", "efficiency_pct", "coverage_pct", "interval_length"),
    *("negative_pct", "estimate_bias_pct", "estimate_rrmse_pct", "mean_error_pct", "negative_weights_pct"),
)
_OF_STANDARD_ERRORS = ("sd_mse", "sd_variance_pct", "sd_squared_bias_pct", "sd_cv_pct")
COLUMNS = (
    *(*LABELS, "basis", "samples", "no_estimate", "no_variance", "truth"),
    *(name for measure in _WITH_ERRORS for name in (measure, f"{measure}_se")),
    *("median_error_pct", "worst_error_pct", "note"),
    *(name for measure in _OF_STANDARD_ERRORS for name in (measure, f"{measure}_se")),
)

Line = dict[str, Any]


def line(**cells: Any) -> Line:
    """With every column. What is not given, or not a finite number, is None."""
    numbers = {name: value for name, value in cells.items() if isinstance(value, float)}
    plain = {name: float(value) + 0.0 if math.isfinite(value) else None for name, value in numbers.items()}
    return dict.fromkeys(COLUMNS) | dict.fromkeys((*LABELS, "note"), "") | cells | plain


def heading(one: Line) -> str:
    """Name a line's figure."""
    return " · ".join(filter(None, (one[label] for label in LABELS[:-1])))


@dataclass(frozen=True)
class Report:
    name: str
    confidence: float
    lines: list[Line]

    def by_figure(self) -> dict[str, list[Line]]:
        grouped: dict[str, list[Line]] = {}
        for one in self.lines:
            grouped.setdefault(heading(one), []).append(one)
        return grouped

    def write(self, form: str, file: TextIO) -> None:
        write_records(COLUMNS, ([one[column] for column in COLUMNS] for one in self.lines), form, file)
