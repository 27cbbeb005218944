"""Rao and Scott's (1984) second-order test of independence, in Thomas and Rao's (1987) form as an F."""

from dataclasses import replace

import numpy as np
import scipy

from surveymill.core.arrays import Floats
from surveymill.core.results import CROSS
from surveymill.core.stages import DisclosureTraits
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import TestOutcome, WaveColumns
from surveymill.survey.statistics.proportion import Proportion


class Independence(Proportion):
    """Its terms are the joint shares, whose covariance the test needs."""

    name = "independence"
    title = "Rao-Scott F test that {variable} and {against} are independent"
    term_heading = ""
    is_share = terms_add_to_one = False
    is_test = True

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        return replace(super().disclosure(estimate, wave), sums=(), has_shares=False, joins_terms=True)

    def test(self, domain: int, covariance: Floats, df: float) -> TestOutcome:
        shares = self.estimate.reshape(self.keys.domains, -1)[domain]
        if not (shares >= 0).all():
            return TestOutcome(None, None, "a cell has a negative weight, or none has any")
        held = np.flatnonzero(shares > 0)
        pairs = np.array([self.terms[term].split(CROSS, 1) for term in held.tolist()])
        row, column = (np.unique(codes, return_inverse=True)[1] for codes in pairs.T)
        table = np.zeros((row.max() + 1, column.max() + 1))
        if min(table.shape) < 2:
            return TestOutcome(None, None, "one of the columns has a single category here")
        table[row, column] = shares[held]
        expected = np.outer(table.sum(axis=1), table.sum(axis=0))
        pearson = ((table - expected) ** 2 / expected).sum()
        # The interaction contrasts, over the cells that are not empty. The sample size cancels.
        contrasts = np.kron(*(np.eye(size)[:, 1:] - 1 / size for size in table.shape))[
            row * table.shape[1] + column
        ]
        scaled = contrasts / shares[held, None]
        under_srs, under_design = contrasts.T @ scaled, scaled.T @ covariance[np.ix_(held, held)] @ scaled
        if np.linalg.matrix_rank(contrasts) < len(under_srs):
            return TestOutcome(None, None, "too many cells are empty: merge some categories")
        effects = np.linalg.solve(under_srs, under_design)
        if not (np.trace(effects) > 0 and df > 0):
            return TestOutcome(None, None, "the sample cannot measure the table's sampling error")
        f, own_df = pearson / np.trace(effects), np.trace(effects) ** 2 / np.trace(effects @ effects)
        note = f"F on {own_df:.3g} and {own_df * df:.3g} degrees of freedom"
        return TestOutcome(float(f), float(scipy.special.fdtrc(own_df, own_df * df, f)), note)
