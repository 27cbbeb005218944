"""The rules that calibrated weights must meet."""

from surveymill.core.database import Relation, query
from surveymill.core.errors import quoted
from surveymill.core.rules import Between, Rule
from surveymill.spec.design import Calibration
from surveymill.survey.adjustments.calibrator import CONTROL_TOLERANCE
from surveymill.survey.adjustments.cells import WeightingCells


def weight_rules(spec: Calibration, source: str, cells: Relation, misses: Relation) -> list[Rule]:
    g = "case when _outcome = 0 and _rows > 0 then _calibration * _trimming end"
    alike = "if(_rows > 1, ' and ' || (_rows - 1) || ' like it', '')"
    offender = f"'row ' || _cell_row || {alike} || printf(' (g = %.3g)', {g})"
    low, high = spec.bounds if spec.bounds and "expected_g" not in spec.given() else spec.expected_g
    return [
        Rule(
            "controls met",
            misses,
            "relative_miss",
            Between(high=CONTROL_TOLERANCE),
            "label || ' comes to ' || achieved || ', not ' || total",
            f"The weights of {source} miss their controls",
            "Check calibration.controls, and merge small categories.",
        ),
        Rule(
            "no negative weights",
            cells,
            g,
            Between(low=0),
            offender,
            f"Calibration gives rows of {source} negative weights",
            'Set calibration.bounds, such as [0.3, 3], or calibration.method = "raking".',
            blocking=spec.negative_weights == "block",
        ),
        Rule(
            "range of g",
            cells,
            f"round(nullif({g}, 0), 9)",
            Between(low, high),
            offender,
            f"Calibration changes weights of {source} by a factor outside {low:g} to {high:g}",
            "Check the controls, set calibration.bounds, or widen calibration.expected_g.",
            blocking=False,
        ),
    ]


def household_rule(cells: WeightingCells, name: str, household: list[str]) -> Rule:
    """`household` names the keys of the cells that tell a household."""
    classes = [key for step in cells.steps if step.keeps for key in cells.keys_of(step.coded)]
    shared = [*classes, *(key for key in ("_c", "_row_weight") if key in cells.keys)]
    select = query(
        "survey/adjustments/household_cells",
        cells=cells.relation,
        household=", ".join(household),
        treatment=f"row({', '.join(shared) or 0})",
    )
    return Rule(
        f"one factor: {name}",
        cells.db.view("households", select),
        "treatments",
        Between(high=1),
        "'that of row ' || first_row",
        f"In {cells.rows.table.label}, the rows of one {quoted(name)} cannot share a calibration factor",
        "They must share a nonresponse class, a residual variance and, if trimmed, a design weight.",
    )
