"""The sums behind an estimate in one wave, and the waves that its changes and averages draw on."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, blocks, scale_rows, summing
from surveymill.core.errors import InputError, quoted
from surveymill.core.results import Domain, TableKey
from surveymill.sampling.design import Design
from surveymill.sampling.quadratic_forms import Form, Scores
from surveymill.spec import Estimate, Variance
from surveymill.survey.adjustments.weights import Weighting
from surveymill.survey.comparisons import REFERENCE, Comparison, comparisons
from surveymill.survey.statistics.base import Statistic
from surveymill.survey.treatments.replicated import Treatment

_MOST_IN_A_MATRIX = 5000


@dataclass(frozen=True)
class SummandTotals:
    """One summand's sums, each matrix with a column for each key."""

    by_unit: Sparse  # Σ w y
    by_cell: "Sparse | None" = None  # Σ d y, to linearise the weighting
    by_pair: "Sparse | None" = None  # Σ d y for each entry of `Weighting.unit_weights`, to repeat it
    treatment: Treatment | None = None  # if the summand is a treated variable


class Keying(NamedTuple):
    """SQL by which each row finds its key, for a further pass over the rows.

    See sql/survey/keyed_rows.sql.
    """

    table_keys: str
    key_columns: str
    matching: str


@dataclass(frozen=True)
class Figures:
    """An estimate in one wave. Its figures run domain by domain, and term by term within a domain."""

    wave: str
    design: Design
    weighting: Weighting | None
    statistic: Statistic
    sums: list[SummandTotals]
    domains: list[Domain]
    rows_by_unit: Sparse  # units × domains
    domain_n: Ints
    domain_df: Ints
    domain_notes: list[str]
    srs_variance: Floats | None
    incomplete: Flags | None  # whether each domain leaves out rows; None unless the statistic is a total
    table: TableKey
    keying: Keying
    summands: list[str]
    counter: str  # SQL that is 1 in a row that has the values needed
    untraced: tuple[str, ...] = ()  # imputed variables that it uses otherwise than through their totals

    @property
    def treatments(self) -> list[Treatment]:
        return list(dict.fromkeys(sums.treatment for sums in self.sums if sums.treatment))

    def imputed_scores(self, treatment: Treatment) -> Sparse:
        """Units × figures: what each of a variable's imputed values adds."""
        assert treatment.imputed
        is_imputed = (treatment.imputed.chain >= 0).astype(float)
        parts = [scale_rows(sums.by_unit, is_imputed * (sums.treatment is treatment)) for sums in self.sums]
        scores: Sparse = self.statistic.linearise(parts)
        return scores

    def link_slopes(self, treatment: Treatment) -> Sparse:
        """Links × figures: the derivative of each figure by the log of each link."""
        assert treatment.imputed and treatment.imputed.links
        links = treatment.imputed.links
        by_chain = summing(treatment.imputed.chain, len(links.spread)) @ self.imputed_scores(treatment)
        slopes: Sparse = (links.powers.T @ by_chain).tocsr()
        return slopes

    def with_links(self, scores: Scores) -> Scores:
        """A return also moves the figures through the links that it helps to estimate."""
        for one in self.treatments:
            if one.imputed and one.imputed.links:
                scores = scores.plus(
                    one.imputed.to_links_units.T.tocsr(), one.imputed.links.residuals, self.link_slopes(one)
                )
        return scores

    @property
    def is_total(self) -> bool:
        return self.incomplete is not None

    @cached_property
    def domain_of_figure(self) -> Ints:
        return np.repeat(np.arange(len(self.domains)), len(self.statistic.terms))

    @cached_property
    def labels(self) -> list[tuple[Domain, str]]:
        return [(domain, term) for domain in self.domains for term in self.statistic.terms]

    @cached_property
    def n(self) -> Ints:
        return self.domain_n[self.domain_of_figure]

    @cached_property
    def estimate(self) -> Floats:
        return np.where(self.n > 0, self.statistic.estimate, np.nan)

    def scores(self, with_leverage: bool = False) -> Scores:
        direct = self.statistic.linearise([sums.by_unit for sums in self.sums])
        if not self.weighting:
            return Scores(direct)
        by_cell = self.statistic.linearise([sums.by_cell for sums in self.sums])
        found = Scores(direct, self.weighting.basis, self.weighting.coefficients(by_cell))
        return self.weighting.with_leverage(found) if with_leverage else found


@dataclass(frozen=True)
class Series:
    """An estimate with its figures by lag; lag 0 is the wave that is being estimated."""

    estimate: Estimate
    variance: Variance
    confidence: float
    waves: dict[int, Figures]
    independent: bool
    wants_matrix: bool = False  # of the covariances between the figures of lag 0

    def __post_init__(self) -> None:
        if self.wants_matrix and (count := len(self.waves[0].labels)) > _MOST_IN_A_MATRIX:
            raise InputError(
                f"The estimate {quoted(self.estimate.name)} needs the covariances "
                f"of {count:,} cells; the limit is "
                f"{_MOST_IN_A_MATRIX:,}. Group their codes, or take fewer domains with where."
            )

    @cached_property
    def comparisons(self) -> list[Comparison]:
        """Those whose waves all exist."""
        return [one for one in comparisons(self.estimate) if set(one.lags) <= set(self.waves)]

    @property
    def with_leverage(self) -> bool:
        return self.variance.residuals == "leverage"

    @cached_property
    def covarying(self) -> list[tuple[int, int]]:
        pairs = {(a, b) for one in self.comparisons for a in one.lags for b in one.lags if a < b}
        return sorted(pair for pair in pairs if REFERENCE in pair or not self.independent)

    @cached_property
    def places(self) -> dict[int, Ints]:
        """For each lag, where each current figure stands among that wave's figures, or -1."""
        places: dict[int, Ints] = {}
        for lag, figures in self.waves.items():
            known = {label: place for place, label in enumerate(figures.labels)}
            labels = self.waves[0].labels
            if lag == REFERENCE:
                labels = [(self.estimate.reference_of(domain), term) for domain, term in labels]
            places[lag] = np.array([known.get(label, -1) for label in labels], dtype=np.int64)
        return places

    def aligned(self, lag: int, values: Floats, absent: float = np.nan) -> Floats:
        """A wave's values in the order of the current figures."""
        return np.concatenate([values, np.full((1, *values.shape[1:]), absent)])[self.places[lag]]

    def covariance(self, form: Form, scores: Mapping[int, Scores], a: int, b: int) -> Floats:
        """Of two waves, in the order of the current figures; zero where either lacks one."""
        both = np.flatnonzero((self.places[a] >= 0) & (self.places[b] >= 0))
        found = np.zeros(len(self.places[0]))
        # Each figure takes a copy of its reference's scores, which may have an entry for every unit.
        for block in blocks(len(both), scores[a].direct.shape[0] * (REFERENCE in (a, b))):
            chosen = both[block]
            found[chosen] = form.covariance(*(scores[lag].take(self.places[lag][chosen]) for lag in (a, b)))
        return found

    def by_lag(self, comparison: Comparison, values: Callable[[int], Floats]) -> list[Floats]:
        return [self.aligned(lag, values(lag)) for lag in comparison.lags]


class LazyScores(dict[int, Scores]):
    """The linearised values of a series by lag, computed only for the waves that are asked for."""

    def __init__(self, series: Series) -> None:
        self.series = series

    def __missing__(self, lag: int) -> Scores:
        figures = self.series.waves[lag]
        self[lag] = figures.with_links(figures.scores(self.series.with_leverage))
        return self[lag]
