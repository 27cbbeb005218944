"""Variances from linearised values: Taylor's, the adjusted ratio-biased one, and the bias bound's."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, islice, pairwise

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from surveymill.core.arrays import Floats, Sparse, row_span, scale_rows, shared_product, sparse, summing
from surveymill.core.threads import side_by_side
from surveymill.index.aggregation import Computed, FigureSet
from surveymill.index.autodiff import Values, Variable, jacobian, plain, stack
from surveymill.index.elementary import WaveStep, walk
from surveymill.index.schemes import jackknife
from surveymill.index.sums import PsuCells, Sums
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
    one, other = (Deviations.uncentred(vstack(blocks, format="csr")) for blocks in sides)
    return Form(one, other, np.ones(terms))


Spans = dict[tuple[int, int], Variable]  # the cells' movements from one wave to another


class Linearised:
    """The steps up to a wave, as functions of the groups' sums and of the values of a stored state."""

    def __init__(self, sums: Sums, last: int) -> None:
        totals = [[Variable(total) for total in sums.full_totals(t)] for t in range(sums.now + 1)]
        self._inputs = [wave[place] for place in range(len(sums.amounts)) for wave in totals]
        self._amounts, self.earlier = list(sums.amounts), None
        if sums.state:
            self.earlier = Variable(sums.state.values)
            self._inputs.append(self.earlier)
            self._amounts.append(sums.state.scores)
        self.steps = list(islice(walk(sums, totals.__getitem__, earlier=self.earlier), last + 1))

    def scores(self, values: Values) -> Sparse:
        """Their linearised values, as values × PSU-cells."""
        slopes, ends = (
            jacobian(values, self._inputs),
            np.cumsum([0, *(one.shape[0] for one in self._amounts)]),
        )
        first, *others = (
            shared_product(row_span(slopes, slice(*span)).T.tocsr(), amounts)
            for span, amounts in zip(pairwise(ends), self._amounts, strict=True)
        )
        return sum(others, first)


def taylor(sums: Sums, forms: PanelForms, table: FigureSet) -> list[Floats]:
    """Toftness, section 4.2, carried through the imputation, the links and the tree."""
    linearised = Linearised(sums, sums.now)
    steps = linearised.steps
    level_scores = linearised.scores(stack([steps[t].level for t in table.waves])).T.tocsr()
    computed, spans = _differentiable_figures(table, steps)
    levels = {t: Variable(plain(steps[t].level)) for t in table.waves}
    movements = stack([levels[end] / levels[start] for start, end in spans])
    on_spans = forms.through(level_scores @ jacobian(movements, list(levels.values()))).condensed()
    return side_by_side(partial(_variance, spans=spans, forms=on_spans), computed)


def adjusted_ratio_biased(
    sums: Sums, steps: Sequence[WaveStep], forms: PanelForms, table: FigureSet
) -> list[Floats]:
    """Toftness, section 4.1: the variance of Σ u s, for items' short-term relatives s and base weights u.

    Each PSU-cell is one series.
    """

    def scores(start: int, end: int) -> Sparse:
        before, after = (
            held_amounts(sums, steps, start, ahead=True),
            held_amounts(sums, steps, end, ahead=False),
        )
        series = np.flatnonzero((before > 0) & (after > 0) & (start < end))
        weight, cell = sums.psu_cells.weight[series], sums.psu_cells.cell[series]
        share = weight / np.bincount(cell, weight)[cell]
        return sparse(share * after[series] / before[series], series, cell, (len(before), sums.cells))

    computed, spans = _differentiable_figures(table, steps)
    on_spans = forms.through(hstack([scores(*span) for span in spans], format="csr"))
    return [_variance(one, spans, on_spans) for one in computed]


def denominator_cv(sums: Sums, steps: Sequence[WaveStep], t: int, forms: PanelForms) -> Floats:
    """The coefficient of variation of each cell's Σ v r in a wave, which a change from it divides by."""
    held, cell = held_amounts(sums, steps, t, ahead=True), sums.psu_cells.cell
    total = np.bincount(cell, held)[cell]
    share, shape = held / np.where(total > 0, total, 1), (len(cell), sums.cells)
    variance = forms.variance(Scores(csr_array((share, cell, np.arange(len(cell) + 1)), shape=shape)))
    return np.asarray(np.sqrt(np.maximum(variance, 0)))


def held_amounts(sums: Sums, steps: Sequence[WaveStep], t: int, ahead: bool) -> Floats:
    """Each PSU-cell's Σ v r in a wave, over the series that count in the next one, or else in that wave."""
    if sums.state and t <= sums.state.cut:
        return np.asarray(sums.state.held[sums.state.starts == t].toarray()[0])
    groups = sums.groups.take(steps[t].groups)
    counts = groups.last_t > t if ahead else (groups.t < t) | groups.matched
    amounts = sums.amounts[0][steps[t].groups[counts]]
    reported = amounts.sum(axis=1)
    return np.asarray(amounts.T @ (plain(steps[t].held[0])[counts, 0] / np.where(reported > 0, reported, 1)))


def _differentiable_figures(table: FigureSet, steps: Sequence[WaveStep]) -> tuple[list[Computed], Spans]:
    """The figures as functions of the cells' movements, and the movements that they turn out to need."""
    spans: Spans = {}

    def movements(start: int, end: int) -> Variable:
        return spans.setdefault((start, end), Variable(plain(steps[end].level) / plain(steps[start].level)))

    return table.compute(movements), spans


def _variance(computed: Computed, spans: Spans, forms: PanelForms) -> Floats:
    """A parent's factor draws on every cell under it, so it is kept apart and not repeated for each child."""
    inputs, shared = list(spans.values()), [one for one in computed.shared if isinstance(one, Variable)]
    slopes = jacobian(computed.values, [*inputs, *shared])
    if not shared:
        return forms.variance(Scores(slopes))
    basis = hstack([jacobian(factor, inputs) for factor in shared], format="csr")
    direct = basis.shape[0]
    return forms.variance(Scores(slopes[:direct], basis, -slopes[direct:].toarray()))
