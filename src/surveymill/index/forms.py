"""The design's variance of totals over the PSU-cells of all the panels."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from surveymill.core.arrays import Floats, Sparse, scale_rows, summing
from surveymill.index.schemes import jackknife
from surveymill.index.sums import PsuCells
from surveymill.sampling.design import Design
from surveymill.sampling.quadratic_forms import Deviations, Form, Scores
from surveymill.sampling.taylor import overlap_form, taylor_form

_MOST_PRODUCTS = 30_000_000


@dataclass(frozen=True)
class PanelForms:
    """Each panel's variance, and twice the covariance of each pair of panels."""

    forms: list[Form]

    def variance(self, scores: Scores) -> Floats:
        return np.asarray(np.sum([form.variance(scores) for form in self.forms], axis=0))

    def through(self, scores: Sparse) -> "PanelForms":
        """The same variance, as a form in the coefficients on the columns of `scores`."""
        return PanelForms([_through(form, scores, scores) for form in self.forms])

    def condensed(self) -> "PanelForms":
        """With the sums over the draws done once for all figures. It suits scores that centre on zero."""
        return PanelForms([_condensed(form) for form in self.forms])


def all_stages(designs: Sequence[Design], psu_cells: PsuCells, fpc: bool) -> PanelForms:
    """Taylor's variance. Each PSU-cell lies in one unit."""
    units = [
        summing(np.where(psu_cells.panel == k, psu_cells.unit, -1), d.units) for k, d in enumerate(designs)
    ]
    forms = [_through(taylor_form(design, fpc), own, own) for design, own in zip(designs, units, strict=True)]
    if not designs[0].spec.independent_waves:
        for (one, left), (other, right) in combinations(zip(designs, units, strict=True), 2):
            if len(np.intersect1d(one.draws.key, other.draws.key)):
                form = _through(overlap_form(one, other, fpc), left, right)
                forms.append(Form(form.left, form.right, 2 * form.weight))
    return PanelForms(forms)


def first_stage(designs: Sequence[Design], psu_cells: PsuCells, fpc: bool) -> PanelForms:
    """Σ (1 - mean π) n/(n - 1) (z - z̄)² over the PSUs, which is the jackknife's variance of a total."""
    deleted = jackknife(designs, fpc)
    deviations = Deviations(deleted.own, -deleted.shared, deleted.kind)
    return PanelForms([Form(deviations, deviations, deleted.scale)]).through(
        summing(psu_cells.psu, deleted.own.shape[1])
    )


def _through(form: Form, left: Sparse, right: Sparse) -> Form:
    def mapped(deviations: Deviations, matrix: Sparse) -> Deviations:
        return Deviations(deviations.totals @ matrix, deviations.centres @ matrix, deviations.centre_of)

    one = mapped(form.left, left)
    return Form(one, one if form.left is form.right else mapped(form.right, right), form.weight)


def _condensed(form: Form) -> Form:
    """Σ w (a - ā)(b - b̄) = Σ w a b - Σ ā Σ w (b - b̄) - Σ (Σ w a) b̄, where inner sums are within strata.

    The first term becomes one matrix. The others stay as products, since a stratum may span every cell.
    """
    left, right, size = form.left, form.right, form.left.totals.shape[1]
    if np.diff(left.totals.indptr).astype(float) @ np.diff(right.totals.indptr) > _MOST_PRODUCTS:
        return form
    weighted = scale_rows(right.totals, form.weight)
    to_right = summing(right.centre_of, right.centres.shape[0], form.weight)
    centred = left.by_centre @ weighted - (left.by_centre @ to_right.T) @ right.centres
    sides = (
        [eye_array(size), left.centres, to_right @ left.totals],
        [left.totals.T.tocsr() @ weighted, -centred, -right.centres],
    )
    terms = sum(block.shape[0] for block in sides[0])
    one, other = (
        Deviations(vstack(blocks, format="csr"), csr_array((1, size)), np.zeros(terms, dtype=int))
        for blocks in sides
    )
    return Form(one, other, np.ones(terms))
