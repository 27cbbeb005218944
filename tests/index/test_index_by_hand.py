"""Every event and every variance method, against the index worked item by item."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from index_by_hand import (
    ByHand,
    as_vector,
    between,
    cells_under,
    jackknife_variance,
    linearised,
    psu_of,
    strata_of,
    taylor_variance,
)
from index_survey import TREE, WEIGHTS, eventful_survey, open_estimation, plain_survey

RULES = [
    {},
    {"max_imputed": 1},
    {"missing_prices": "parent", "max_imputed": 2},
    {"missing_prices": "carry-forward"},
    {"formula": "jevons", "missing_prices": "parent"},
    {"formula": "weighted-jevons", "missing_prices": "carry-forward", "max_imputed": 1},
]


def agree(rows, survey, variance, keys=None):
    figures = ByHand(survey).figures()
    keys = keys or list(figures)
    assert [rows[key].estimate for key in figures] == pytest.approx(list(figures.values()), abs=1e-10)
    assert [rows[key].se for key in keys] == pytest.approx(list(np.sqrt(variance)), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize(("seed", "rules"), list(enumerate(RULES)))
def test_jackknife_through_every_event_and_a_rotation(tmp_path, seed, rules):
    survey = replace(
        eventful_survey(seed, crossing=seed % 2 == 0), index=rules, variance={"method": "jackknife"}
    )
    agree(survey.estimate(tmp_path), survey, jackknife_variance(survey))


@pytest.mark.parametrize("rules", [RULES[1], RULES[2], RULES[5]])
def test_taylor_accounts_for_imputation_replacements_and_reweighting(tmp_path, rules):
    survey = replace(eventful_survey(rotates=False), index=rules)
    agree(survey.estimate(tmp_path), survey, taylor_variance(linearised(survey)[0]))


def test_taylor_across_a_link_counts_the_covariance_of_the_same_companies(tmp_path):
    survey = plain_survey(gaps=0.2, crossing=True)
    survey.samples[3] = [replace(item, value=60 - item.value) for item in survey.samples[0]]
    old, new = linearised(survey).values()
    together = {item: old[item] + score for item, score in zip(old, new.values(), strict=True)}
    agree(survey.estimate(tmp_path), survey, taylor_variance(together))

    apart = taylor_variance(old) + taylor_variance(new)
    agree(replace(survey, design={"independent_waves": True}).estimate(tmp_path), survey, apart)
    survey.samples[3] = [replace(item, company=f"new {item.company}") for item in survey.samples[3]]
    agree(survey.estimate(tmp_path), survey, apart)


def test_jackknife_where_no_cell_borrows_and_companies_cross_cells(tmp_path):
    survey = replace(plain_survey(gaps=0.1, crossing=True), variance={"method": "jackknife"})
    agree(survey.estimate(tmp_path), survey, jackknife_variance(survey))


def test_bootstrap_imputes_afresh_in_each_replicate_of_a_pickled_job(tmp_path):
    survey = replace(eventful_survey(), variance={"method": "bootstrap", "replicates": 60})
    estimation = open_estimation(survey.write(tmp_path), survey.now)
    (job,) = pickle.loads(pickle.dumps(estimation.aggregate()))
    rows = {(row.codes[0][1], row.measure): row for row in job.finish([job.run(0), job.run(1)])}
    assert job.parts == 2

    multipliers = {}
    for link, panel in zip(survey.samples, job.cells.replicates.panels, strict=True):
        items = panel.design.levels[2].label
        multipliers[link] = dict(zip(items, panel.multipliers(np.arange(60)), strict=True))
    replicates = [
        as_vector(ByHand(survey, lambda link, item, r=r: multipliers[link][item.item][r]).figures())
        for r in range(60)
    ]
    agree(rows, survey, np.mean((replicates - as_vector(ByHand(survey).figures())) ** 2, axis=0))


def with_fixed_weights(survey, cell_variances):
    """Toftness's Σ W² V for the five-month change of every node."""
    start = ByHand(survey).levels[survey.now - 5]
    variances = []
    for node in TREE:
        weights = {cell: WEIGHTS[cell] * start[cell] for cell in cells_under((TREE, WEIGHTS), node)}
        variances.append(
            sum(w**2 * cell_variances[cell] for cell, w in weights.items()) / sum(weights.values()) ** 2
        )
    return variances, [(node, "pct_5") for node in TREE]


