"""A study without samples: Gupta and Shabbir's large-sample formulas, on the moments of each stratum."""

from contextlib import closing

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.column_rules import ColumnRules
from surveymill.core.database import Database, query, select
from surveymill.core.errors import InputError, counted, quoted
from surveymill.core.rules import Between, enforce
from surveymill.study.report import Line, line
from surveymill.study.sampler import Sampler
from surveymill.study.spec import Sampling, Settings, Studied, StudySpec
from surveymill.study.tables import MemoryTable
from surveymill.survey.auxiliary.known import stratum_label
from surveymill.survey.auxiliary.large_sample import LAMBDAS, bias_and_mse
from surveymill.survey.statistics.catalogue import STATISTICS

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
    subject, suitable = (
        f"For the formulas, the estimate {quoted(estimate.name)}",
        STATISTICS[estimate.statistic].methods,
    )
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
        columns, rows = (
            {name: table.column(name, "population.moments") for name in _COLUMNS},
            ColumnRules(table),
        )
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
