"""Make the state of an index at a later cut."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from surveymill.core.arrays import Ints
from surveymill.core.database import query, select
from surveymill.index.autodiff import Values, log, plain, stack, take
from surveymill.index.elementary import WaveStep
from surveymill.index.linearisation import Linearised, held_amounts
from surveymill.index.quotes import ValidQuotes
from surveymill.index.resumption import Resumption
from surveymill.index.state import IndexState, pairs_of
from surveymill.index.sums import Sums


def _pairs(quotes: ValidQuotes, sums: Sums, cut: int) -> Ints:
    prices, links = quotes.prices, sums.links.take(quotes.series.last_t[sums.links.series] > cut)
    last = prices.db.arrays(query("index/state_waves", **vars(prices), cut=cut))
    ends = (pairs_of(links.cell, np.minimum(t, cut), sums.cells) for t in (links.after_t, links.through_t))
    at_cut = pairs_of(np.arange(sums.cells), cut, sums.cells)
    return np.unique(np.concatenate([pairs_of(last["cell"], last["t"], sums.cells), *ends, at_cut]))


def _logs(sums: Sums, steps: Sequence[WaveStep], earlier: "Values | None", pairs: Ints) -> Values:
    """See `IndexState.logs`. `earlier` are the values of the state that the steps went on from."""
    (t, cell), state = np.divmod(pairs, sums.cells), sums.state
    start, parts = state.cut if state else 0, list[Values]()
    so_far: Values = np.zeros((sums.cells, 1))
    if state and earlier is not None:
        parts.append(take(earlier, state.log_places(pairs[t < start])))
        so_far = take(earlier, state.log_places(pairs_of(np.arange(sums.cells), start, sums.cells)))
    for wave in range(start, int(t[-1]) + 1):
        so_far = so_far + log(steps[wave].imputed) if wave > start else so_far
        parts.append(take(so_far, cell[t == wave]))
    return stack(parts)


def renewed(resumption: Resumption, quotes: ValidQuotes, sums: Sums, steps: Sequence[WaveStep]) -> IndexState:
    """Each PSU-cell of the sums must be one series."""
    prices, db, cut = quotes.prices, quotes.prices.db, resumption.next_cut
    waves, pairs = resumption.anchors(cut), _pairs(quotes, sums, cut)
    early = np.flatnonzero(quotes.series.first_t <= cut)
    columns, starts = sums.psu_cell_of_series[early], [t for t in sums.hierarchy.links if t <= cut]

    linearised = Linearised(sums, cut)
    logs = _logs(sums, linearised.steps, linearised.earlier, pairs)
    values = stack([*(linearised.steps[t].level for t in waves), logs])
    scores = (
        linearised.scores(values)[:, columns]
        if quotes.method
        else csr_array((len(plain(values)), len(early)))
    )
    held = csr_array(np.array([held_amounts(sums, steps, t, ahead=True)[columns] for t in starts]))

    kept = db.table("kept", query("index/state_prices", **vars(prices), cut=cut))
    breaks = db.arrays(select(prices.breaks, where=f"next_t <= {cut}"))
    return IndexState(
        cut,
        resumption.digest(db, cut, prices.items, prices.price_series, kept),
        db.arrays(select(kept)),
        breaks | {"series": np.searchsorted(early, breaks["series"])},
        np.array([plain(step.level)[:, 0] for step in steps[: cut + 1]]),
        quotes.priced[: cut + 1],
        np.array(waves),
        pairs,
        plain(logs)[:, 0],
        scores,
        np.array(starts),
        held,
    )
