"""The rules that withhold a cell in its own right: for its quality, or for its respondents' sake."""

import math
from typing import NamedTuple

from surveymill.core.database import Database, query
from surveymill.core.errors import counted
from surveymill.core.results import Row
from surveymill.publication.disclosure.review import Makeup, Primary
from surveymill.publication.status import CONFIDENTIAL, UNRELIABLE
from surveymill.spec import Publication

# A share that meets a limit exactly must not pass or fail on the last bits of a sum.
_NOISE = 1e-10
# A reader can guess any price change closely. So the cover of an index node needs this share of its weight.
_LEAST_COVER_OF_NODE = 0.5


class Concentration(NamedTuple):
    """The companies of a cell, as sql/publication/concentration.sql counts them."""

    companies: int
    sample_rows: int
    weighted_size: float
    total: float
    largest: list[float]
    leader: str | None
    is_count: bool
    squares: float

    @property
    def makeup(self) -> Makeup:
        total = self.total or 1
        return Makeup(
            self.companies, max(self.largest, default=0) / total, self.squares / total**2, self.is_count
        )


NOBODY = Concentration(0, 0, 0.0, 0.0, [], None, False, 0.0)
Concentrations = dict[tuple[tuple[str, ...], str], Concentration]


def concentrations(db: Database, contributors: str, rules: Publication) -> Concentrations:
    """Each cell of an estimate, by its codes and term."""
    select = query(
        "publication/concentration",
        contributors=contributors,
        contribution="weighted_value" if rules.contributions == "weighted" else "value",
        largest=max([2, *(rule.n for rule in rules.dominance)]),
    )
    return {(tuple(codes), term): Concentration(*facts) for codes, term, *facts in db.rows(select)}


def _shortfalls(cell: Concentration, rules: Publication) -> dict[str, float]:
    """How much larger the cell must be to pass each rule: the upper protection levels of Cox (1981)."""
    short = {
        f"the largest {counted(rule.n, 'company', 'companies')} over {rule.k:g}% of the cell": (
            100 / rule.k * sum(cell.largest[: rule.n]) - cell.total
        )
        for rule in rules.dominance
    }
    if rules.p_percent and cell.largest:
        rest = cell.total - sum(cell.largest[:2])
        reason = f"the largest company can be estimated to within {rules.p_percent:g}%"
        short[reason] = rules.p_percent / 100 * cell.largest[0] - rest
    return {reason: amount for reason, amount in short.items() if amount > _NOISE * cell.total}


def confidential(cell: Concentration, rules: Publication, is_node: bool = False) -> Primary | None:
    short = _shortfalls(cell, rules)
    reasons = list(short)
    if rules.min_companies and cell.companies < rules.min_companies:
        reasons.insert(0, f"fewer than {counted(rules.min_companies, 'company', 'companies')}")
    if not reasons:
        return None
    margin = max(short.values()) * cell.weighted_size / cell.total if short else 0.0
    least = (_LEAST_COVER_OF_NODE if is_node else rules.range_pct / 100) * cell.weighted_size
    insider = cell.leader if short or cell.companies == 1 else None
    return Primary(CONFIDENTIAL, reasons[0], max(margin, least), insider, least)


def is_judged(row: Row) -> bool:
    """Levels and averages are judged by their own quality. A change follows the levels behind it."""
    return row.estimate is not None and not row.kind.is_change


def _cv_is_over(row: Row, limit: float | None) -> bool:
    cv_pct = row.cv_pct if row.cv_pct is not None else math.inf if row.se and not row.estimate else 0.0
    return limit is not None and cv_pct > limit * (1 + _NOISE)


def _imputed_is_over(row: Row, limit: float | None) -> bool:
    return limit is not None and abs(row.imputed_pct or 0) > limit * (1 + _NOISE)


def needs_caution(row: Row, rules: Publication) -> bool:
    unmeasured = row.se is None and bool(row.method) and bool(rules.caution_cv_pct or rules.withhold_cv_pct)
    return is_judged(row) and (
        unmeasured
        or _cv_is_over(row, rules.caution_cv_pct)
        or _imputed_is_over(row, rules.caution_imputed_pct)
    )


def too_small(n: int | None, rules: Publication) -> Primary | None:
    if rules.min_n and n is not None and n < rules.min_n:
        return Primary(UNRELIABLE, f"fewer than {counted(rules.min_n, 'sample row')}")
    return None


def unreliable(row: Row, rules: Publication) -> Primary | None:
    if not is_judged(row):
        return None
    if rules.min_df and row.df is not None and row.df < rules.min_df:
        return Primary(UNRELIABLE, f"fewer than {counted(rules.min_df, 'degree')} of freedom")
    if _cv_is_over(row, rules.withhold_cv_pct):
        return Primary(UNRELIABLE, f"CV over {rules.withhold_cv_pct:g}%")
    if _imputed_is_over(row, rules.withhold_imputed_pct):
        return Primary(UNRELIABLE, f"over {rules.withhold_imputed_pct:g}% imputed")
    return too_small(row.n, rules)
