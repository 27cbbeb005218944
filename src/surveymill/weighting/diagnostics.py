"""What the weights look like, and the rules that they must meet."""

from surveymill.checks.rules import Between, Rule
from surveymill.database import Database, query
from surveymill.spec.design import Calibration
from surveymill.weighting.calibration import CONTROL_TOLERANCE
from surveymill.weighting.weights import Weights


def _records(db: Database, select: str) -> list[dict[str, object]]:
    result = db.connection.sql(select)
    return [dict(zip(result.columns, row, strict=True)) for row in result.fetchall()]


def summary(db: Database, weights: Weights) -> dict[str, float]:
    (found,) = _records(db, query("weights/summary", cells=weights.cells))
    left_out = set()
    if not (weights.weighting and weights.weighting.response):
        left_out |= {"response_rate_pct", "weighted_response_rate_pct"}
    if weights.misses:
        (found["largest_control_miss"],) = db.row(f"select max(relative_miss) from {weights.misses}")
    else:
        left_out |= {"min_g", "max_g", "negative_weights"}
    return {
        name: value
        for name, value in found.items()
        if name not in left_out and isinstance(value, int | float)
    }


def control_misses(db: Database, weights: Weights) -> list[dict[str, object]]:
    return _records(db, f"from {weights.misses}") if weights.misses else []


def weight_rules(weights: Weights, spec: Calibration | None, source: str) -> list[Rule]:
    if not spec or not weights.misses:
        return []
    g = "case when _outcome = 0 and _rows > 0 then _calibration * _trimming end"
    alike = "if(_rows > 1, ' and ' || (_rows - 1) || ' like it', '')"
    offender = f"'row ' || _cell_row || {alike} || printf(' (g = %.3g)', {g})"
    low, high = spec.bounds if spec.bounds and "expected_g" not in spec.given() else spec.expected_g
    return [
        Rule(
            "controls met",
            weights.misses,
            "relative_miss",
            Between(high=CONTROL_TOLERANCE),
            "label || ' comes to ' || achieved || ', not ' || total",
            f"The weights of {source} miss their controls",
            "Check calibration.controls, and merge small categories.",
        ),
        Rule(
            "no negative weights",
            weights.cells,
            g,
            Between(low=0),
            offender,
            f"Calibration gives rows of {source} negative weights",
            'Set calibration.bounds, such as [0.3, 3], or calibration.method = "raking".',
            blocking=spec.negative_weights == "block",
        ),
        Rule(
            "range of g",
            weights.cells,
            f"round(nullif({g}, 0), 9)",
            Between(low, high),
            offender,
            f"Calibration changes weights of {source} by a factor outside {low:g} to {high:g}",
            "Check the controls, set calibration.bounds, or widen calibration.expected_g.",
            blocking=False,
        ),
    ]
