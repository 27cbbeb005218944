"""What must hold of any index, whatever its prices."""

import random
from dataclasses import replace

import numpy as np
import pytest
from index_by_hand import ByHand
from index_survey import (
    TREE,
    WEIGHTS,
    estimate,
    eventful_survey,
    open_estimation,
    plain_survey,
    wave,
    write_csv,
)

from surveymill.core.results import TableKey
from surveymill.index import linearisation, prices
from surveymill.index import variance as index_variance
from surveymill.inputs.sources import FileInputs
from surveymill.pipeline import preview
from surveymill.sampling import quadratic_forms as shared_forms
from surveymill.sampling.schemes import Bootstrap
from surveymill.spec import load_spec
from surveymill.spec.variance import Variance


def numbers(rows):
    return {
        (*key, name): getattr(row, name)
        for key, row in rows.items()
        for name in ("estimate", "se", "df", "n")
    }


@pytest.mark.parametrize("method", ["taylor", "jackknife", "bootstrap"])
def test_prices_that_move_alike_give_that_change_and_no_error(tmp_path, method):
    survey = replace(plain_survey(gaps=0.3, crossing=True), variance={"method": method})
    survey.prices = [
        {item: survey.prices[0][item] * 1.02**t for item in found} for t, found in enumerate(survey.prices)
    ]
    survey.structures[3] = TREE, {cell: 50 - weight for cell, weight in WEIGHTS.items()}
    rows = survey.estimate(tmp_path)
    for node in TREE:
        assert rows[node, "level"].estimate == pytest.approx(100 * 1.02**6)
        assert rows[node, "pct_5"].estimate == pytest.approx(100 * (1.02**5 - 1))
    assert {row.se for row in rows.values()} == {0}


@pytest.mark.parametrize("method", ["taylor", "jackknife", "bootstrap"])
def test_reweighting_and_rotation_leave_the_past_as_it_was(tmp_path, method):
    linked = replace(eventful_survey(), variance={"method": method}, index={"revision_window": 9}, late=[])
    unlinked = replace(linked, samples={0: linked.samples[0]}, structures={0: linked.structures[0]})
    before = unlinked.estimate(tmp_path, 3, with_open_waves=True)
    after = linked.estimate(tmp_path, with_open_waves=True)
    assert numbers({key: after[key] for key in before}) == pytest.approx(numbers(before))


@pytest.mark.parametrize(
    "variance", [{}, {"method": "jackknife"}, {"method": "systematic-groups", "groups": 2}]
)
def test_row_order_and_labels_change_nothing(tmp_path, variance):
    survey, rng = replace(plain_survey(gaps=0.2, crossing=True), variance=variance), random.Random(5)
    expected = numbers(survey.estimate(tmp_path))

    def name(label):
        return f"{label[::-1]}'; \"ü"

    def shuffled(rows):
        return rng.sample(list(rows), len(rows))

    renamed = [
        replace(
            one,
            item=name(one.item),
            cell=name(one.cell),
            company=name(one.company),
            stratum=name(one.stratum),
        )
        for one in shuffled(survey.samples[0])
    ]
    tree = {name(code): parent and name(parent) for code, parent in shuffled(TREE.items())}
    survey.samples, survey.structures = {0: renamed}, {0: (tree, {name(c): w for c, w in WEIGHTS.items()})}
    survey.prices = [
        {name(item): price for item, price in shuffled(found.items())} for found in survey.prices
    ]
    found = numbers(survey.estimate(tmp_path))
    assert found == pytest.approx({(name(code), *rest): value for (code, *rest), value in expected.items()})


def test_contributions_add_up_across_links(tmp_path):
    rows = eventful_survey().estimate(tmp_path)
    for parent in ("all", "food", "goods"):
        for lag in (1, 5):
            parts = [rows[child, f"contribution_{lag}"].estimate for child in TREE if TREE[child] == parent]
            assert sum(parts) == pytest.approx(rows[parent, f"pct_{lag}"].estimate)


def test_final_waves_never_move_and_open_ones_are_revised(tmp_path):
    survey = plain_survey(gaps=0.3)
    absent = next(item for item in survey.prices[0] if not any(item in survey.prices[t] for t in (2, 3)))
    before = {t: survey.estimate(tmp_path, t)["all", "level"].estimate for t in (2, 3, 4)}
    survey.late = [(6, 2, absent, 500.0), (6, 4, "i1-0", 500.0)]
    warnings = []
    estimation = open_estimation(survey.write(tmp_path), 6, warn=warnings.append)
    after = {t: estimation.levels(wave(t))["prices", "all"] for t in before}
    assert after[2] == pytest.approx(before[2], rel=1e-13)
    assert after[3] > before[3] + 1
    assert after[4] == pytest.approx(ByHand(survey).level("all", 4))
    assert (
        f'final, and will not change them: item "{absent}" in 2025-02.\nEach takes effect in 2025-03'
        in "".join(warnings)
    )


