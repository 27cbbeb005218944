"""Keep standard errors from disclosing what the figures do not.

A variance is a sum of squares, so it is a second equation in the companies' values. Like the cells, those
sums add up to their margins'. Call a cell's own its Q.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from functools import cache

import scipy

from surveymill.core.results import Row, TableKey
from surveymill.publication.disclosure.review import Cell, History, Pattern, Review, cell_of, cells_behind
from surveymill.publication.status import CONFIDENTIAL, SE_COARSENED, SE_WITHHELD
from surveymill.spec import Publication

# Renard's R10 series: each step is about a quarter.
_STEPS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.3, 8, 10)
_STEP_PCT = 25


def guarded(
    rules: Publication, rows: Sequence[Row], review: Review, pattern: Pattern, confidence: float
) -> list[Row]:
    """The rows, with each standard error that could disclose withheld or rounded up."""
    levels = {cell_of(row): row for row in rows if row.measure == "level"}
    # A census has no error to tell anything, and a count's tells no more than the count.
    open_cells = {
        cell: makeup
        for cell, makeup in review.makeup.items()
        if cell not in pattern.withheld and not makeup.is_count and (cell not in levels or levels[cell].se)
    }
    # With its se, a cell needs one company more to keep its companies from each other.
    thin = {cell for cell, makeup in open_cells.items() if makeup.companies <= (rules.min_companies or 3)}
    dominated = {
        cell
        for cell in open_cells
        if cell.name not in review.trees and _gives_largest(rules, [cell], levels.get(cell), review)
    }
    secret = {cell for cell, flag in pattern.withheld.items() if flag == CONFIDENTIAL}
    coarse = thin | dominated
    if review.sums and coarse:
        from surveymill.publication.disclosure.secondary import Suppression

        plain = replace(review, primary={})
        coarse = Suppression(
            plain, review.equations, coarse | pattern.withheld.keys(), open_cells, History()
        ).protect(coarse)
    coarse |= _telling_margins(rules, levels, review, secret, coarse | pattern.withheld.keys())
    thin |= dominated if (rules.p_percent or 0) > _STEP_PCT else set()
    counts = {
        (cell.wave, cell.codes)
        for cell in secret
        if not cell.term and cell in review.makeup and review.makeup[cell].is_count
    }

    found = []
    for row in rows:
        cells = cells_behind(row, review.trees)
        if row.se and not (thin.isdisjoint(cells) and coarse.isdisjoint(cells)):
            row = _treated(row, None if not thin.isdisjoint(cells) else _rounded_up(row.se), confidence)
        if counts and any((cell.wave, cell.codes) in counts for cell in cells):
            row = replace(row, n=None, df=None)  # They would stand in for the count that is withheld.
        found.append(row)
    return found


def _gives_largest(rules: Publication, cells: Iterable[Cell], row: Row | None, review: Review) -> bool:
    """The p% rule on squares: whether the root of some cells' Q is within p% of their largest company."""
    parts = [(review.makeup[cell], review.sizes[cell]) for cell in cells if cell in review.makeup]
    largest = max((makeup.largest * size for makeup, size in parts), default=0)
    if not rules.p_percent or not largest or not row or not row.cv_pct:
        return False
    is_in_the_se = (
        row.cv_pct / 100 * review.sizes.get(cell_of(row), 0) > largest / 2
    )  # A take-all unit is not.
    return (
        is_in_the_se
        and sum(makeup.squares * size**2 for makeup, size in parts)
        < ((1 + rules.p_percent / 100) * largest) ** 2
    )


def _footprints(review: Review, unknown: Collection[Cell]) -> dict[Cell, set[Cell]]:
    """For each margin, and each copy of one, the innermost cells under it whose Q a reader does not have."""
    wholes: dict[Cell, list[Cell]] = defaultdict(list)
    for one in review.sums:
        fewer, more = sorted((one.left, one.right), key=len)
        for whole, parts in (
            [(fewer[0], more), *([(more[0], fewer)] if len(more) == 1 else [])] if len(fewer) == 1 else ()
        ):
            for part in parts:
                wholes[part].append(whole)
    is_divided = {
        side[0]
        for one in review.sums
        for side, other in ((one.left, one.right), (one.right, one.left))
        if len(side) == 1 < len(other)
    }
    found: dict[Cell, set[Cell]] = defaultdict(set)
    counted: set[Cell] = set()
    for cell in sorted(set(unknown) - is_divided, key=lambda cell: (-len(cell.codes), cell)):
        if cell in counted:  # It is a copy of a cell, or a margin of just one.
            continue
        above, waiting = set[Cell](), [cell]
        while waiting:
            new = set(wholes[waiting.pop()]) - above
            above |= new
            waiting += new
        counted |= above
        for whole in above:
            found[whole].add(cell)
    return found


