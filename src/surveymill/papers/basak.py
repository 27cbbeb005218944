"""Basak, Sud and Chandra's (2016) variance of the slope, which uses the design weights throughout."""

from surveymill.arrays import sparse
from surveymill.database import literal, query
from surveymill.estimation.figures import Series
from surveymill.estimation.wave import Wave
from surveymill.papers.job import Solution
from surveymill.papers.strata import domain_key, place_in
from surveymill.variance.forms import Scores
from surveymill.variance.taylor import taylor_form


def slope_scores(wave: Wave, series: Series) -> Scores:
    """a u, where u is the residual of the linearised slope on the controls."""
    estimate, figures = series.estimate, series.waves[0]
    select = query(
        "papers/slope_scores",
        weighted=wave.weights.rows,
        domain=domain_key(wave.plans[estimate.name]),
        x=wave.table.column(estimate.predictors[0], "predictors").number(),
        y=wave.table.column(estimate.variable or "", "variable").number(),
        population=literal(estimate.population),
    )
    found = wave.db.arrays(select)
    domain, domains = place_in(figures.domains, found["domain_key"]), len(figures.domains)
    direct = sparse(found["score"], found["_unit"], domain, (figures.design.units, domains))
    if not (weighting := figures.weighting) or not weighting.calibrator:
        return Scores(direct)
    by_cell = sparse(found["score"], found["_cell"], domain, (len(weighting.factor), domains))
    return Scores(
        direct, weighting.unit_weights @ weighting.calibrator.equations.x, weighting.coefficients(by_cell)
    )


def basak(series: Series, scores: Scores) -> Solution:
    return Solution(taylor_form(series.waves[0].design, series.variance.fpc).variance(scores))