def test_a_release_holds_the_window_with_each_wave_as_its_preview_has_it(tmp_path):
    path = plain_survey(gaps=0.2).write(tmp_path)
    release = estimate(path, 6, with_open_waves=True)
    assert {key[2] for key in release} == {wave(t) for t in (3, 4, 5, 6)}
    republished = {key[:2]: row for key, row in release.items() if key[2] == wave(3)}
    assert numbers(republished) == pytest.approx(numbers(estimate(path, 3)))
    early = republished["tea", "pct_5"]
    assert (early.estimate, early.se, early.note) == (None, None, "not available: 2024-10 is before the base")
    assert republished["tea", "pct_1"].other_waves == (wave(2),)


def test_the_base_wave_is_100_without_error(tmp_path):
    row = replace(plain_survey(), variance={"method": "jackknife"}).estimate(tmp_path, 0)["all", "level"]
    assert (row.estimate, row.se, row.n, row.imputed_pct) == (100, 0, 44, 0)


def test_rebasing_scales_the_levels_and_keeps_the_changes(tmp_path):
    survey = plain_survey(gaps=0.1)
    plain, by_hand = survey.estimate(tmp_path), ByHand(survey)
    rows = replace(survey, index={"reference": [wave(2), wave(4)]}).estimate(tmp_path)
    mean = np.mean([by_hand.level("food", t) for t in (2, 3, 4)])
    assert rows["food", "level"].estimate == pytest.approx(100 * plain["food", "level"].estimate / mean)
    assert rows["food", "level"].note == "2025-02 to 2025-04 = 100"
    assert rows["food", "pct_5"].se == pytest.approx(plain["food", "pct_5"].se)
    one_wave = replace(survey, index={"reference": wave(1)}).estimate(tmp_path)
    assert one_wave["food", "level"].se == pytest.approx(plain["food", "pct_5"].se)


def test_a_second_classification_equals_an_index_with_that_tree(tmp_path):
    other = {"any": None, "near": "any", "far": "any", "tea": "far", "cars": "far"}
    other |= dict.fromkeys(["rice", "oil", "toys"], "near")
    survey = replace(
        plain_survey(crossing=True), index={"classification": [{"name": "origin", "structure": "by.csv"}]}
    )
    write_csv(
        tmp_path / "by.csv", ["code", "parent", "label"], [(*node, node[0].title()) for node in other.items()]
    )
    estimation = open_estimation(survey.write(tmp_path), 6, warn=pytest.fail)
    (job,) = estimation.aggregate()
    rows = {(row.codes[0][1], row.measure): row for row in job.finish([job.run(0)]) if row.name == "origin"}
    assert estimation.trees()["origin"]["tea"] == ("far", "Tea")
    alone = replace(survey, structures={0: (other, WEIGHTS)}, index={}).estimate(tmp_path)
    assert numbers(rows) == pytest.approx(numbers(alone))


def test_contributors_share_out_each_nodes_weight(tmp_path):
    survey = plain_survey()
    del survey.prices[6]["i5-0"], survey.prices[6]["i5-1"]
    estimation = open_estimation(survey.write(tmp_path), 6, warn=pytest.fail)
    (relation,) = estimation.contributors(TableKey("prices", ()), wave(6), [])
    totals = f"select codes[1], (count(*), sum(weighted_value)) from {relation} group by 1"
    found = dict(estimation.db.rows(totals))
    tea = [item for item in survey.samples[0] if item.cell == "tea"]
    reporting = sum(item.weight for item in tea if item.company != "c5") / sum(item.weight for item in tea)
    assert found["tea"] == (3, pytest.approx(10 * reporting))
    assert found["all"] == (19, pytest.approx(90 + 10 * reporting))
    assert estimation.contributors(TableKey("other", ()), wave(6), []) == []


def test_a_cell_that_a_replicate_empties_is_reported(tmp_path):
    survey = replace(plain_survey(), variance={"method": "jackknife"})
    survey.prices[3] = {item: p for item, p in survey.prices[3].items() if item[1:-2] not in ("2", "7", "12")}
    rows = survey.estimate(tmp_path)
    assert "in 1 of 26 replicates the cell lost all the prices of a wave" in rows["oil", "level"].note
    assert "lost all" not in rows["tea", "level"].note


def test_an_unpriced_cell_is_not_carried_forward(tmp_path):
    survey = replace(plain_survey(), index={"missing_prices": "carry-forward"})
    tea = {item.item for item in survey.samples[0] if item.cell == "tea"}
    survey.prices[6] = {item: price for item, price in survey.prices[6].items() if item not in tea}
    rows = survey.estimate(tmp_path)
    change = rows["tea", "pct_1"]
    assert change.estimate == pytest.approx(rows["rice", "pct_1"].estimate)
    assert (change.n, change.imputed_pct) == (0, 100)
    assert "no price to compare in this wave, so it moves with the priced cells under food" in change.note