def _telling_margins(
    rules: Publication, levels: dict[Cell, Row], review: Review, secret: set[Cell], unknown: Collection[Cell]
) -> set[Cell]:
    """The margins whose exact se would add an equation in the withheld cells.

    Each margin's variance gives the sum of the unknown Q under it. While those sums are linearly independent,
    the Q can take them up. One more lets a reader cancel the Q, which leaves the cells themselves. The
    broadest margins keep their se first. A count, or a cell of two companies, has no Q apart from its value.
    """
    margins = {
        cell: own
        for cell, own in _footprints(review, unknown).items()
        if cell not in unknown and cell.name not in review.trees
    }
    independent, telling = _IndependentSums(), set()
    # Those with no confidential cell under them give their equations in any case, so they come first.
    for margin in sorted(
        margins,
        key=lambda cell: (not secret.isdisjoint(margins[cell]), len(cell.codes), -len(margins[cell]), cell),
    ):
        if margin in levels and not levels[margin].se:
            continue
        by_table = defaultdict(list)
        for cell in margins[margin]:
            by_table[TableKey.of(cell.name, cell.codes)].append(cell)
        for _, cells in sorted(by_table.items()):
            free = [
                cell
                for cell in cells
                if (makeup := review.makeup.get(cell)) and makeup.companies > 2 and not makeup.is_count
            ]
            if _gives_largest(rules, cells, levels.get(margin), review) or not independent.add(free):
                telling.add(margin)
                break
    return {margin for margin in telling if not secret.isdisjoint(margins[margin])}


class _IndependentSums:
    """Gaussian elimination modulo 2, with each sum as the bits of a number. It may miss an independence."""

    def __init__(self) -> None:
        self._bit: dict[Cell, int] = {}
        self._by_lead: dict[int, int] = {}

    def add(self, cells: Iterable[Cell]) -> bool:
        """Add a sum, unless it follows from the others."""
        bits = sum(1 << self._bit.setdefault(cell, len(self._bit)) for cell in cells)
        while bits and bits.bit_length() in self._by_lead:
            bits ^= self._by_lead[bits.bit_length()]
        if bits:
            self._by_lead[bits.bit_length()] = bits
        return bool(bits)


def _rounded_up(se: float) -> float:
    power = math.floor(math.log10(se))
    return next(float(f"{step}e{power}") for step in _STEPS if step * 10.0**power >= se * (1 - 1e-9))


@cache
def _t_quantile(df: float, confidence: float) -> float:
    return float(scipy.special.stdtrit(df, (1 + confidence) / 2))


def _treated(row: Row, se: float | None, confidence: float) -> Row:
    """All else that was computed from the se goes, or follows the new one."""
    assert row.se and row.estimate is not None
    bare = replace(
        row, se=se, cv_pct=None, ci_low=None, ci_high=None, deff=None, bias_bound=None, p_value=None
    )
    bare.add_note(SE_COARSENED if se else SE_WITHHELD)
    if se and row.cv_pct is not None:
        bare.cv_pct = 100 * se / abs(row.estimate)
    # The shape of the true interval, and a fraction in its degrees of freedom, could give the true se back.
    bare.df = row.df and max(int(row.df), 1)
    if se and row.ci_low is not None and bare.df:
        margin = se * _t_quantile(bare.df, confidence)
        bare.ci_low, bare.ci_high = row.estimate - margin, row.estimate + margin
        if row.term and row.measure == "level" and 0 <= row.ci_low <= (row.ci_high or 0) <= 1:
            bare.ci_low, bare.ci_high = max(bare.ci_low, 0), min(bare.ci_high, 1)
    return bare
