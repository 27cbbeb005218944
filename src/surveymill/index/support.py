"""How many prices and PSUs each node rests on in a wave, and how much of its weight is imputed."""

from collections.abc import Sequence

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse
from surveymill.index.classification import Hierarchy
from surveymill.index.rows import Support
from surveymill.index.sums import ImputationGroups, PriceSeries
from surveymill.sampling.design import Design

_ROUNDING = 1e-12


def cell_coverage(series: PriceSeries, groups: ImputationGroups, t: int, cells: int) -> tuple[Ints, Floats]:
    """Each cell's number of compared prices, and the share of its items' weight that has none."""
    series = series.in_force(t)
    if t == 0:
        prices = np.bincount(series.cell, minlength=cells)
        return prices, np.where(prices == 0, 1.0, 0.0)
    groups = groups.take((groups.t == t) & groups.matched)
    whole = np.bincount(series.cell, series.weight, cells)
    imputed = 1 - np.bincount(groups.cell, groups.total_weight, cells) / np.where(whole > 0, whole, 1)
    return np.bincount(groups.cell, groups.prices, cells).astype(int), np.where(
        imputed < _ROUNDING, 0, imputed
    )


def node_support(
    hierarchies: Sequence[Hierarchy],
    series: PriceSeries,
    groups: ImputationGroups,
    designs: Sequence[Design],
    t: int,
) -> list[Support]:
    """One for each classification, the main one first."""
    main = hierarchies[0]
    cells, in_force = len(main.trees[0].weight), series.in_force(t)
    prices, imputed = cell_coverage(series, groups, t, cells)
    design = designs[in_force.panel[0]]
    units = sparse(np.ones(len(in_force.unit)), in_force.unit, in_force.cell, (design.units, cells))
    by_chance = np.bincount(in_force.cell, design.psu_of_unit[in_force.unit] >= 0, cells)
    donors = [main.codes[node] for node in main.tree(t).nearest_with(imputed < 1)]

    found = []
    for hierarchy in hierarchies:
        tree = hierarchy.tree(t)
        df = design.degrees_of_freedom(units @ tree.members.T)
        share = tree.weights @ imputed / (tree.weights @ np.ones(cells) + ~tree.present)
        unpriced: Flags = (tree.members @ (imputed < 1).astype(float) == 0) & tree.present & (t > 0)
        notes = dict.fromkeys(
            np.flatnonzero((df == 0) & (tree.members @ by_chance > 0)).tolist(),
            "no stratum has two PSUs here, so the se can be far too small",
        )
        for node in np.flatnonzero(unpriced).tolist():
            psu_cells = sorted({donors[cell] for cell in tree.members[[node]].indices})
            notes[node] = f"no price to compare in this wave, so it moves with {' and '.join(psu_cells)}"
        found.append(Support((tree.members @ prices).astype(int), 100 * share, df, notes))
    return found
