"""The units behind a figure, for the review page."""

import numpy as np

from surveymill.core.database import literal, query
from surveymill.core.results import Row
from surveymill.core.stages import ReviewTable
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.totals import tabulate
from surveymill.survey.wave import WeightedWave

SHOWN = 8


def survey_evidence(row: Row, wave: WeightedWave, earlier: WeightedWave | None = None) -> list[ReviewTable]:
    resolved = wave.estimates[row.table]
    found = _of_returns(row, wave, earlier) if resolved.variable in resolved.numbers else []
    return [*found[:3], _of_variance(row, wave, resolved), *found[3:]]


def _returns(row: Row, wave: WeightedWave) -> str:
    resolved, units = wave.estimates[row.table], wave.units
    assert resolved.variable
    inside = [
        f"{column.code()} = {literal(code)}"
        for column, (_, code) in zip(resolved.by, row.codes, strict=False)
    ]
    return query(
        "survey/review/returns",
        weighted=wave.weights.rows,
        id=units.key.code() if units.key else "'row ' || _row",
        y=resolved.variable.number(),
        stratum=f"concat_ws(' / ', {', '.join(column.code() for column in units.strata) or 'null'})",
        scope=" and ".join([resolved.scope, resolved.complete, *inside]),
    )


def _of_returns(row: Row, wave: WeightedWave, earlier: WeightedWave | None) -> list[ReviewTable]:
    db, variable = wave.db, wave.estimates[row.table].variable
    assert variable
    earlier = earlier if wave.units.key else None
    now, treated = _returns(row, wave), " union all ".join(f"({record})" for record in wave.records)
    before = _returns(row, earlier) if earlier else f"from ({now}) limit 0"
    records = treated or query("survey/review/nothing_treated")
    units = db.table(
        "reviewed",
        query("survey/review/units", now=now, before=before, treated=records, name=literal(variable.name)),
    )
    total = f"the weighted total of {variable.name}"

    def ranked(title: str, note: str, columns: dict[str, str], where: str = "true") -> ReviewTable:
        """By the size of the last column."""
        *_, effect = columns.values()
        sql = query(
            "survey/review/largest",
            units=units,
            columns=", ".join(columns.values()),
            effect=effect,
            kept=where,
            most=SHOWN,
        )
        return ReviewTable(title, note, ["Unit", *columns], db.rows(sql))

    value, weight = {"Value": "y"}, {"Weight": "w"}
    since = earlier.name if earlier else ""
    expectation = f"its value in {since} moved as the median unit moved, or else " if earlier else ""
    return [
        ranked(
            "Returns most worth querying",
            f"Ranked by their effect on {total}, if the expected value were the true one. That is "
            f"{expectation}the median of its stratum.",
            {"Returned": "returned", "Expected": "expected", **weight, "Effect (%)": "effect_pct"},
            "not is_imputed",
        ),
        ranked(
            "What drives the level",
            f"Each unit's share of {total}.",
            {**value, **weight, "Share (%)": "share_pct"},
        ),
        ranked(
            f"What drives the change since {since}",
            f"Each unit's part in the change of {total}. A unit that entered or left has one value.",
            {"Then": "y_before", "Now": "y", **weight, "Points": "change_pct"},
            str(bool(earlier)),
        ),
        ranked(
            "Imputed and winsorised values",
            f"Ranked by what the treatment adds to {total}, or takes off it.",
            {
                "Method": "method",
                "Link": "link",
                "Returned": "returned",
                **value,
                "Effect (%)": "treatment_pct",
            },
        ),
    ]


def _of_variance(row: Row, wave: WeightedWave, resolved: ResolvedEstimate) -> ReviewTable:
    figures, psus = tabulate(wave, [resolved.estimate])[row.table], wave.design.psus
    lines: list[tuple[str, float]] = []
    if (row.codes, row.term) in figures.labels and len(psus) and not wave.design.pooled_rows:
        place = np.array([figures.labels.index((row.codes, row.term))])
        ((_, totals),) = figures.with_links(figures.scores()).take(place).summed(psus.members)
        n, means = psus.sizes[psus.stratum], np.bincount(psus.stratum, totals[:, 0]) / psus.sizes
        parts = (1 - psus.probability) * n / np.maximum(n - 1, 1) * (totals[:, 0] - means[psus.stratum]) ** 2
        largest = np.argsort(-parts, kind="stable")[:SHOWN].tolist()
        lines = [
            (wave.design.describe_draw(psus, psu), 100 * parts[psu] / parts.sum())
            for psu in largest
            if parts[psu]
        ]
    note = "Each PSU's share of the linearised variance between PSUs. A certain unit has none."
    return ReviewTable("What drives the variance", note, ["PSU", "Share (%)"], lines)