def test_nodes_that_come_and_go_at_a_link(tmp_path):
    survey = plain_survey()
    tree = {code: parent for code, parent in TREE.items() if code != "toys"} | {"games": "goods"}
    weights = {code.replace("toys", "games"): weight for code, weight in WEIGHTS.items()}
    survey.structures[3] = tree, weights
    survey.samples[3] = [replace(item, cell=item.cell.replace("toys", "games")) for item in survey.samples[0]]
    rows, by_hand = survey.estimate(tmp_path), ByHand(survey)
    assert ("toys", "level") not in rows
    assert rows["games", "level"].note == "2025-03 = 100"
    for node in ("games", "goods", "all"):
        assert rows[node, "level"].estimate == pytest.approx(by_hand.level(node, 6))
    assert rows["games", "pct_5"].estimate is rows["cars", "contribution_5"].estimate is None
    assert None not in (rows["games", "pct_1"].estimate, rows["goods", "contribution_5"].estimate)


@pytest.mark.parametrize(
    "variance",
    [
        {"method": "bootstrap", "replicates": 800},
        {"method": "group-jackknife", "groups": 20},
        {"method": "successive-differences", "order": "p_company"},
    ],
)
def test_other_replicate_methods_come_near_the_jackknife(tmp_path, variance):
    survey = plain_survey(crossing=True)
    expected = replace(survey, variance={"method": "jackknife"}).estimate(tmp_path)["all", "level"].se
    found = replace(survey, variance=variance).estimate(tmp_path)["all", "level"].se
    assert found == pytest.approx(expected, rel=0.08 if variance["method"] == "bootstrap" else 0.35)


def test_the_bootstrap_of_a_rotated_sample_is_uniform_and_follows_the_common_companies(tmp_path):
    estimation = open_estimation(eventful_survey().write(tmp_path), 7)
    variance = Variance(method="bootstrap", replicates=1500, fpc=False)
    first, second = (Bootstrap(design, variance) for design in estimation.quotes.method.samples.designs)
    second.follow(first, 1)
    old, new = first.psus, second.psus
    before, after = first.multipliers(np.arange(1500)), second.multipliers(np.arange(1500))
    assert after.mean(axis=1) == pytest.approx(1, abs=0.1)
    assert after.var(axis=1) == pytest.approx(1, abs=0.15)
    _, was, now = np.intersect1d(old.key, new.key, return_indices=True)
    correlation = [np.corrcoef(before[a], after[b])[0, 1] for a, b in zip(was, now, strict=True)]
    assert min(correlation) > 0.65


@pytest.mark.parametrize(
    "method", ["taylor", "jackknife", "bootstrap", "systematic-groups", "adjusted-ratio-biased"]
)
def test_every_method_follows_a_rotation_with_a_lonely_company(tmp_path, method):
    survey = replace(
        eventful_survey(), variance={"method": method} | ({"groups": 2} if "groups" in method else {})
    )
    for link, items in survey.samples.items():
        survey.samples[link] = [replace(i, stratum="lone") if i.company == "c1" else i for i in items]
    adding = "average" if method == "adjusted-ratio-biased" else "adjust"
    se = {
        policy: replace(survey, design={"lonely_psu": policy}).estimate(tmp_path)["all", "pct_5"].se
        for policy in ("certainty", adding)
    }
    assert se[adding] > se["certainty"] > 0


def test_the_large_scale_paths_give_the_same_variances(tmp_path, monkeypatch):
    path = eventful_survey().write(tmp_path)
    expected = numbers(estimate(path, 7))
    monkeypatch.setattr(shared_forms, "BLOCK_SIZE", -(10**9))
    assert numbers(estimate(path, 7)) == pytest.approx(expected)
    monkeypatch.setattr(linearisation, "_MOST_PRODUCTS", 0)
    assert numbers(estimate(path, 7)) == pytest.approx(expected)
    monkeypatch.setattr(index_variance, "_MOST_BORROWED", 0)
    assert estimate(path, 7)["all", "level"].method == "bootstrap"


def test_files_that_are_read_side_by_side_give_the_same_index(tmp_path, monkeypatch):
    survey = replace(eventful_survey(), suffix="csv")
    path = survey.write(tmp_path)
    expected = numbers(estimate(path, 7))
    monkeypatch.setattr(prices, "MOST_ROWS_IN_ORDER", 0)
    monkeypatch.setattr(prices, "THREADS", 3)
    spec = load_spec(path)
    rows = preview(spec, FileInputs(spec, tmp_path), wave(7), lambda _warning: None)
    assert numbers({(row.codes[0][1], row.measure): row for row in rows}) == pytest.approx(expected)
