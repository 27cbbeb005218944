"""The delete-one jackknife in closed form, for designs with too many PSUs to form their replicates."""

from collections.abc import Iterator

import numpy as np

from surveymill.core.arrays import Floats, Ints, Sparse, scale_rows, summing
from surveymill.sampling.replicates import DesignReplicates
from surveymill.survey.adjustments.weights import Weighting
from surveymill.survey.figures import Figures
from surveymill.survey.statistics.base import Smooth

_CACHED_NUMBERS = 100_000
_FULL_LEVERAGE = 1 - 1e-8


def has_closed_form(figures: Figures) -> bool:
    """It has one with design weights, or with plain linear calibration where each PSU lies in one cell."""
    if not isinstance(figures.statistic, Smooth) or figures.treatments:
        return False
    if not (weighting := figures.weighting):
        return True
    if not weighting.sole_calibration or not weighting.sole_calibration.is_linear:
        return False
    cells_of_psu = (figures.design.psus.members @ weighting.unit_weights).count_nonzero(axis=1)
    return bool(cells_of_psu.max() <= 1)


def deletion_sums(figures: Figures, replicates: DesignReplicates) -> Floats:
    """For each figure, Σ scale × (replicate - full sample)², and the number of undefined replicates."""
    statistic = figures.statistic
    assert isinstance(statistic, Smooth)
    scale = np.zeros(len(figures.design.psus.sizes))
    scale[figures.design.psus.stratum[replicates.varied]] = replicates.scale[: len(replicates.varied)]
    if figures.weighting:
        sums = _Recalibrated(figures, statistic, figures.weighting, replicates).sums(scale)
    else:
        sums = _with_design_weights(figures, statistic, scale)
    return sums.swapaxes(1, 2).reshape(2, -1)


def _gathered(statistic: Smooth, matrices: list[Sparse]) -> Sparse:
    first, *others = (matrix @ gather for matrix, gather in zip(matrices, statistic.gather, strict=True))
    return sum(others, first)


