"""Each planted fault is refused with a message that names it and its remedy."""

import pandas as pd
import pytest
from surveys import CLUSTERED, TOTAL, controls, estimate, margins, sample

from surveymill import InputError

DATA = sample().assign(N=10, p=0.4)
MARGINS = margins(DATA, f=1.2)
SIZED = CLUSTERED | {"population_size": "N"}
RESPONSE = {"status": "status", "respondents": "ok", "nonrespondents": ["no", "out", "unknown"]}
JACKKNIFE = {"method": "jackknife"}


def changed(column, value, rows=(3,)):
    data = DATA.astype({column: object}) if isinstance(value, str) else DATA.astype({column: float})
    data.loc[list(rows), column] = value
    return data.astype({column: str}) if isinstance(value, str) else data


def with_controls(*lines):
    return pd.concat([MARGINS, controls(*lines)])


RARE = changed("band", "rare")
FAULTS = {
    "negative weight": (changed("w", -1), {"input": {"id": "id"}}, ['"w"', '"3"', "zero or more"]),
    "missing weight": (changed("w", None), {}, ['"w"', "missing", "row 4"]),
    "no weight at all": (DATA.assign(w=0), {}, ["no respondent"]),
    "missing stratum": (changed("stratum", None), {}, ['"stratum"', "row 4"]),
    "text for a number": (changed("y", "twelve"), {}, ['"y"', "twelve"]),
    "infinite number": (changed("y", float("inf")), {}, ['"y"', "row 4"]),
    "unknown column": (DATA.rename(columns={"psu": "psu_"}), {}, ['"psu"', "design.clusters", "psu_"]),
    "lonely PSU": (DATA.query("stratum != 2 or psu == 0"), {}, ['stratum "2"', "lonely_psu"]),
    "only lonely PSUs": (
        DATA.query("psu == 0"),
        {"design": CLUSTERED | {"lonely_psu": "average"}},
        ["borrow"],
    ),
    "lone unit at a later stage": (
        DATA.drop(range(1, 12)),
        {"design": {"strata": "stratum", "clusters": ["psu", "id"], "probability": ["p", "p"]}},
        ['stratum "0", psu "0"', "lonely_psu"],
    ),
    "unknown merged stratum": (
        DATA,
        {"design": CLUSTERED | {"merge_strata": [[1, 9]]}},
        ["merge_strata", '"9"'],
    ),
    "population too small": (DATA.assign(N=3), {"design": SIZED}, ["population_size", "4 in the sample"]),
    "population varies": (changed("N", 11), {"design": SIZED}, ['"N"', 'stratum "0"', "constant"]),
    "probability above 1": (
        changed("p", 1.5),
        {"design": CLUSTERED | {"probability": "p"}},
        ['"p"', "at most 1"],
    ),
    "probability varies": (
        changed("p", 0.5),
        {"design": CLUSTERED | {"probability": "p"}},
        ['psu "0"', "constant"],
    ),
    "unknown response code": (
        changed("status", "moved"),
        {"nonresponse": RESPONSE},
        ["moved", "nonrespondents"],
    ),
    "class with no respondent": (
        RARE.assign(status=RARE.status.mask(RARE.band == "rare", "no")),
        {"nonresponse": RESPONSE | {"classes": "band"}},
        ["band=rare", "nonresponse.classes"],
    ),
    "control with no sample": (
        DATA,
        {"controls": with_controls(("band", "A", 5))},
        ["band=A", "no respondent"],
    ),
    "category with no control": (RARE, {"controls": MARGINS}, ["band=rare", "no control"]),
    "control twice": (DATA, {"controls": with_controls(("band", "a", 5))}, ["band=a", "twice"]),
    "margins disagree": (
        DATA,
        {"controls": with_controls(("_count", None, 5))},
        ["sex", "_count", "populations"],
    ),
    "controls contradict": (
        DATA.assign(double=2 * DATA.x),
        {"controls": controls(("x", None, 14000), ("double", None, 14000))},
        ["contradict", "comes to"],
    ),
    "missing control variable": (
        changed("x", None),
        {"controls": controls(("x", None, 9))},
        ['"x"', "row 4"],
    ),
    "bounds too tight": (
        DATA,
        {"controls": MARGINS, "calibration": {"bounds": [0.99, 1.01]}},
        ["the full sample", "sex=", "calibration.bounds"],
    ),
    "trim too tight": (DATA, {"controls": MARGINS, "calibration": {"trim": [1, 15]}}, ["calibration.trim"]),
    "too few iterations": (
        DATA,
        {"controls": MARGINS, "calibration": {"method": "raking", "max_iterations": 1}},
        ["calibration.max_iterations"],
    ),
    "replicate empties a control": (
        RARE,
        {"controls": margins(RARE), "variance": JACKKNIFE},
        ["replicate 1", 'stratum "0", psu "0"', "band=rare", "variance.method"],
    ),
    "two margins to post-stratify": (
        DATA,
        {"controls": MARGINS, "calibration": {"method": "poststratification"}},
        ["sex*age", "raking"],
    ),
    "household split between classes": (
        DATA,
        {
            "controls": MARGINS,
            "calibration": {"same_factor_within": "psu"},
            "nonresponse": RESPONSE | {"classes": "sex"},
        },
        ['"psu"', "nonresponse class"],
    ),
    "brr without pairs": (DATA, {"variance": {"method": "brr"}}, ['stratum "0" has 4', "jackknife"]),
    "no Hadamard matrix": (
        DATA,
        {"variance": {"method": "successive-differences", "replicates": 50}},
        ["60"],
    ),
    "pattern matches nothing": (
        DATA,
        {"variance": {"method": "supplied", "columns": "rep.*", "scale": 1}},
        ["variance.columns", "0 column"],
    ),
    "method for an index": (DATA, {"variance": {"method": "systematic-groups"}}, ["does not suit", "taylor"]),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_is_refused(fault):
    data, tables, words = FAULTS[fault]
    with pytest.raises(InputError) as refusal:
        estimate(data, **tables)
    assert [word for word in words if word not in str(refusal.value)] == [], refusal.value


@pytest.mark.parametrize(
    "expression", ["y", "total(y", "2", "open('f')", "total(y / x)", "total(y).real", "1+" * 400 + "1"]
)
def test_an_expression_is_only_arithmetic_on_totals(expression):
    with pytest.raises(InputError, match="The expression of the estimate"):
        estimate(DATA, {"name": "e", "statistic": "expression", "expression": expression})


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("1,2,0.1\n1,3,0.1\n", 'lacks 1 pair.*"2" with unit "3"'),
        ("1,2,0.1\n1,3,0.1\n2,3,0.5\n", "above that of one"),
        ("1,2,0.1\n1,3,0.1\n2,3,0.1\n3,2,0.12\n", "two probabilities"),
    ],
)
def test_joint_probabilities_must_be_whole_and_possible(lines, words, tmp_path):
    (path := tmp_path / "joint.csv").write_text("first,second,probability\n" + lines)
    design = {"probability": "p", "joint_probabilities": str(path)}
    with pytest.raises(InputError, match=words):
        estimate(DATA[1:4], TOTAL, design=design, input={"id": "id"})


def test_a_negative_yates_grundy_variance_gives_no_standard_error(tmp_path):
    (path := tmp_path / "joint.csv").write_text("first,second,probability\n1,2,0.3\n")
    found = estimate(
        DATA[1:3], design={"probability": "p", "joint_probabilities": str(path)}, input={"id": "id"}
    )
    assert found.estimate.notna().all()
    assert found.se.isna().all()
    assert "negative" in found.note[0]
