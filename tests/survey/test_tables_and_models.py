import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit
from surveys import CLUSTERED, MEAN, TOTAL, estimate, margins, sample, spec

import surveymill
from surveymill import InputError

LOGISTIC = {
    "name": "model",
    "statistic": "logistic",
    "variable": "big",
    "predictors": ["x", "band"],
    "factors": "band",
}
RESPONSE = {"status": "status", "respondents": "ok", "nonrespondents": ["no", "unknown"], "ineligible": "out"}


def test_margins_are_the_tables_by_fewer_columns_in_every_wave():
    waves = {"2024": sample(1), "2025": sample(2)}
    waves["2025"].loc[:5, "band"] = None
    figure = {"name": "m", "statistic": "median", "variable": "y", "changes": [1]}
    parts = [estimate(waves, figure | {"by": by}) for by in ([], ["sex"], ["band"], ["sex", "band"])]
    found = estimate(waves, figure | {"by": ["sex", "band"], "margins": True})
    pd.testing.assert_frame_equal(found, pd.concat(parts, ignore_index=True))
    assert len(estimate(waves["2025"], TOTAL | {"by": "sex", "margins": True, "where": "x < 0"})) == 1


@pytest.mark.parametrize("method", ["taylor", "jackknife", "bootstrap"])
def test_a_difference_is_the_expression_of_its_two_totals(method):
    data = sample().assign(N=30)
    waves = {"2024": data[data.psu > 0], "2025": data}  # Its replicates cannot serve both waves.
    compared = TOTAL | {"by": ["band", "sex"], "compare": {"sex": "f"}, "changes": [1], "margins": True}
    direct = {
        "name": "d",
        "statistic": "expression",
        "expression": "total(y * sign)",
        "by": "band",
        "margins": True,
    }
    table = estimate(
        waves,
        compared,
        direct,
        derive={"sign": "case when sex = 'm' then 1 else -1 end"},
        variance={"method": method},
        design=CLUSTERED | {"population_size": "N"},
        nonresponse=RESPONSE,
        controls=margins(data),
    )
    found, expected = table[table.measure == "difference"], table[table.name == "d"]
    assert found.domain.tolist() == ["sex=m", *(f"band={band};sex=m" for band in "abc")]
    for column in ("estimate", "se", "df"):
        assert found[column].tolist() == pytest.approx(expected[column].tolist())
    assert found.note.iloc[1].startswith("difference from band=a;sex=f")


def test_a_domain_that_is_not_there_leaves_its_differences_empty():
    table = estimate(sample(), MEAN | {"by": "sex", "compare": {"sex": "F"}}).query("measure == 'difference'")
    assert table.estimate.isna().all()
    assert table.note.str.contains("compared with is not estimated").all()


@pytest.mark.parametrize("variance", [{}, {"method": "jackknife"}])
def test_the_covariances_give_the_error_of_a_difference_of_medians(variance):
    figure = {"name": "m", "statistic": "median", "variable": "y", "by": "sex", "compare": {"sex": "f"}}
    matrix = surveymill.covariance(spec(figure, variance=variance), 2025, "m", data=sample()).to_numpy()
    table = estimate(sample(), figure, variance=variance)
    assert np.sqrt([*np.diag(matrix), [-1, 1] @ matrix @ [-1, 1]]) == pytest.approx(table.se.to_numpy())


def test_a_weight_of_its_own_makes_a_subsample_in_which_a_blank_is_outside():
    data = sample()
    data["fasting"] = (2 * data.w).where(data.id % 2 == 0)
    table = estimate(data, TOTAL | {"name": "sub", "weight": "fasting"}, TOTAL, controls=margins(data))
    alone = estimate(data.assign(w=data.fasting.fillna(0)), controls=margins(data))
    columns = ["estimate", "se", "n", "flag"]
    assert table[columns].iloc[0].tolist() == alone[columns].iloc[0].tolist()
    assert table.n.tolist() == [120, 240]


def test_separation_empties_its_own_domain_and_a_lacking_level_only_its_coefficient():
    data = sample().assign(big=lambda rows: (rows.y > 3) * 1)
    data.loc[(data.sex == "f") & (data.band == "c"), "big"] = 1
    table = estimate(data[(data.sex == "f") | (data.band != "b")], LOGISTIC | {"by": "sex"}).set_index(
        ["domain", "term"]
    )
    assert table.loc["sex=f"].estimate.isna().all()
    assert table.loc["sex=f"].note.str.contains("separate the outcomes").all()
    assert table.loc["sex=m"].estimate.isna().tolist() == [False, False, True, False]
    complete = estimate(data.assign(big=(data.x > 3) * 1), LOGISTIC)
    assert complete.note.str.contains("separate the outcomes").all()
    assert estimate(data.assign(big=0), LOGISTIC).note.str.contains("the same outcome").all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"variable": "psu"}, r"the model cannot take[\s\S]*0 or 1"),
        ({"reference": {"band": "A"}}, 'is "A" for "band"'),
        ({"statistic": "poisson", "exposure": "psu"}, "must be positive"),
    ],
)
def test_a_model_refuses_what_it_cannot_take(change, words):
    with pytest.raises(InputError, match=words):
        estimate(sample().assign(big=1), LOGISTIC | change)


