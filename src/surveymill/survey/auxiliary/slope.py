"""Basak, Sud and Chandra's (2016) variance of the slope, which uses the design weights throughout."""

from collections.abc import Iterator
from functools import partial

from surveymill.core.arrays import sparse
from surveymill.core.database import literal, query
from surveymill.sampling.quadratic_forms import Scores
from surveymill.sampling.taylor import taylor_form
from surveymill.spec.survey import Spec
from surveymill.survey.auxiliary.estimator import Estimator, Solution, Solver
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.strata import Strata, domain_key, place_in
from surveymill.survey.figures import Series
from surveymill.survey.wave import WeightedWave


class Basak(Estimator):
    works_on_strata = False

    def uncovered(self, spec: Spec) -> Iterator[str]:
        yield from super().uncovered(spec)
        given = spec.calibration.given() if spec.calibration else set()
        for key in sorted(given & {"residual_variance", "same_factor_within"}):
            yield f"It takes residuals with the design weights alone, but the spec has calibration.{key}."

    def solver(self, wave: WeightedWave, series: Series, strata: Strata, known: Known | None) -> Solver:
        return partial(_variance, series, _scores(wave, series))


def _scores(wave: WeightedWave, series: Series) -> Scores:
    """a u, where u is the residual of the linearised slope on the controls."""
    estimate, figures = series.estimate, series.waves[0]
    select = query(
        "survey/auxiliary/slope_scores",
        weighted=wave.weights.rows,
        domain=domain_key(wave.estimates[estimate.table]),
        x=wave.table.column(estimate.predictors[0], "predictors").number(),
        y=wave.table.column(estimate.variable or "", "variable").number(),
        population=literal(estimate.population),
    )
    found = wave.db.arrays(select)
    domain, domains = place_in(figures.domains, found["domain_key"]), len(figures.domains)
    direct = sparse(found["score"], found["_unit"], domain, (figures.design.units, domains))
    if not (weighting := figures.weighting) or not weighting.sole_calibration:
        return Scores(direct)
    by_cell = sparse(found["score"], found["_cell"], domain, (len(weighting.factor), domains))
    return Scores(
        direct,
        weighting.unit_weights @ weighting.sole_calibration.equations.x,
        weighting.coefficients(by_cell),
    )


def _variance(series: Series, scores: Scores) -> Solution:
    return Solution(taylor_form(series.waves[0].design, series.variance.fpc).variance(scores))
