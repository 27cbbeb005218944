"""The degrees of freedom of intervals, as variance.df asks for them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surveymill.core.arrays import Floats, Ints, sparse
from surveymill.survey.comparisons import REFERENCE
from surveymill.survey.figures import Figures, Series
from surveymill.survey.variance.precision import Precision


def level_df(series: Series, precision: Precision, lag: int) -> Floats:
    figures, choice = series.waves[lag], series.variance.df
    if not isinstance(choice, str) or lag in precision.df:
        return np.full(len(figures.n), precision.df[lag] if isinstance(choice, str) else choice, dtype=float)
    df, psus = figures.domain_df, figures.design.psus
    if choice == "design":
        df = np.full_like(df, len(psus) - len(psus.sizes))
    df = np.where(df > 0, df, precision.respondent_df.get(lag, 0))
    if series.with_leverage:
        df = np.minimum(df, np.maximum(df - _controls(figures), 1))
    return np.asarray(np.fmin(df[figures.domain_of_figure], precision.effective_df.get(lag, np.inf)))


def _controls(figures: Figures) -> Ints | int:
    """How many independent controls each domain's rows count towards."""
    if not figures.weighting or not figures.weighting.calibrator:
        return 0
    by_cell = figures.rows_by_unit.T @ figures.weighting.calibrated_weights
    return np.asarray((abs(by_cell) @ abs(figures.weighting.calibrator.equations.x)).count_nonzero(axis=1))


def comparison_df(series: Series, precision: Precision, own: Mapping[int, Floats], parts: Floats) -> Floats:
    """`own` has each wave's df, and `parts` is waves × figures of what each adds to the standard error."""
    each, choice = np.array(list(own.values())), series.variance.df
    if not isinstance(choice, str) or (precision.df and (precision.paired or REFERENCE in own)):
        return np.asarray(own[0])
    if REFERENCE in own:
        is_plain = choice == "domain" and not series.with_leverage
        either = _df_of_either(series) if is_plain else np.zeros(1)
        return np.asarray(np.where(either > 0, either, each.min(axis=0)))
    if series.independent and choice == "satterthwaite":
        with np.errstate(all="ignore"):  # Welch (1947), (28)
            df = (parts**2).sum(axis=0) ** 2 / (parts**4 / each).sum(axis=0)
        return np.asarray(np.where(np.isfinite(df), df, each.sum(axis=0)))
    if series.independent or precision.df:
        return np.asarray(each.sum(axis=0))
    if choice != "domain" or series.with_leverage:
        return np.asarray(each.min(axis=0))
    joint = _joint_df(series, list(own))
    return np.asarray(np.where(joint > 0, joint, each.min(axis=0)))


def _df_of_either(series: Series) -> Ints:
    """PSUs minus strata among those that hold a domain or the one that it is compared with."""
    current, other = series.waves[0], series.waves[REFERENCE]
    place = other.domain_of_figure[series.places[REFERENCE]][:: len(current.statistic.terms)]
    if series.estimate.reference_table != series.estimate.table:
        df = other.domain_df[place]
    else:
        df = current.design.degrees_of_freedom(current.rows_by_unit + other.rows_by_unit[:, place])
    return df[current.domain_of_figure]


def _joint_df(series: Series, lags: list[int]) -> Ints:
    """PSUs minus strata over all the waves, counting once those that waves share."""
    current = series.waves[0]
    places = {domain: place for place, domain in enumerate(current.domains)}
    held = [_psus_holding(series.waves[lag], places) for lag in lags]
    psu_keys, stratum_keys, domains = (np.concatenate(parts) for parts in zip(*held, strict=True))

    def distinct(keys: Ints) -> Ints:
        known, numbers = np.unique(keys, return_inverse=True)
        counts = sparse(np.ones(len(keys)), numbers, domains, (len(known), len(places)))
        return np.asarray(counts.count_nonzero(axis=0))

    df: Ints = np.maximum(distinct(psu_keys) - distinct(stratum_keys), 0)
    return df[current.domain_of_figure]


def _psus_holding(figures: Figures, places: dict[Any, int]) -> tuple[Ints, Ints, Ints]:
    psus = figures.design.psus
    psu, domain = (psus.members @ figures.rows_by_unit).nonzero()
    place = np.array([places.get(label, -1) for label in figures.domains])[domain]
    return psus.key[psu][place >= 0], psus.stratum_key[psu][place >= 0], place[place >= 0]
