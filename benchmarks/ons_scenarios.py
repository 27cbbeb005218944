"""Compare with the test scenarios of the ONS's statistical-methods-library: ons_scenarios.py FOLDER.

FOLDER holds their pairs of files, NAME_input.csv and NAME_output.csv, in a folder for each method.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surveymill

TEXT = dict.fromkeys(["identifier", "date", "group"], str)
TOTAL = {"name": "y", "statistic": "total", "variable": "question", "by": "unit"}
DESIGN = {"weight": "d", "lonely_psu": "certainty"}


def values(rows, wave, **tables):
    """Each unit's weighted value in each wave, read from a table that has a domain for each unit."""
    waves = dict(list(rows.groupby("date")))
    spec = {"survey": {"name": "ons", "frequency": "monthly" if len(wave) > 4 else "annual"}}
    controls = tables.pop("controls", None)
    spec |= {"input": {"id": "unit"}, "design": DESIGN, "estimate": [TOTAL]} | tables
    with warnings.catch_warnings(action="ignore"):
        table = surveymill.estimate(spec, wave, data=waves, controls=controls)
    return table.assign(unit=table.domain.str.removeprefix("unit="))


def ratio_of_means(given, expected):
    """Earlier values are read from the last wave's changes, as only those know of later returns."""
    rows, dates = given.assign(unit=given.identifier + "/" + given.group, d=1), sorted(set(given.date))
    impute = {"variable": "question", "method": "movement", "auxiliary": "other", "classes": "group"}
    impute |= {"weighted": False, "backward": True}
    ours = {}
    for unit in set(rows.unit):
        marked = rows.assign(own=(rows.unit == unit) * 1)
        total = {"name": "y", "statistic": "expression", "expression": "total(question * own)"}
        total |= {"changes": list(range(1, len(dates)))}
        table = values(marked, dates[-1], impute=[impute], estimate=[total]).set_index("measure").estimate
        for lag, date in enumerate(reversed(dates)):
            ours[unit, date] = table["level"] - table.get(f"diff_{lag}", 0)
    keys = zip(expected.identifier + "/" + expected.group, expected.date, strict=True)
    return [ours[key] for key in keys], expected.output


def winsorisation(given, expected):
    given, expected = (one.assign(group=one.group + "/" + one.date) for one in (given, expected))
    rows = given.assign(unit=given.identifier + "/" + given.group, d=given.design, date="2025")
    rule, tables = {"variable": "question", "groups": "group", "limit_column": "L"}, {}
    w = rows.design * rows.get("calibration", 1)
    if "calibration" in rows:  # A control for each unit gives it just that factor.
        controls = pd.DataFrame({"variable": "unit", "level": rows.unit, "total": w})
        rule, tables = rule | {"auxiliary": "other"}, {"calibration": {}, "controls": controls}
    table = values(rows, "2025", winsorise=[rule], **tables).set_index("unit").estimate
    factors = (table[rows.unit].to_numpy() / (w * rows.question)).fillna(1).set_axis(rows.unit)
    return factors[expected.identifier + "/" + expected.group], expected.outlier_weight


def estimation(frame, expected):
    frame, expected = (one.assign(group=one.group + "/" + one.date) for one in (frame, expected))
    frame = frame.assign(
        unit=frame.index.astype(str), question=1, N=frame.groupby("group").group.transform("size")
    )
    rows = frame[frame["sample"]].assign(date="2025")
    tables = {"design": {"strata": "group", "population_size": "N", "lonely_psu": "certainty"}}
    if "adjustment" in rows:
        tables["deaths"] = {"status": "adjustment", "dead": "D", "out_of_scope": "O", "replaced_where": "H"}
    if "calibration_factor" in expected:
        within = frame.get("calibration", frame.group).astype(str) + "/" + frame.date
        rows, totals = rows.assign(within=within), frame.other.groupby(within).sum()
        tables["controls"] = pd.DataFrame({"within": totals.index, "variable": "other", "total": totals})
        tables["calibration"] = {"within": "within", "residual_variance": "other"}
    table = values(rows, "2025", **tables).set_index("unit").estimate
    weights = table.groupby(rows.set_index("unit").group).max()
    return weights[expected.group], expected.design_weight * expected.get("calibration_factor", 1)


def main(folder):
    for method in (ratio_of_means, winsorisation, estimation):
        for path in sorted((folder / method.__name__).glob("*_input.csv")):
            pair = (
                pd.read_csv(str(path).replace("_input", end), dtype=TEXT) for end in ("_input", "_output")
            )
            try:
                ours, theirs = map(np.asarray, method(*pair))
                differing = (~np.isclose(ours, theirs, rtol=1e-5, atol=1e-6)).sum()
                outcome = f"{len(ours) - differing} of {len(ours)} values agree"
            except surveymill.InputError as error:
                outcome = f"refused: {str(error).splitlines()[0]}"
            print(f"{method.__name__}/{path.stem.removesuffix('_input')}: {outcome}", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