def test_a_model_does_not_depend_on_the_origin_or_the_scale_of_a_predictor():
    data = sample().assign(big=lambda rows: (rows.y > 3) * 1)
    plain, moved = (estimate(rows, LOGISTIC) for rows in (data, data.assign(x=1e6 * data.x + 2e9)))
    assert moved.estimate[1:].tolist() == pytest.approx((plain.estimate * [1, 1e-6, 1, 1])[1:].tolist())
    assert moved.p_value[1:].tolist() == pytest.approx(plain.p_value[1:].tolist())


def test_the_quintile_share_ratio_has_the_error_of_its_samples():
    rng, count = np.random.default_rng(1), 300
    data = pd.DataFrame(
        {"stratum": np.arange(count * 400) // 400, "y": rng.lognormal(0, 0.5, count * 400), "w": 1}
    )
    figure = {"name": "q", "statistic": "quintile-share-ratio", "variable": "y", "by": "stratum"}
    table = estimate(data, figure, design={"weight": "w", "strata": "stratum"})
    first = np.sort(data.y[:400])
    assert table.estimate[0] == pytest.approx(first[320:].sum() / first[:80].sum())
    assert np.sqrt((table.se**2).mean()) == pytest.approx(table.estimate.std(), rel=0.1)


def test_a_standard_population_must_have_every_group(tmp_path):
    path, data = tmp_path / "standard.csv", sample()
    path.write_text("variable,level,total\nband,a,1\nband,b,3\n")
    with pytest.raises(InputError, match=r"groups that .* lacks"):
        estimate(data, MEAN | {"standardise": str(path)})
    path.write_text("variable,level,total\nband,a,1\nband,b,3\nband,c,0\n")
    table = estimate(
        data[(data.sex == "f") | (data.band != "a")], MEAN | {"standardise": str(path), "by": "sex"}
    )
    means = {band: np.average(rows.y, weights=rows.w) for band, rows in data[data.sex == "f"].groupby("band")}
    assert table.estimate[0] == pytest.approx((means["a"] + 3 * means["b"]) / 4)
    assert "has no row here" in table.note[1]


def test_propensities_are_those_of_the_weighted_likelihood_and_taylor_allows_for_them():
    data = sample(psus=12, rows=4)
    eligible, model = (
        data[data.status != "out"],
        RESPONSE | {"method": "logistic", "predictors": ["x", "sex"], "factors": "sex"},
    )
    x, r = (
        np.column_stack([eligible.w * 0 + 1, eligible.x, eligible.sex == "m"]),
        (eligible.status == "ok").to_numpy(),
    )

    def loss(beta):
        return eligible.w @ (np.logaddexp(0, x @ beta) - r * (x @ beta)), (
            eligible.w * (expit(x @ beta) - r)
        ) @ x

    chance = expit(x @ minimize(loss, np.zeros(3), jac=True, tol=1e-12).x)
    both = TOTAL, TOTAL | {"name": "replicated", "variance": {"method": "jackknife"}}
    table = estimate(data, *both, nonresponse=model)
    assert table.estimate[0] == pytest.approx((eligible.w * r / chance) @ eligible.y)
    assert table.se[0] == pytest.approx(table.se[1], rel=0.03)


def test_a_model_of_one_factor_is_the_weighting_classes():
    data, tables = sample().assign(N=6), {"design": CLUSTERED | {"population_size": "N"}}
    model = {"method": "logistic", "predictors": "band", "factors": "band"}
    one, other = (
        estimate(data, nonresponse=RESPONSE | keys, **tables) for keys in (model, {"classes": "band"})
    )
    assert one.estimate[0] == pytest.approx(other.estimate[0])
    assert one.se[0] == pytest.approx(other.se[0], rel=0.01)
    with pytest.raises(InputError, match="all or none of some group responded"):
        estimate(data.assign(status=data.status.where(data.band != "a", "no")), nonresponse=RESPONSE | model)


@pytest.mark.parametrize("factors", [False, True])
def test_exported_replicates_read_back(tmp_path, factors):
    data = sample().query("stratum > 0 or psu > 0")
    tables = {
        "input": {"id": "id"},
        "variance": {"method": "jackknife"},
        "calibration": {},
        "nonresponse": RESPONSE,
    }
    given = {"data": data, "controls": margins(data)}
    exported = surveymill.weights(spec(MEAN, **tables), 2025, replicates=True, **given)
    pd.Series(exported.attrs["scales"], name="scale").rename_axis("column").to_csv(tmp_path / "scales.csv")
    replicates = exported.filter(like="replicate_")
    replicates = replicates.div(exported.final_weight, axis=0) if factors else replicates
    variance = {
        "method": "supplied",
        "columns": r"replicate_\d+",
        "scales": str(tmp_path / "scales.csv"),
        "df": 14,
    }
    rows = replicates.assign(w=exported.final_weight, y=data.y.to_numpy())
    again = estimate(rows, MEAN, design={"weight": "w"}, variance=variance | {"factors": factors})
    first = surveymill.estimate(spec(MEAN, **tables), 2025, **given)
    assert again[["estimate", "se", "ci_low"]].iloc[0].tolist() == pytest.approx(
        first[["estimate", "se", "ci_low"]].iloc[0].tolist()
    )
    with pytest.raises(InputError, match='differ in "replicate_3"'):
        estimate(
            rows.drop(columns="replicate_3"),
            MEAN,
            design={"weight": "w"},
            variance=variance | {"factors": factors},
        )
