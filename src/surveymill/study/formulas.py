"""A study without samples: Gupta and Shabbir's large-sample formulas, on the moments of each stratum."""

from collections.abc import Mapping
from contextlib import closing

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.database import Database, query, select
from surveymill.core.errors import InputError, counted, quoted
from surveymill.core.rules import Between, ColumnRules, enforce
from surveymill.spec import Variance
from surveymill.study.report import Line, line
from surveymill.study.sampler import Sampler
from surveymill.study.spec import Sampling, Settings, Studied, StudySpec
from surveymill.study.tables import MemoryTable
from surveymill.survey.auxiliary.known import stratum_label
from surveymill.survey.auxiliary.stratified_means import Shape, exponents, scales
from surveymill.survey.statistics.catalogue import STATISTICS

LAMBDAS = ("12", "21", "03", "22", "04", "40", "13", "31")
_ANY, _POSITIVE = (Between(-np.inf), "a number"), (Between(0, above=True), "positive")
_COLUMNS = {
    "size": _POSITIVE,
    "sampled": _POSITIVE,
    "mean_x": _ANY,
    "cv_x": _ANY,
    "sd_y": _POSITIVE,
    "correlation": (Between(-1, 1), "from -1 to 1"),
    **{f"lambda_{order}": _ANY for order in LAMBDAS},
}


def formula_lines(spec: StudySpec, populations: dict[str, MemoryTable]) -> list[Line]:
    lines = []
    designs: list[Sampling | None] = [*spec.design] or [None]
    for name, population in populations.items():
        for design in designs:
            for estimate in spec.estimate:
                _check(estimate, design)
                moments = _computed(population, design, estimate) if design else _given(population)
                labels = {
                    "population": name,
                    "design": design.label if design else "",
                    "estimate": estimate.name,
                }
                with np.errstate(all="ignore"):
                    lines += [line(**labels, **one) for one in _judged(moments, estimate, spec.study)]
    return lines


def _check(estimate: Studied, design: Sampling | None) -> None:
    subject = f"For the formulas, the estimate {quoted(estimate.name)}"
    suitable = STATISTICS[estimate.statistic].methods
    if any(one.method not in suitable for one in estimate.variances):
        raise InputError(f"{subject} takes these methods: {', '.join(suitable)}.")
    if (
        estimate.by
        or estimate.where
        or estimate.calibration
        or (design and (design.is_pps or design.cluster))
    ):
        raise InputError(f"{subject} must be of a whole, uncalibrated, stratified simple random sample.")


def _judged(moments: dict[str, Floats], estimate: Studied, settings: Settings) -> list[Line]:
    n, share = moments["sampled"], moments["size"] / moments["size"].sum()
    factor = share**2 * moments["sd_y"] ** 2 / n
    target = factor @ (1 - moments["correlation"] ** 2)  # (1)
    judged: list[Line] = []
    for candidate in estimate.variances:
        bias, mse = bias_and_mse(moments, candidate)
        found: Line = {"variance": candidate.title, "basis": "formulas", "mse": mse.sum()}
        if settings.stratum_factors:
            total = factor / n @ bias
            found |= {"target": target, "bias": total, "relative_bias_pct": 100 * total / target}
            found["mse"] = factor**2 / n @ mse
        found["efficiency_pct"] = 100 * (judged[0] if judged else found)["mse"] / found["mse"]
        if faulty := int((~(mse >= 0)).sum()):
            found["note"] = f"the moments of {counted(faulty, 'stratum', 'strata')} give a negative or no MSE"
        judged.append(found)
    return judged


def _given(held: MemoryTable) -> dict[str, Floats]:
    with closing(Database()) as db:
        table = held.open(db)
        columns = {name: table.column(name, "population.moments") for name in _COLUMNS}
        rows = ColumnRules(table)
        enforce(
            db, [rule for name, one in columns.items() for rule in rows.amount(one, name, *_COLUMNS[name])]
        )
        return db.arrays(
            select(table.relation, *(f"{one.number()} as {name}" for name, one in columns.items()))
        )


def _computed(population: MemoryTable, design: Sampling, estimate: Studied) -> dict[str, Floats]:
    sampler = Sampler(population, design)
    with closing(Database()) as db:
        table = population.open(db)
        y, x = (table.column(getattr(estimate, key), key) for key in ("variable", "auxiliary"))
        rows = ColumnRules(table)
        enforce(db, [rule for column in (y, x) for rule in rows.amount(column, "variable", *_ANY)])
        sql = query(
            "study/moments",
            population=table.relation,
            stratum=stratum_label([table.column(name, "design.strata") for name in design.strata]),
            x=x.number(),
            y=y.number(),
            lambdas=", ".join(
                f"sum(pow(v, {p}) * pow(u, {q})) / (count(*) - 1) as lambda_{p}{q}"
                for p, q in map(tuple, LAMBDAS)
            ),
        )
        moments = {name: np.ma.filled(values, np.nan) for name, values in db.arrays(sql).items()}
    return moments | {"size": sampler.stratum_psus.astype(float), "sampled": sampler.drawn.astype(float)}


def bias_and_mse(moments: Mapping[str, Floats], variance: Variance) -> tuple[Floats, Floats]:
    """For each stratum, the bias (9) over W² S_y² / n², and the MSE (11) over W⁴ S_y⁴ / n³.

    With k2 = 0 they are (10) and (13), and with k1 = 0 too, (4) and (5). The print of (9) lacks φ2 in two
    terms. Terms are multiplied out, so that none divides by ρ.
    """
    l12, l21, l03, l22, l04, l40, l13, l31 = (moments[f"lambda_{order}"] for order in LAMBDAS)
    rho, mean = moments["correlation"], moments["mean_x"]
    spread, unexplained = (moments["cv_x"] * mean) ** 2, 1 - rho**2
    d = l21 - 2 * rho * l12 + rho**2 * l03  # D / C_x
    e = l22 - 2 * rho * l13 + rho**2 * l04 - unexplained
    k1, k2 = exponents(Shape(d / unexplained, e / unexplained, l03, l04), mean, spread, variance)
    phi_c, phi = scales(mean, spread, variance)

    first, second = k1 * phi_c, k2 * phi
    curvature = first * second * l03 + first * (first + phi_c) / 2 + second * (second + phi) * (l04 - 1) / 2
    bias = unexplained * curvature - first * d - second * e - (e + unexplained)
    textbook = l40 - 4 * rho * l31 + 6 * rho**2 * l22 - 4 * rho**3 * l13 + rho**4 * l04 - unexplained**2
    added = first**2 + second**2 * (l04 - 1) + 2 * first * second * l03
    return bias, textbook + unexplained**2 * added - 2 * unexplained * (first * d + second * e)
