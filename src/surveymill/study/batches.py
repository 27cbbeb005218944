"""A batch of samples: the unit of work of a study, which any machine can do with the same result."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.core.errors import InputError
from surveymill.study.sampler import Sampler, Samples
from surveymill.study.trials import StudiedFigure, Trial

INFEASIBLE = "no weights of the kind asked for meet the controls"
# What is kept of each sample's figure. All are NaN if it has none.
FIELDS = ("estimate", "variance", "low", "high", "df", "has_negative_weight")


@dataclass(frozen=True)
class BatchOutcome:
    weight: Floats  # of each sample
    values: dict[StudiedFigure, Floats]  # FIELDS × samples
    refusals: dict[tuple[str, str], Counter[str]]  # by estimate and variance


class Batch:
    """It draws `count` samples from its own stream of random numbers, unless it is given `listed` ones.

    It is no dataclass, because a task runner would then search through all that it holds.
    """

    def __init__(
        self, sampler: Sampler, trials: list[Trial], count: int, seed: tuple[int, ...], listed: Samples | None
    ) -> None:
        self.sampler, self.trials, self.count, self.seed, self.listed = sampler, trials, count, seed, listed

    def samples(self) -> Samples:
        return self.listed or self.sampler.draw(self.count, np.random.default_rng(self.seed))

    def run(self) -> BatchOutcome:
        samples = self.samples()
        values: dict[StudiedFigure, Floats] = defaultdict(lambda: np.full((len(FIELDS), self.count), np.nan))
        refusals: dict[tuple[str, str], Counter[str]] = {}
        for trial in self.trials:
            feasible = trial.feasible(samples)
            reasons = Counter({INFEASIBLE: int((~feasible).sum())})
            places = np.flatnonzero(feasible)
            for start in range(0, len(places), trial.stack_size):
                reasons += _estimate(trial, samples, places[start : start + trial.stack_size], values)
            refusals |= dict.fromkeys(trial.names, +reasons)
        return BatchOutcome(samples.weight, dict(values), refusals)


def _estimate(
    trial: Trial, samples: Samples, places: Ints, values: dict[StudiedFigure, Floats]
) -> Counter[str]:
    """Fill in the values. A stack that is refused is halved, until the samples at fault stand alone."""
    try:
        found = trial.estimate(samples.take(places))
    except InputError as error:
        if len(places) == 1:
            return Counter([_gist(str(error))])
        one, other = np.array_split(places, 2)
        return _estimate(trial, samples, one, values) + _estimate(trial, samples, other, values)
    for sample, cell, row, variance, has_negative_weight in found:
        if row.estimate is not None:
            values[cell][:, places[sample]] = (
                row.estimate,
                variance,
                row.ci_low,
                row.ci_high,
                row.df,
                has_negative_weight,
            )
    return Counter()


def _gist(refusal: str) -> str:
    """A refusal up to the point where it lists the rows or figures of one sample."""
    return refusal.splitlines()[0].split(": ")[0].split(". ")[0]