def cell_changes(by_hand):
    figures = by_hand.figures()
    return {cell: figures[cell, "pct_5"] for cell in WEIGHTS}


def test_jackknife_with_fixed_aggregation_weights(tmp_path):
    survey = replace(plain_survey(), variance={"method": "jackknife", "aggregate_weights": "fixed"})
    variances = dict(zip(WEIGHTS, jackknife_variance(survey, cell_changes), strict=True))
    agree(survey.estimate(tmp_path), survey, *with_fixed_weights(survey, variances))


def test_adjusted_ratio_biased_with_certainties_and_gaps(tmp_path):
    survey = replace(plain_survey(gaps=0.2), variance={"method": "adjusted-ratio-biased"})
    relatives, variances = ByHand(survey).relatives, {}
    for cell in WEIGHTS:
        items = [item for item in survey.samples[0] if item.cell == cell]
        whole = sum(item.weight for item in items)
        term = {
            i: 100 * i.weight / whole * relatives[6][0, i.item][1] / relatives[1][0, i.item][1] for i in items
        }
        variances[cell] = sum(
            between(
                [sum(term[item] for item in items if psu_of(item)[1] == psu) for psu in psus],
                [np.mean(list(psus.values()))] * len(psus),
            )
            for psus in strata_of(items).values()
        )
    rows = survey.estimate(tmp_path)
    agree(rows, survey, *with_fixed_weights(survey, variances))
    assert "treats imputed prices as real" in rows["all", "pct_5"].note


def test_systematic_groups_with_certainties_and_gaps(tmp_path):
    survey = replace(plain_survey(gaps=0.1), variance={"method": "systematic-groups", "groups": 3})
    items = survey.samples[0]
    strata = strata_of(items)

    def size(psu):
        return sum(item.weight for item in items if psu_of(item)[1] == psu)

    def factor(item, group):
        stratum, psu, _ = psu_of(item)
        psus = strata[stratum]
        members = sorted(psus, key=lambda one: (-psus[one], -size(one)))[group::3]
        return 1 + np.sqrt(1 - np.mean(list(psus.values()))) * (
            (psu in members) * len(psus) / len(members) - 1
        )

    replicates = [
        as_vector(cell_changes(ByHand(survey, lambda _, item, g=g: factor(item, g)))) for g in range(3)
    ]
    variances = np.sum((replicates - as_vector(cell_changes(ByHand(survey)))) ** 2, axis=0) / (3 * 2)
    agree(
        survey.estimate(tmp_path),
        survey,
        *with_fixed_weights(survey, dict(zip(WEIGHTS, variances, strict=True))),
    )


def test_imputed_share_and_bias_bound(tmp_path):
    survey = plain_survey(gaps=0.2)
    rows, by_hand = survey.estimate(tmp_path), ByHand(survey)
    for node in TREE:
        cells = cells_under((TREE, WEIGHTS), node)
        share = np.average([by_hand.unpriced_share[c] for c in cells], weights=[WEIGHTS[c] for c in cells])
        assert rows[node, "level"].imputed_pct == pytest.approx(100 * share)
    held = {i: i.weight * by_hand.relatives[1][0, i.item][1] for i in survey.samples[0] if i.cell == "tea"}
    cv = np.sqrt(taylor_variance(held)) / sum(held.values())
    assert rows["tea", "pct_5"].bias_bound == pytest.approx(rows["tea", "pct_5"].se * cv)
    assert rows["tea", "level"].n == sum(item.item in survey.prices[6] for item in held)
