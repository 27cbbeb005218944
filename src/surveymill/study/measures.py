"""Judge estimators by their values over many samples. Each measure comes with its Monte Carlo error.

A measure is a smooth function of means over the samples, so its error follows from its influence values. That
counts the error of the target too, and the pairing of two estimators on the same samples.
"""

from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.sampling.intervals import t_quantile

_LARGEST_SHARE = 0.2


@dataclass(frozen=True)
class Measure:
    value: float
    influence: Floats

    def __add__(self, other: "Measure") -> "Measure":
        return Measure(self.value + other.value, self.influence + other.influence)

    def __sub__(self, other: "Measure") -> "Measure":
        return Measure(self.value - other.value, self.influence - other.influence)

    def __truediv__(self, other: "Measure") -> "Measure":
        ratio = np.divide(self.value, other.value)
        return Measure(ratio, (self.influence - ratio * other.influence) / other.value)

    def __mul__(self, factor: float) -> "Measure":
        return Measure(self.value * factor, self.influence * factor)

    def squared(self) -> "Measure":
        return Measure(self.value**2, 2 * self.value * self.influence)

    def root(self) -> "Measure":
        return Measure(np.sqrt(self.value), self.influence / (2 * np.sqrt(self.value)))

    @property
    def error(self) -> float:
        return float(np.std(self.influence, ddof=1) / np.sqrt(len(self.influence)))


class Performance:
    """One figure with one variance estimator. `values` are a batch's FIELDS, for all the samples."""

    def __init__(self, values: Floats, weight: Floats, truth: float, about_truth: bool) -> None:
        self.estimate, self.variance, self.low, self.high, self.df, self.has_negative_weight = values
        self.weight, self.truth = weight, truth
        self.error = self.estimate - truth
        self.bias = self.mean(self.error)
        self.target = self.mean((self.error if about_truth else self.error - self.bias.value) ** 2)
        self.variance_bias = self.mean(self.variance) - self.target
        squares = self.mean((self.variance - self.target.value) ** 2)
        self.mse = Measure(
            squares.value, squares.influence - 2 * self.variance_bias.value * self.target.influence
        )

    def mean(self, values: Floats) -> Measure:
        """Over the samples that have a value."""
        known = ~np.isnan(values)
        value = np.divide(self.weight[known] @ values[known], self.weight[known].sum())
        return Measure(value, np.where(known, values - value, 0) / known.mean())

    def with_df(self, df: Floats, confidence: float) -> None:
        """Replace the intervals by Student's with these degrees of freedom."""
        margin = t_quantile(df, confidence) * np.sqrt(self.variance)
        self.low, self.high = self.estimate - margin, self.estimate + margin

    def measures(self, baseline: "Performance") -> dict[str, Measure]:
        """A sample with an estimate but no interval does not cover."""
        percent = np.divide(100, abs(self.truth))
        estimated = np.where(np.isnan(self.estimate), np.nan, 100)
        # An interval of no length still covers, if only rounding parts it from the truth.
        slack = 1e-12 * abs(self.truth)
        covers = (self.low - slack <= self.truth) & (self.truth <= self.high + slack)
        return {
            "estimate_bias_pct": self.bias * percent,
            "estimate_rrmse_pct": self.mean(self.error**2).root() * percent,
            "mean_error_pct": self.mean(np.abs(self.error)) * percent,
            "negative_weights_pct": self.mean(self.has_negative_weight) * 100,
            "target": self.target,
            "bias": self.variance_bias,
            "relative_bias_pct": self.variance_bias / self.target * 100,
            "mse": self.mse,
            "efficiency_pct": baseline.mse / self.mse * 100,
            "coverage_pct": self.mean(covers * estimated),
            "interval_length": self.mean(self.high - self.low),
            "negative_pct": self.mean((self.variance < 0) * estimated),
            **self._of_standard_errors(),
        }

    def _of_standard_errors(self) -> dict[str, Measure]:
        """Toftness, Tables 1 and 2. A negative variance gives no standard error."""
        se, target = np.sqrt(np.where(self.variance < 0, np.nan, self.variance)), self.target.root()
        middle = self.mean(se)
        spread, squared_bias = self.mean((se - middle.value) ** 2), (middle - target).squared()
        mse = spread + squared_bias
        return {
            "sd_mse": mse,
            "sd_variance_pct": spread / mse * 100,
            "sd_squared_bias_pct": squared_bias / mse * 100,
            "sd_cv_pct": mse.root() / middle * 100,
        }

    def doubts(self) -> list[str]:
        """The delta method needs many samples to share in a mean."""
        squares = np.nan_to_num((self.variance - self.target.value) ** 2)
        if squares.max() <= _LARGEST_SHARE * squares.sum():
            return []
        share = squares.max() / squares.sum()
        return [f"one sample makes up {share:.0%} of the mse, so its Monte Carlo error may be far too small"]

    def robust(self) -> dict[str, float]:
        """The middle and the largest absolute error of the estimate, in percent of the truth."""
        known = ~np.isnan(self.error)
        if not known.any():
            return {}
        errors = np.divide(100 * np.abs(self.error[known]), abs(self.truth))
        median = np.quantile(errors, 0.5, weights=self.weight[known], method="inverted_cdf")
        return {"median_error_pct": float(median), "worst_error_pct": float(errors.max())}
