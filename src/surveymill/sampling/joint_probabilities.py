"""Read the joint inclusion probabilities of the PSUs."""

from dataclasses import replace

import numpy as np

from surveymill.core.arrays import Ints
from surveymill.core.columns import Table
from surveymill.core.database import query
from surveymill.core.errors import KEYS_SHOWN, InputError, counted, first_few
from surveymill.core.rules import Between, ColumnRules, enforce
from surveymill.sampling.design import Design, Pairs
from surveymill.sampling.units import Units

_USED_BY = "design.joint_probabilities"


def with_joint_probabilities(units: Units, table: Table) -> Design:
    """The design with its pairs. Every pair in a stratum must be listed, in either order."""
    design, draws = units.design, units.design.draws
    first, second, probability = (table.column(name, _USED_BY) for name in ("first", "second", "probability"))
    enforce(
        units.db, ColumnRules(table).amount(probability, "joint probability", Between(0, 1), "from 0 to 1")
    )
    stratum = table.find("stratum") if design.spec.strata else None
    within = f"{stratum.code()} || chr(31) || " if stratum else ""
    select = query(
        "sampling/joint_probabilities",
        **units.fragments,
        label="_label0 || chr(31) || _label1" if stratum else "_label1::varchar",
        pairs=table.relation,
        first=within + first.code(),
        second=within + second.code(),
        probability=probability.number(),
    )
    labels = design.levels[1].label[draws.first_unit[draws.stage == 1]]
    if not stratum and len(set(labels)) < len(labels):
        raise InputError(
            f'PSU labels repeat across strata, so {table.label} needs a column "stratum". Add it.'
        )
    found = units.db.arrays(select)
    draw_at = np.full(design.units, -1)
    draw_at[draws.first_unit[draws.stage == 1]] = np.flatnonzero(draws.stage == 1)
    ends = np.sort([draw_at[found["first_unit"]], draw_at[found["second_unit"]]], axis=0)
    by_chance = ends[0] >= 0
    ends, given = ends[:, by_chance], found["probability"][by_chance]
    ends, kept, place = np.unique(ends, axis=1, return_index=True, return_inverse=True)
    pairs = Pairs(ends[0], ends[1], given[kept])

    def refuse_any(faulty: Ints, problem: str, remedy: str) -> None:
        if len(faulty):
            named = (_describe(design, *ends[:, pair]) for pair in faulty[:KEYS_SHOWN])
            raise InputError(f"{table.label} {problem}: {first_few(named, len(faulty))}.\n{remedy}")

    conflicts = np.unique(place[~np.isclose(given, pairs.probability[place], rtol=1e-9, atol=0)])
    refuse_any(conflicts, "gives two probabilities for one pair", "Keep one line for each pair.")
    ceiling = np.minimum(draws.probability[pairs.first], draws.probability[pairs.second]) * (1 + 1e-6)
    refuse_any(
        np.flatnonzero((pairs.probability <= 0) | (pairs.probability > ceiling)),
        "has joint probabilities that are zero, or above that of one of the two PSUs",
        "Correct them, or remove design.joint_probabilities to use Brewer's approximation.",
    )
    _require_every_pair(design, pairs, table.label)
    return replace(design, pairs=pairs)


def _describe(design: Design, first: int, second: int) -> str:
    return f"({design.describe_draw(design.draws, first)} with {design.describe_draw(design.draws, second)})"


def _require_every_pair(design: Design, pairs: Pairs, label: str) -> None:
    draws = design.draws
    inside = draws.stratum[pairs.first] == draws.stratum[pairs.second]
    ends = np.concatenate([pairs.first[inside], pairs.second[inside]])
    lacking = (draws.sizes[draws.stratum] - 1 - np.bincount(ends, minlength=len(draws))) * (draws.stage == 1)
    if lacking.any():
        draw = int(np.argmax(lacking > 0))
        listed = {draw, *pairs.second[pairs.first == draw], *pairs.first[pairs.second == draw]}
        others = [
            other for other in np.flatnonzero(draws.stratum == draws.stratum[draw]) if other not in listed
        ]
        raise InputError(
            f"{label} lacks {counted(int(lacking.sum()) // 2, 'pair')} of sampled PSUs, such as "
            f"{_describe(design, draw, int(others[0]))}.\n"
            f"List every pair in a stratum, by the labels in {design.source}."
        )
