"""Toftness's stratified systematic groups (section 4.4)."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array, vstack

from surveymill.core.arrays import Floats, Ints, Sparse, sparse, summing
from surveymill.core.errors import KEYS_SHOWN, InputError, first_few
from surveymill.index.jackknife import connected
from surveymill.index.schemes import LocalReplicates, across_panels, companies, jackknife
from surveymill.index.sums import Sums, first_psus
from surveymill.sampling.design import Design
from surveymill.spec import Variance

DEFAULT_GROUPS = 10


def systematic_groups(designs: Sequence[Design], sums: Sums, variance: Variance) -> LocalReplicates:
    """A replicate for each group in each set of cells that share strata.

    The paper replicates a cell at a time and adds the variances. Cells that share a stratum covary, so
    they are replicated together.
    """
    groups, starts = variance.groups or DEFAULT_GROUPS, first_psus(designs)
    psu_cells = sums.psu_cells.take(sums.psu_cells.psu >= 0)
    size = summing(psu_cells.psu, starts[-1]) @ psu_cells.weight
    cell_set = cell_sets(designs, sums)
    set_of_psu = np.zeros(starts[-1], dtype=int)
    set_of_psu[psu_cells.psu] = cell_set[psu_cells.cell]
    shape = (int(cell_set.max()) + 1) * groups

    blocks, kept = [], np.full(starts[-1], -1)
    for design, number, first, end in zip(designs, companies(designs), starts, starts[1:], strict=False):
        group = _deal(design, groups, size[first:end], kept[number])
        kept[number] = group
        blocks.append(_deviations(design, variance.fpc, group, set_of_psu[first:end], groups, shape))
    own, scale = across_panels(blocks), np.full(shape, 1 / (groups * (groups - 1)))

    deleted = jackknife(designs, variance.fpc)
    lonely = np.flatnonzero(abs(deleted.shared).sum(axis=1)[deleted.kind] == 0)
    scale = np.concatenate([scale * np.mean([d.lonely_inflation for d in designs]), deleted.scale[lonely]])
    own = vstack([own, deleted.own[lonely]], format="csr")
    return LocalReplicates(own, csr_array((1, own.shape[1])), np.zeros(len(scale), dtype=int), scale)


def cell_sets(designs: Sequence[Design], sums: Sums) -> Ints:
    """Number the cells, so that those which share a stratum have the same number."""
    psu_cells = sums.psu_cells.take(sums.psu_cells.psu >= 0)
    first_strata = np.cumsum([0, *(len(design.psus.sizes) for design in designs)])
    stratum = np.concatenate(
        [d.psus.stratum + first for d, first in zip(designs, first_strata, strict=False)]
    )
    holds = sparse(
        np.ones(len(psu_cells.psu)), stratum[psu_cells.psu], psu_cells.cell, (first_strata[-1], sums.cells)
    )
    return connected(holds)


def _deal(design: Design, groups: int, size: Floats, kept: Ints) -> Ints:
    """Deal a stratum's PSUs in turn, by descending probability and then weight.

    A PSU of an earlier panel keeps its group, and the new ones fill the smallest groups first.
    """
    psus, group = design.psus, kept.copy()
    order = np.lexsort((-size, -psus.probability, psus.stratum))
    for start, count in zip(psus.starts, psus.sizes, strict=True):
        members = order[start : start + count]
        new = members[kept[members] < 0]
        filled = np.bincount(kept[members][kept[members] >= 0], minlength=groups)
        turns = (filled + np.arange(len(new))[:, None]) * groups + np.arange(groups)
        group[new] = np.sort(turns, axis=None)[: len(new)] % groups
    return group


def _deviations(
    design: Design, fpc: bool, group: Ints, cell_set: Ints, groups: int, replicates: int
) -> Sparse:
    """Replicates × PSUs: √(1 - mean π) (n / n_g - 1) in the replicate's group, and -√(1 - mean π) outside."""
    psus = design.psus
    in_group = np.bincount(psus.stratum * groups + group, minlength=len(psus.sizes) * groups).reshape(
        -1, groups
    )
    if len(short := np.flatnonzero((in_group == 0).any(axis=1) & (psus.sizes > 1))):
        named = (
            f"{design.describe_stratum(psus, int(psus.starts[one]))} has {psus.sizes[one]}"
            for one in short[:KEYS_SHOWN]
        )
        raise InputError(
            f'The method "systematic-groups" needs a PSU in each of its {groups} groups, but in '
            f"{design.source} {first_few(named, len(short))}.\n"
            "Lower variance.groups, or use taylor, jackknife or bootstrap."
        )
    varied = np.flatnonzero(~psus.lonely)
    stratum = psus.stratum[varied]
    multiplier = (group[varied, None] == np.arange(groups)) * psus.sizes[stratum, None] / in_group[stratum]
    deviation = np.sqrt(1 - psus.mean_probability[stratum, None] * fpc) * (multiplier - 1)
    rows = cell_set[varied, None] * groups + np.arange(groups)
    return sparse(deviation.ravel(), rows.ravel(), np.repeat(varied, groups), (replicates, len(psus)))
