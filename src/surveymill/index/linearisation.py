"""Variances from linearised values: Taylor's, the adjusted ratio-biased one, and the bound on the ratio bias."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from surveymill.arrays import Floats, Sparse, scale_rows, sparse, summing
from surveymill.design.structure import Design
from surveymill.index.cells import Step, walk
from surveymill.index.figures import Computed, Table, between
from surveymill.index.schemes import jackknife
from surveymill.index.sums import Sources, Sums
from surveymill.index.tracing import Traced, Values, jacobian, plain, stack
from surveymill.variance.forms import Deviations, Form, Scores
from surveymill.variance.taylor import overlap_form, taylor_form


@dataclass(frozen=True)
class Forms:
    """The variance of totals over the sources: each panel's, and twice the covariance of each pair of panels."""

    forms: list[Form]

    def variance(self, scores: Scores) -> Floats:
        return np.asarray(np.sum([form.variance(scores) for form in self.forms], axis=0))


def all_stages(designs: Sequence[Design], sources: Sources, fpc: bool) -> Forms:
    units = [summing(np.where(sources.panel == k, sources.unit, -1), d.units) for k, d in enumerate(designs)]

    def on_sources(deviations: Deviations, panel: int) -> Deviations:
        return Deviations(
            deviations.totals @ units[panel], deviations.centres @ units[panel], deviations.centre_of
        )

    forms = []
    for panel, design in enumerate(designs):
        form = taylor_form(design, fpc)
        deviations = on_sources(form.left, panel)
        forms.append(Form(deviations, deviations, form.weight))
    for one, other in itertools.combinations(
        range(0 if designs[0].spec.independent_waves else len(designs)), 2
    ):
        if len(np.intersect1d(designs[one].draws.key, designs[other].draws.key)):
            form = overlap_form(designs[one], designs[other], fpc)
            forms.append(Form(on_sources(form.left, one), on_sources(form.right, other), 2 * form.weight))
    return Forms(forms)


def first_stage(designs: Sequence[Design], sources: Sources, fpc: bool) -> Forms:
    """Σ (1 - mean π) n/(n - 1) (z - z̄)² over the PSUs, which is the jackknife's variance of a total."""
    deleted = jackknife(designs, fpc)
    psus = summing(sources.psu, deleted.own.shape[1])
    deviations = Deviations(deleted.own @ psus, -deleted.shared @ psus, deleted.kind)
    return Forms([Form(deviations, deviations, deleted.scale)])


def taylor(sums: Sums, table: Table, forms: Forms) -> list[Floats]:
    """Toftness, section 4.2, carried through the imputation, the links and the tree."""
    ones = np.ones((len(sums.sources.cell), 1))
    totals = [[Traced(total) for total in sums.totals(t, ones)] for t in range(sums.now + 1)]
    steps = list(walk(sums, totals.__getitem__))
    levels = stack([steps[t].level for t in table.waves])
    by_lot = jacobian(levels, [wave[place] for place in range(len(sums.amounts)) for wave in totals])
    scores = hstack([amounts.T for amounts in sums.amounts], format="csr") @ by_lot

    cells = {t: Traced(plain(steps[t].level)) for t in table.waves}
    return [_variance(one, list(cells.values()), scores, forms) for one in table.compute(between(cells))]


def adjusted_ratio_biased(sums: Sums, steps: Sequence[Step], table: Table, forms: Forms) -> list[Floats]:
    """Toftness, section 4.1: the variance of Σ u s, for items' short-term relatives s and base weights u.

    Each source is one line.
    """
    spans: dict[tuple[int, int], Traced] = {}

    def movements(start: int, end: int) -> Values:
        return spans.setdefault((start, end), Traced(plain(steps[end].level) / plain(steps[start].level)))

    def scores_of(start: int, end: int) -> Sparse:
        before, after = _held(sums, steps, start, ahead=True), _held(sums, steps, end, ahead=False)
        lines = np.flatnonzero((before > 0) & (after > 0) & (start < end))
        weight, cell = sums.sources.weight[lines], sums.sources.cell[lines]
        share = weight / np.bincount(cell, weight)[cell]
        return sparse(share * after[lines] / before[lines], lines, cell, (len(before), sums.cells))

    computed = table.compute(movements)
    scores = hstack([scores_of(*span) for span in spans], format="csr")
    return [_variance(one, list(spans.values()), scores, forms) for one in computed]


def denominator_cvs(
    sums: Sums, steps: Sequence[Step], starts: Sequence[int], forms: Forms
) -> Mapping[int, Floats]:
    """For each of some waves, the coefficient of variation of each cell's Σ v r, which later waves divide by."""

    def cv(t: int) -> Floats:
        held = summing(sums.sources.cell, sums.cells, _held(sums, steps, t, ahead=True))
        total = held.sum(axis=1)
        shares = csr_array(scale_rows(held, 1 / np.where(total > 0, total, 1)).T)
        return np.asarray(np.sqrt(np.maximum(forms.variance(Scores(shares)), 0)))

    return {t: cv(t) for t in starts}


def _held(sums: Sums, steps: Sequence[Step], t: int, ahead: bool) -> Floats:
    """Each source's Σ v r in a wave, over the lines that count in the next one, or else in that wave itself."""
    lots = sums.lots.take(steps[t].lots)
    counts = lots.last_t > t if ahead else (lots.t < t) | lots.matched
    amounts = sums.amounts[0][steps[t].lots[counts]]
    reported = amounts.sum(axis=1)
    return np.asarray(
        amounts.T @ (plain(steps[t].held.size)[counts, 0] / np.where(reported > 0, reported, 1))
    )


def _variance(computed: Computed, inputs: list[Traced], scores: Sparse, forms: Forms) -> Floats:
    """`scores` is sources × the inputs' elements.

    A parent's factor draws on all the sources under it, so it is kept apart and not repeated for each child.
    """
    shared = [factor for factor in computed.shared if isinstance(factor, Traced)]
    direct = jacobian(computed.values, [*inputs, *shared])
    if not shared:
        return forms.variance(Scores(scores @ direct))
    basis = hstack([jacobian(factor, inputs) for factor in shared], format="csr")
    own = scores.shape[1]
    return forms.variance(Scores(scores @ direct[:own], scores @ basis, -direct[own:].toarray()))
