"""Read what [auxiliary] names, and hold it against the sample's design."""

from functools import cached_property

import numpy as np

from surveymill.core.arrays import Ints
from surveymill.core.columns import Table
from surveymill.inputs.sources import Inputs, Source
from surveymill.spec import Spec, Variance
from surveymill.survey.auxiliary.known import Frame, Known, read_moments
from surveymill.survey.auxiliary.strata import Strata
from surveymill.survey.wave import ValidWave

# Figures that were stored with a few digits still agree.
_ROUNDED_VALUE, _ROUNDED_TOTAL, _ROUNDED_PROBABILITY = 1e-6, 1e-4, 1e-3


def auxiliary_source(spec: Spec, wave: str) -> Source:
    assert spec.auxiliary
    return Source(
        "frame" if spec.auxiliary.frame else "moments",
        spec.auxiliary.frame or spec.auxiliary.moments or "",
        wave,
    )


class KnownPopulation:
    def __init__(self, wave: ValidWave, inputs: Inputs) -> None:
        self.inputs = inputs
        assert wave.spec.auxiliary
        self.wave, self.auxiliary, self.design = wave, wave.spec.auxiliary, wave.spec.design
        self._read: dict[str | None, Known] = {}

    def known(self, strata: Strata, variance: Variance, with_values: bool) -> Known:
        """In the order of the sample's strata. `with_values` if the auxiliary variable itself is used."""
        if variance.joint not in self._read:
            self._read[variance.joint] = self._whole(variance).of(strata.labels, self.wave.table.label)
        known = self._read[variance.joint]
        self._check_sizes(known, strata)
        if with_values and "lowest" in known.columns:
            self._check_range(known, strata)
        if with_values and self.wave.calibration and {"size", "mean"} <= set(known.columns):
            self._check_controls(known, strata)
        return known

    @cached_property
    def _table(self) -> Table:
        return self.inputs.table(self.wave.db, auxiliary_source(self.wave.spec, self.wave.name))

    def _whole(self, variance: Variance) -> Known:
        wave = self.wave
        if self.auxiliary.moments:
            return read_moments(wave.db, self._table, self.design.strata)
        frame = Frame(wave.db, self._table, self.design, self.auxiliary.variable)
        if variance.joint:
            return frame.under_sampford()
        if path := self.design.joint_probabilities:
            pairs = self.inputs.table(wave.db, Source("joint_probabilities", path, wave.name))
            return frame.with_pairs(pairs, wave.spec.input.id)
        return frame.moments

    def _check_sizes(self, known: Known, strata: Strata) -> None:
        if self.design.population_size and "size" in known.columns:
            known.refuse_any(
                known["size"] != strata["population"],
                f"and design.population_size of {self.wave.table.label} differ on the number of units",
                "Use the frame that the sample was drawn from, with one row for each unit.",
                known["size"],
                strata["population"],
            )
        if "draws" in known.columns:
            drawn = psus_drawn(self.wave)
            known.refuse_any(
                np.abs(known["draws"] - drawn) > _ROUNDED_PROBABILITY * np.maximum(drawn, 1),
                "has probabilities below 1 that do not add up to the number of PSUs drawn by chance",
                "Use the frame that the sample was drawn from, with every PSU's inclusion probability.",
                known["draws"],
                drawn.astype(float),
            )

    def _check_range(self, known: Known, strata: Strata) -> None:
        slack = _ROUNDED_VALUE * np.maximum(np.abs(known["lowest"]), np.abs(known["highest"]))
        known.refuse_any(
            (strata["lowest"] < known["lowest"] - slack) | (strata["highest"] > known["highest"] + slack),
            f"has no unit with values of auxiliary.variable as extreme as some in {self.wave.table.label}",
            "Both files must hold the same variable, of the same date and in the same unit.",
        )

    def _check_controls(self, known: Known, strata: Strata) -> None:
        assert self.wave.calibration
        controls, block = self.wave.calibration.controls, strata["block"]
        totals = {control.group: control.total for control in controls.controls}
        given = np.array([totals.get(key[1:], np.nan) for key in strata["block_key"]])
        found = np.bincount(block, known["size"] * known["mean"])[block]
        known.refuse_any(
            np.abs(found - given) > _ROUNDED_TOTAL * np.abs(given),
            f"and {controls.source} differ on the total of auxiliary.variable, in the calibration of",
            "Take the control from the same population.",
            found,
            given,
        )


def psus_drawn(wave: ValidWave) -> Ints:
    """The number of PSUs that each stratum drew by chance."""
    draws, stratum = wave.design.draws, wave.design.levels[0].number
    return np.bincount(stratum[draws.first_unit[draws.stage == 1]], minlength=stratum[-1] + 1)
