"""[design], [nonresponse], [calibration] and [auxiliary]: the sample, and what is known of its population."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from surveymill.core.errors import first_few
from surveymill.spec.base import Codes, Columns, Interval, Name, Section, refuse

LonelyPolicy = Literal["fail", "certainty", "adjust", "average", "collapse"]


class DesignSpec(Section):
    weight: Name | None = None
    strata: Columns = Field(default_factory=list)
    clusters: Columns = Field(default_factory=list)
    population_size: Columns = Field(default_factory=list)
    probability: Columns = Field(default_factory=list)
    joint_probabilities: Name | None = None
    lonely_psu: LonelyPolicy = "fail"
    merge_strata: list[Codes] = Field(default_factory=list)
    independent_waves: bool = False

    @property
    def sizes(self) -> list[str]:
        """The column that gives each stage's sampling fraction, if any does."""
        return self.population_size or self.probability

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = []
        stages = max(len(self.clusters), 1)
        if self.population_size and self.probability:
            faults.append("population_size and probability both give the sampling fractions. Keep one.")
        elif self.sizes and len(self.sizes) != stages:
            key = "population_size" if self.population_size else "probability"
            faults.append(
                f"{key} lists {len(self.sizes)} column(s), but clusters gives {stages} stage(s). "
                "Give one column for each stage."
            )
        if not self.weight and not self.sizes:
            faults.append("Nothing gives the design weight. Set weight, population_size or probability.")
        if self.joint_probabilities and not self.probability:
            faults.append("joint_probabilities needs the inclusion probabilities too. Set probability.")
        if self.merge_strata and not self.strata:
            faults.append("merge_strata needs strata.")
        merged = [code for group in self.merge_strata for code in group]
        if len(set(merged)) < len(merged):
            faults.append("merge_strata lists a stratum twice. List each once.")
        refuse(faults)
        return self


class Nonresponse(Section):
    status: Name
    respondents: Codes = Field(min_length=1)
    nonrespondents: Codes
    ineligible: Codes = Field(default_factory=list)
    unknown_eligibility: Codes = Field(default_factory=list)
    classes: Columns = Field(default_factory=list)
    method: Literal["classes", "logistic"] = "classes"
    predictors: Columns = Field(default_factory=list)
    factors: Columns = Field(default_factory=list)

    @property
    def outcomes(self) -> list[list[str]]:
        return [self.respondents, self.nonrespondents, self.ineligible, self.unknown_eligibility]

    @property
    def is_modelled(self) -> bool:
        return self.method == "logistic"

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        faults = {
            'predictors and the method "logistic" need each other.': self.is_modelled
            != bool(self.predictors),
            "List each of the factors in predictors too.": not set(self.factors) <= set(self.predictors),
            "A logistic model takes no classes. List them in predictors and factors.": self.is_modelled
            and self.classes,
            "A logistic model takes no unknown_eligibility. Give them another outcome.": self.is_modelled
            and self.unknown_eligibility,
        }
        refuse([fault for fault, found in faults.items() if found])
        return self

    @model_validator(mode="after")
    def _codes_are_distinct(self) -> Self:
        codes = [code for outcome in self.outcomes for code in set(outcome)]
        if repeated := sorted({code for code in codes if codes.count(code) > 1}):
            refuse([f"These codes stand for two outcomes: {first_few(repeated)}. List each once."])
        return self


class Calibration(Section):
    controls: Name | None = None
    method: Literal["linear", "raking", "logit", "poststratification"] = "linear"
    bounds: Interval | None = None
    trim: Interval | None = None
    within: Columns = Field(default_factory=list)
    residual_variance: Name | None = None
    same_factor_within: Name | None = None
    negative_weights: Literal["warn", "block"] = "warn"
    expected_g: Interval = Field(default_factory=lambda: [0.25, 4.0])
    max_iterations: int = Field(default=100, ge=1, le=10_000)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = [
            f"{key} must be [lower, upper], with the lower less than the upper."
            for key in ("bounds", "trim", "expected_g")
            if (pair := getattr(self, key)) and not pair[0] < pair[1]
        ]
        lower, upper = self.bounds or (-math.inf, math.inf)
        if self.method == "logit" and not -math.inf < lower < 1 < upper < math.inf:
            faults.append("The logit method needs finite bounds on either side of 1, such as [0.5, 2].")
        refuse(faults)
        return self


class Auxiliary(Section):
    variable: Name | None = None
    frame: Name | None = None
    moments: Name | None = None

    @model_validator(mode="after")
    def _has_one_file(self) -> Self:
        if bool(self.frame) == bool(self.moments):
            refuse(
                ["Give either frame (a row for each population unit) or moments (a row for each stratum)."]
            )
        return self
