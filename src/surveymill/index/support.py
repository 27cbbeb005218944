"""How many prices and PSUs each node rests on in a wave, and how much of its weight is imputed."""

from collections.abc import Sequence

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse
from surveymill.index.rows import Support
from surveymill.index.sums import Lines, Lots
from surveymill.index.trees import Hierarchy
from surveymill.sampling.design import Design

_ROUNDING = 1e-12


def cell_coverage(lines: Lines, lots: Lots, t: int, cells: int) -> tuple[Ints, Floats]:
    """Each cell's number of compared prices, and the share of its items' weight that has none."""
    lines = lines.in_force(t)
    if t == 0:
        prices = np.bincount(lines.cell, minlength=cells)
        return prices, np.where(prices == 0, 1.0, 0.0)
    lots = lots.take((lots.t == t) & lots.matched)
    whole = np.bincount(lines.cell, lines.weight, cells)
    imputed = 1 - np.bincount(lots.cell, lots.total_weight, cells) / np.where(whole > 0, whole, 1)
    return np.bincount(lots.cell, lots.prices, cells).astype(int), np.where(imputed < _ROUNDING, 0, imputed)


def node_support(
    hierarchies: Sequence[Hierarchy], lines: Lines, lots: Lots, designs: Sequence[Design], t: int
) -> list[Support]:
    """One for each classification, the main one first."""
    main = hierarchies[0]
    cells, in_force = len(main.trees[0].weight), lines.in_force(t)
    prices, imputed = cell_coverage(lines, lots, t, cells)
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
            sources = sorted({donors[cell] for cell in tree.members[[node]].indices})
            notes[node] = f"no price to compare in this wave, so it moves with {' and '.join(sources)}"
        found.append(Support((tree.members @ prices).astype(int), 100 * share, df, notes))
    return found
