"""Warnings of input that can be used, but is more likely a mistake than meant."""

from collections.abc import Iterator

from surveymill.core.columns import Column
from surveymill.core.database import literal, query, select
from surveymill.core.errors import quoted
from surveymill.core.rules import Fault
from surveymill.survey.replicates import column_facts, replicate_weight
from surveymill.survey.wave import ValidWave

# How far a weight that was adjusted for nonresponse, or a replicate's sum, commonly strays.
_WEIGHT_FACTOR, _REPLICATE_FACTOR = 4 / 3, 2


def likely_mistakes(wave: ValidWave) -> Iterator[Fault]:
    if weight := wave.units.given_weight:
        yield from _weight_faults(wave, weight)
    yield from _replicate_faults(wave)
    categories = (one.required.category for one in wave.estimates.values())
    for column in dict.fromkeys(one for one in categories if isinstance(one, Column)):
        yield Fault(
            f"has categories: {column.name}",
            query("survey/continuous", wave=wave.table.relation, code=column.key(), number=column.number()),
            f"In {wave.table.label}, column {quoted(column.name)} looks like amounts, but each of its values "
            "is taken as a category",
            'Group its values into bands, or use the statistic "mean" or "quantile".',
            blocking=False,
        )


def _weight_faults(wave: ValidWave, weight: Column) -> Iterator[Fault]:
    subject = f"In {wave.table.label}, column {quoted(weight.name)} (design.weight)"
    yield Fault(
        "weights reach 1",
        query("survey/small_weights", wave=wave.table.relation, weight=weight.number()),
        f"{subject} is below 1 in every row",
        "If these are probabilities, give them in design.probability. If they were scaled, totals are too.",
        blocking=False,
    )
    if wave.units.sizes:
        sizes = ", ".join(quoted(column.name) for column in wave.units.sizes)
        parts = {"wave": wave.table.relation, "stratum": wave.units.described(0), "factor": _WEIGHT_FACTOR}
        yield Fault(
            "weights agree with the sampling fractions",
            query("survey/implied_weights", **parts, **wave.units.fragments),
            f"{subject} is far from the weight that follows from {sizes} (design.{wave.units.size_key})",
            "Check both columns. The first gives the estimates, and the second corrects their variances.",
            blocking=False,
        )


def _replicate_faults(wave: ValidWave) -> Iterator[Fault]:
    sums = {
        one: f"coalesce(sum({replicate_weight(one, method)}), 0)" if method.factors else literal(facts.total)
        for method in wave.methods
        for one, facts in column_facts(wave.cells, method).items()
    }
    if sums:
        shares = (f"{total} / sum(_d)" for total in sums.values())
        ratios = zip(sums, wave.db.row(select(wave.cells.with_design_weights, *shares)), strict=True)
        yield Fault(
            "replicate weights add up like the weights",
            [
                f"{quoted(column.name)} ({ratio:.3g} times)"
                for column, ratio in ratios
                if ratio is not None and not 1 / _REPLICATE_FACTOR <= ratio <= _REPLICATE_FACTOR
            ],
            f"In {wave.table.label}, the sums of some replicate weights are far from that of the weights",
            "Every standard error rests on them. If they are factors on the weight, set variance.factors.",
            blocking=False,
        )
