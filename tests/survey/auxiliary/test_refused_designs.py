"""What an estimator's theory does not cover is refused, with the reason."""

import numpy as np
import pandas as pd
import pytest
from paper_surveys import FRAME, STRATIFIED, control, drawn, methods, population, rows

from surveymill.core.errors import InputError

POPULATION = population().assign(
    sex=lambda units: units.id % 2, status="ok", w=3.0, pi=0.2, pair=lambda u: u.id // 50
)
SAMPLE = drawn(POPULATION)
HIGHER, TEXTBOOK, ADJUSTED = ({"method": name} for name in ("higher-level", "textbook", "adjusted-jackknife"))
NONRESPONSE = {"status": "status", "respondents": "ok", "nonrespondents": "no"}
MOMENTS = {"variable": "x", "moments": "moments.csv"}
PPS = {"strata": "stratum", "probability": "pi"}


def greg(sample=SAMPLE, files=(), keys=(), variance=HIGHER, **tables):
    files = {"frame": POPULATION, "controls": control(POPULATION)} | dict(files)
    return (
        sample,
        methods("total", variance, **dict(keys)),
        files,
        {"calibration": {}, "auxiliary": FRAME} | tables,
    )


def other(statistic, variance=TEXTBOOK, sample=SAMPLE, files=(), keys=(), **tables):
    files = {"frame": POPULATION, "controls": control(POPULATION)} | dict(files)
    return sample, methods(statistic, variance, **dict(keys)), files, {"auxiliary": FRAME} | tables


def gap(table, column):
    return table.assign(**{column: table[column].mask(np.arange(len(table)) == 2)})


TWO_CONTROLS = pd.DataFrame({"variable": ["x", "_count"], "total": [POPULATION.x.sum(), len(POPULATION)]})
SLOPE = {"predictors": ["x"], "population": 95}
FEW_PAIRS = pd.DataFrame(
    [(i, j, 0.03) for i in range(3) for j in range(i)], columns=["first", "second", "probability"]
)
CASES = {
    "Those that do: taylor": other("mean", HIGHER),
    "Those that do: textbook, wu, gupta-shabbir": other("separate-regression", {"method": "taylor"}),
    r"assumes full response(.|\n)*do suit it: taylor": greg(nonresponse=NONRESPONSE),
    "no covariance between waves": greg(keys={"changes": 1}),
    r"Add \[calibration\]": other("total", HIGHER),
    "plain linear calibration": greg(calibration={"bounds": [0.5, 2]}),
    "Set auxiliary.variable": greg(auxiliary={"frame": "frame.csv"}),
    "Set g": greg(variance={"method": "wu"}),
    "needs alpha and beta": greg(variance={"method": "wider-class"}),
    "one stage": greg(design={"clusters": ["pair", "id"], "population_size": ["N", "N"]}),
    "or else design.probability with": greg(design=PPS),
    "total of one numeric variable": greg(files={"controls": TWO_CONTROLS}),
    'auxiliary.variable is "y"': greg(auxiliary=FRAME | {"variable": "y"}),
    "PSUs have several rows": greg(design=STRATIFIED | {"clusters": "sex"}),
    "not the inverse of the inclusion probability": greg(design=STRATIFIED | {"weight": "w"}),
    '"y" .variable. has missing values': greg(gap(SAMPLE, "y")),
    "cuts across strata": other("combined-ratio", keys={"by": "sex"}),
    "parts strata that are calibrated together": greg(keys={"by": "stratum"}),
    "borrow from others": greg(drawn(POPULATION, (8, 1, 6)), design=STRATIFIED | {"lonely_psu": "adjust"}),
    r"differ on the number of units: stratum \"0\" \(39 against 40": greg(files={"frame": POPULATION[1:]}),
    "differ on the total": greg(files={"controls": control(POPULATION[1:])}),
    "auxiliary variable. has missing values": greg(files={"frame": gap(POPULATION, "x")}),
    '"0" is written "00"': greg(
        files={"frame": POPULATION.assign(stratum="0" + POPULATION.stratum.astype(str))}
    ),
    "no unit in these strata": other("combined-ratio", sample=SAMPLE[SAMPLE.stratum > 0]),
    "in the same unit": other("combined-ratio", files={"frame": POPULATION.assign(x=POPULATION.x / 1000)}),
    'no column "variance"': greg(files={"moments": pd.DataFrame({"stratum": [0, 1, 2]})}, auxiliary=MOMENTS),
    "several rows for the stratum": greg(
        files={"moments": pd.DataFrame({"stratum": [0, 0]})}, auxiliary=MOMENTS
    ),
    "do not add up to the number": greg(
        SAMPLE[SAMPLE.id != SAMPLE.id[0]], variance=HIGHER | {"joint": "asok-sukhatme"}, design=PPS
    ),
    "List every pair of the population": greg(
        POPULATION[:3],
        {"joint_probabilities": FEW_PAIRS},
        input={"id": "id"},
        design={"probability": "pi", "joint_probabilities": "pairs.csv"},
    ),
    "fewer than three units": other("separate-regression", sample=drawn(POPULATION, (8, 2, 6))),
    'adjusts the design weights(.|\n)*"mean" with': other("combined-regression", calibration={}),
    "for the Horvitz-Thompson total": greg(variance=ADJUSTED),
    "each stage's probabilities": other("total", ADJUSTED, design={"weight": "w"}),
    "takes no by": other("slope", {"method": "taylor"}, keys=SLOPE | {"by": "sex"}),
    "leaves such rows out": other("slope", {"method": "taylor"}, gap(SAMPLE, "x"), keys=SLOPE),
}


@pytest.mark.parametrize("reason", CASES)
def test_refusal(reason):
    sample, estimates, files, tables = CASES[reason]
    with pytest.raises(InputError, match=reason):
        rows(sample, estimates, files, **tables)
