"""The calibration methods. Each is a distance of Deville and Särndal (1992), which gives g = F(q x'λ)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surveymill.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Distance(ABC):
    """`bounds` are the spec's. `lower` and `upper` limit g; trimming makes them cells × replicates."""

    name: ClassVar[str]
    title: ClassVar[str]
    is_linear: ClassVar[bool] = False
    is_never_negative: ClassVar[bool] = False
    takes_one_classification: ClassVar[bool] = False
    if_it_fails: ClassVar[str] = (
        "In this sample the controls contradict each other. Correct or merge some of them."
    )

    bounds: tuple[float, float]
    lower: Floats | float
    upper: Floats | float

    @abstractmethod
    def function(self, u: Floats) -> tuple[Floats, Floats]:
        """F and its derivative."""

    def at(self, u: Floats, replicates: Ints) -> tuple[Floats, Floats]:
        """g within its limits (their case 7), and its derivative."""
        g, slope = self.function(u)
        lower, upper = (
            end[:, replicates] if isinstance(end, np.ndarray) else end for end in (self.lower, self.upper)
        )
        if np.isinf(lower).all() and np.isinf(upper).all():
            return g, slope
        limited = np.clip(g, lower, upper)
        return limited, slope * (limited == g)


class Linear(Distance):
    """Their case 1."""

    name = "linear"
    title = "linear calibration (the generalised regression estimator)"
    is_linear = True

    def function(self, u: Floats) -> tuple[Floats, Floats]:
        return 1 + u, np.ones_like(u)


class PostStratification(Linear):
    name = "poststratification"
    title = "post-stratification"
    is_never_negative = takes_one_classification = True


class Raking(Distance):
    """Their case 2."""

    name = title = "raking"
    is_never_negative = True
    if_it_fails = (
        "No positive weights may fit. Check the controls, merge small categories, raise "
        'calibration.max_iterations, or set calibration.method to "linear".'
    )

    def function(self, u: Floats) -> tuple[Floats, Floats]:
        g = np.exp(np.minimum(u, 100))
        return g, g


class Logit(Distance):
    """Their case 6."""

    name = "logit"
    title = "logit calibration"

    def function(self, u: Floats) -> tuple[Floats, Floats]:
        low, high = self.bounds
        rate = (high - low) / ((1 - low) * (high - 1))
        share = (1 + np.tanh((rate * u + np.log((1 - low) / (high - 1))) / 2)) / 2
        return low + (high - low) * share, (high - low) * rate * share * (1 - share)


DISTANCES: dict[str, type[Distance]] = {one.name: one for one in (Linear, PostStratification, Raking, Logit)}
