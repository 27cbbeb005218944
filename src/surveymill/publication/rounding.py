"""Round the figures of a public row."""

import dataclasses
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal

from surveymill.core.results import Row, whole_if_possible
from surveymill.spec import Rounding

_WIDE_ENOUGH_FOR_ANY_FLOAT = Context(prec=700)


def decimals_of(row: Row, rounding: Rounding) -> int | None:
    """The decimal place to which a row is published; None for full precision."""
    if row.kind.in_percent and rounding.percent_decimals is not None:
        return rounding.percent_decimals
    if rounding.significant_digits is not None:
        size = row.estimate or row.se or 1.0
        return (
            rounding.significant_digits
            - 1
            - Decimal(f"{size:.{rounding.significant_digits - 1}e}").adjusted()
        )
    if row.kind.in_percent and rounding.decimals is not None:
        return max(rounding.decimals, 1)  # rounding a total to thousands must not wipe out its change
    return rounding.decimals


def round_to(value: float | None, decimals: int, mode: str = ROUND_HALF_UP) -> float | None:
    """Halves go away from zero, as in a spreadsheet. Noise past the 13th digit decides nothing."""
    if value is None:
        return None
    step = Decimal(1).scaleb(-decimals)
    exact = Decimal(f"{value:.12e}")
    if exact.adjusted() + decimals >= 12:
        exact = Decimal(repr(float(value)))
    return float(exact.quantize(step, mode, _WIDE_ENOUGH_FOR_ANY_FLOAT)) + 0.0


def rounded(row: Row, rounding: Rounding) -> Row:
    """A copy of the row. Its precision is rounded too, or se and CV would give the exact estimate back."""
    decimals = decimals_of(row, rounding)
    if decimals is None:
        return dataclasses.replace(row)
    return dataclasses.replace(
        row,
        estimate=round_to(row.estimate, decimals),
        se=_standard_error(row, decimals),
        ci_low=round_to(row.ci_low, decimals, ROUND_FLOOR),
        ci_high=round_to(row.ci_high, decimals, ROUND_CEILING),
        cv_pct=round_to(row.cv_pct, 1),
        gvf_cv_pct=round_to(row.gvf_cv_pct, 1),
        imputed_pct=round_to(row.imputed_pct, 1),
        unsampled_pct=round_to(row.unsampled_pct, 1),
        df=whole_if_possible(round_to(row.df, 1)),
        p_value=round_to(row.p_value, 3, ROUND_CEILING),
        deff=round_to(row.deff, 2),
        bias_bound=round_to(row.bias_bound, max(decimals, 3), ROUND_CEILING),
    )


def _standard_error(row: Row, decimals: int) -> float | None:
    """An error smaller than the rounding keeps one digit, so that it is not published as none."""
    se = round_to(row.se, decimals)
    if se == 0 and row.se and row.se > 1e-9 * max(abs(row.estimate or 0), row.kind.in_percent):
        return round_to(row.se, -Decimal(row.se).adjusted())
    return se
