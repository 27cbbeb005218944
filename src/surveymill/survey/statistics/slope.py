"""Basak, Sud and Chandra's (2016) regression coefficient: (2), or (1) without calibration."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats
from surveymill.core.database import literal
from surveymill.spec import GENERAL_METHODS, Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, Smooth, WaveColumns, variable_of


class Slope(Smooth):
    """Unlike least squares, its means are totals over the known N, not over the sum of the weights."""

    name = "slope"
    title = "Slope of {variable} on {predictors}"
    methods = (*GENERAL_METHODS, "basak")
    if_incomplete = 'A slope needs them, as its N is known. The statistic "regression" leaves such rows out.'
    undefined = "the predictor does not vary"

    def __init__(self, keys: Keys, totals: Floats, population: float, centres: tuple[float, float]) -> None:
        super().__init__(keys, totals)
        self.population, self.centres = population, centres

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        """The variables are centred first, because raw cross-products lose digits."""
        raw_y, raw_x = variable_of(estimate, wave), wave.number(estimate.predictors[0], "predictors")
        centres = wave.mean(raw_x), wave.mean(raw_y)
        x, y = (
            f"({number} - {literal(centre)})" for number, centre in zip((raw_x, raw_y), centres, strict=True)
        )
        build = partial(cls, population=estimate.population or 0, centres=centres)
        return RequiredTotals(["1", x, y, f"{x} * {y}", f"{x} * {x}"], build)

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        count, x, y, xy, xx = inputs
        mean_x, mean_y = (
            (total + centre * (count - self.population)) / self.population
            for total, centre in zip((x, y), self.centres, strict=True)
        )
        products = xy - mean_x * y - mean_y * x + mean_x * mean_y * count
        squares = xx - 2 * mean_x * x + mean_x**2 * count
        is_constant = np.abs((xx * count - x * x).real) <= 1e-12 * np.abs((xx * count).real)
        return np.where(is_constant, np.nan, products / squares)[None]
