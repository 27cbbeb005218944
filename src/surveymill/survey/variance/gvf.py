"""Generalised variance functions: a curve of relative variance against the estimate (Wolter 2007, ch. 7)."""

from collections.abc import Sequence

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.results import Row

_FEWEST_CELLS = 3
_REWEIGHTINGS = 200


def add_generalised_variances(rows: Sequence[Row], model: str) -> None:
    """Fit the model to the cells with a positive estimate and se, and give each its fitted CV."""
    points = [(row.estimate, row.se) for row in rows if row.estimate and row.estimate > 0 and row.se]
    if len({estimate for estimate, _ in points}) < _FEWEST_CELLS:
        for row in rows:
            row.add_note(f"a GVF needs {_FEWEST_CELLS} cells with a positive estimate and standard error")
        return
    x, se = np.array(points).T
    a, b = _fit_power(x, (se / x) ** 2) if model == "power" else _fit_inverse(x, (se / x) ** 2)
    curve = "a * estimate^b" if model == "power" else "a + b / estimate"
    for row in rows:
        if row.estimate and row.estimate > 0:
            relative_variance = a * row.estimate**b if model == "power" else a + b / row.estimate
            row.gvf_cv_pct = 100 * relative_variance**0.5 if relative_variance > 0 else None
        row.add_note(f"GVF: CV^2 = {curve} with a = {a:.6g} and b = {b:.6g}")


def _fit_power(x: Floats, relative_variance: Floats) -> tuple[float, float]:
    slope, intercept = np.polyfit(np.log(x), np.log(relative_variance), 1)
    return float(np.exp(intercept)), float(slope)


def _fit_inverse(x: Floats, relative_variance: Floats) -> tuple[float, float]:
    """Least squares weighted by the inverse square of the fitted value, since large CVs are the noisiest."""
    fitted = relative_variance
    for _ in range(_REWEIGHTINGS):
        slope, intercept = np.polyfit(1 / x, relative_variance, 1, w=1 / fitted)
        curve = intercept + slope / x
        # Going halfway keeps the weights from swinging between two fits.
        fitted = (fitted + np.where(curve > 0, curve, relative_variance)) / 2
    return float(intercept), float(slope)
