"""Each stratum's regression on the auxiliary variable, for the combined and separate means."""

from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.core.columns import Column
from surveymill.core.database import query
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.strata import Strata, by_domain, place_in
from surveymill.survey.figures import Series


@dataclass(frozen=True)
class Regressions:
    """Every array has an entry for each stratum."""

    sums: dict[str, Floats]  # the columns of stratum_regressions.sql
    n: Floats
    share: Floats  # W_h, within the stratum's domain
    weight: Floats  # D_h = W_h² (1 - f_h) / n_h
    known_mean: Floats
    known_variance: Floats  # zero if the method has no use for it
    domain: Ints
    domains: int

    def total(self, values: Floats) -> Floats:
        """For each domain, the sum over its strata."""
        return by_domain(values, self.domain, self.domains)

    def sample_variance(self, squares: Floats) -> Floats:
        return squares / np.maximum(self.n - 1, 1)


def stratum_sums(strata: Strata, y: Column) -> dict[str, Floats]:
    wave = strata.wave
    assert strata.x
    select = query(
        "survey/auxiliary/stratum_regressions",
        wave=wave.cells.with_design_weights,
        units=wave.units.relation,
        unit=wave.units.number,
        x=strata.x.number(),
        y=y.number(),
    )
    return wave.db.arrays(select)


def regressions(strata: Strata, sums: dict[str, Floats], known: Known, series: Series) -> Regressions:
    variance, domains = series.variance, series.waves[0].domains
    domain = place_in(domains, strata["domain_key"])
    n, size = strata["sampled"].astype(float), strata["population"]
    share = size / np.bincount(domain + 1, size)[domain + 1]
    needs_variance = variance.method not in ("textbook", "low-level") and variance.g is None
    return Regressions(
        sums,
        n,
        share,
        share**2 * strata.correction(variance.fpc) / n * (n > 1),
        known["mean"],
        known["variance"] if needs_variance else np.zeros(len(n)),
        domain,
        len(domains),
    )