def _with_design_weights(figures: Figures, statistic: Smooth, scale: Floats) -> Floats:
    """Deleting any PSU of a stratum that has no row of a domain gives that domain the same replicate.

    So only the pairs of PSU and domain that meet are formed: `own` is inputs × those pairs. A block is a
    stratum and domain that meet. If 2 of a stratum's 50 PSUs hold a domain, its block needs 3 replicates:
    one without each of the two, and one that stands for the other 48.
    """
    psus, domains, inputs = figures.design.psus, statistic.keys.domains, statistic.input_count
    by_unit = _gathered(statistic, [sums.by_unit for sums in figures.sums])
    entries = (psus.members @ by_unit).tocoo()
    pairs, pair = np.unique(
        entries.row.astype(np.int64) * domains + entries.col % domains, return_inverse=True
    )
    own = np.zeros((inputs, len(pairs)))
    own[entries.col // domains, pair] = entries.data
    domain = pairs % domains
    blocks, block, held = np.unique(
        psus.stratum[pairs // domains] * domains + domain, return_inverse=True, return_counts=True
    )
    stratum, block_domain = np.divmod(blocks, domains)
    in_stratum = own @ summing(block, len(blocks)).T
    certain = ((figures.design.psu_of_unit < 0) @ by_unit).reshape(inputs, domains)
    # Summed from the strata, so that deleting a domain's only PSU leaves exactly zero.
    totals = in_stratum @ summing(block_domain, domains).T + certain
    elsewhere, n = totals[:, block_domain] - in_stratum, psus.sizes[stratum]
    growth, full = n / np.maximum(n - 1, 1), statistic.evaluate(totals)

    def summed(replicated: Floats, of: Ints, times: Floats, strata: Ints) -> Floats:
        squares, to_domain = statistic.departures(replicated, full[:, of]) ** 2, summing(of, domains).T
        undefined = np.isnan(squares) * times * (scale[strata] > 0)
        return np.stack([np.nan_to_num(squares) * times * scale[strata] @ to_domain, undefined @ to_domain])

    without_own = elsewhere[:, block] + growth[block] * (in_stratum[:, block] - own)
    sums = summed(without_own, domain, np.ones(len(pairs)), stratum[block])
    return sums + summed(elsewhere + growth * in_stratum, block_domain, (n - held).astype(float), stratum)


class _Recalibrated:
    """Deleting a PSU that lies in one cell is a rank-one change to the GREG's normal equations.

    With its stratum's weights first scaled up by n/(n-1), the Sherman-Morrison formula gives the replicate's
    totals as the scaled sample's less g d e / (1 - leverage), where e is the PSU's residual.
    """

    def __init__(
        self, figures: Figures, statistic: Smooth, weighting: Weighting, replicates: DesignReplicates
    ) -> None:
        calibrator = weighting.sole_calibration
        assert calibrator
        self.statistic, self.weighting, self.replicates = statistic, weighting, replicates
        self.psus, self.equations = figures.design.psus, calibrator.equations
        pairs, x = weighting.unit_weights.tocoo(), self.equations.x
        kept = (calibrator.start != 0)[pairs.col]
        by_pair = _gathered(statistic, [sums.by_pair for sums in figures.sums if sums.by_pair is not None])
        by_pair = scale_rows(by_pair, kept * 1.0)
        by_cell = summing(pairs.col, pairs.shape[1]) @ by_pair
        start = calibrator.start
        self.whole = self._moments(x, self.equations.q, start, by_cell)

        psu = figures.design.psu_of_unit[pairs.row]
        self.own = summing(psu, len(self.psus)) @ by_pair
        self.weight, self.cell = np.zeros(len(self.psus)), np.zeros(len(self.psus), dtype=np.int64)
        self.weight[psu[psu >= 0]] = (pairs.data * kept)[psu >= 0]
        self.cell[psu[psu >= 0]] = pairs.col[psu >= 0]
        self.held_by_one = by_pair.count_nonzero(axis=0) == 1

    @staticmethod
    def _moments(x: Sparse, q: Floats, d: Floats, sums: Sparse) -> list[Floats]:
        """Σ d x, Σ d q x x', Σ d y and Σ d q x y'."""
        qx = scale_rows(x, q).T
        return [
            x.T @ d,
            (qx @ scale_rows(x, d)).toarray(),
            np.asarray(sums.sum(axis=0)),
            (qx @ sums).toarray(),
        ]

    def sums(self, scale: Floats) -> Floats:
        statistic, domains = self.statistic, self.statistic.keys.domains
        full = statistic.evaluate(statistic.inputs(statistic.totals))
        result = np.zeros((2, *full.shape))
        for stratum in np.flatnonzero(scale):
            for totals in self._replicate_totals(int(stratum)):
                by_input = totals.reshape(len(totals), -1, domains).swapaxes(0, 1)
                squares = statistic.departures(by_input, full[:, None]) ** 2
                if (undefined := np.isnan(squares)).any():
                    squares[undefined] = 0
                    result[1] += undefined.sum(axis=1)
                result[0] += scale[stratum] * squares.sum(axis=1)
        return result

    def _replicate_totals(self, stratum: int) -> Iterator[Floats]:
        """Blocks of replicates × inputs, for deleting each PSU of a stratum."""
        first, n = int(self.psus.starts[stratum]), int(self.psus.sizes[stratum])
        cells = self.cell[first : first + n]
        d = self.weight[first : first + n]
        own = self.own[first : first + n]
        x, q, growth = self.equations.x[cells], self.equations.q[cells], n / (n - 1)
        scaled = zip(self.whole, self._moments(x, q, d, own), strict=True)
        controls, gram, totals, moments = (whole + (growth - 1) * part for whole, part in scaled)
        inverse = np.linalg.inv(gram)
        multipliers, coefficients = inverse @ (self.equations.totals - controls), inverse @ moments
        totals = totals + multipliers @ moments
        step = max(1, _CACHED_NUMBERS // max(moments.shape))
        for start in range(0, n, step):
            rows = slice(start, start + step)
            block, deleted = x[rows].toarray(), own[rows].tocoo()
            leverage = growth * d[rows] * q[rows] * ((block @ inverse) * block).sum(axis=1)
            if (leverage > _FULL_LEVERAGE).any():
                self._refuse(first + start + int(np.argmax(leverage)))
            pull = (
                growth
                * (1 + q[rows] * (block @ multipliers))
                / np.where(leverage > _FULL_LEVERAGE, np.nan, 1 - leverage)
            )
            replicated = scale_rows(x[rows], pull * d[rows]) @ coefficients
            replicated += totals
            replicated[deleted.coords] -= pull[deleted.row] * deleted.data
            replicated[deleted.coords] *= ~self.held_by_one[deleted.col]
            yield replicated

    def _refuse(self, psu: int) -> None:
        """Calibrate the long way a replicate that loses a control, for its message."""
        replicate = np.searchsorted(self.replicates.varied, [psu])
        multipliers = self.replicates.multipliers(replicate)
        self.weighting.replicate_factors(multipliers, lambda _: self.replicates.describe(int(replicate[0])))
