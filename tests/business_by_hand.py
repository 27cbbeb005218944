"""A simulated business panel, and its treatments written as plain loops over the formulas."""

import numpy as np
import pandas as pd

WAVES = ["2021", "2022", "2023", "2024", "2025"]


def panel(seed=0, units=48, missing=0.25, churn=0.0):
    """By wave. Under churn, units skip waves and change class."""
    rng = np.random.default_rng(seed)
    stratum = np.arange(units) % 3
    known = pd.DataFrame({"id": np.arange(units), "stratum": stratum, "w": 2.0 + 3 * stratum})
    known = known.assign(x=rng.uniform(5, 50, units), kind=np.arange(units) // 3 % 2, N=known.w * units / 3)
    y, waves = known.x * rng.lognormal(1, 0.3, units), {}
    for wave in WAVES:
        y = y * rng.lognormal(0.03, 0.1, units)
        rows = known.assign(y=y.mask(rng.random(units) < missing))
        rows = rows.assign(kind=(rows.kind + (rng.random(units) < churn / 3)) % 2)
        waves[wave] = rows[rng.random(units) >= churn].reset_index(drop=True)
    return waves


def imputed(waves, method, weighted=True, backward=False, multiplier=lambda unit: 1):
    """For each wave, every unit's value."""
    rows = [{row.id: row for row in one.itertuples()} for one in waves.values()]

    def present(t, unit, kind):
        return 0 <= t < len(rows) and unit in rows[t] and rows[t][unit].kind == kind

    def returned(t, unit, kind):
        return present(t, unit, kind) and not np.isnan(rows[t][unit].y)

    def spell(t, unit, kind, step):
        return spell(t + step, unit, kind, step) if present(t + step, unit, kind) else t

    def link(t, kind, base):
        pairs = [
            (multiplier(unit) * (row.w if weighted else 1), row.y, base(row))
            for unit, row in rows[t].items()
            if returned(t, unit, kind) and base(row) is not None
        ]
        return sum(v * y for v, y, _ in pairs) / sum(v * u for v, _, u in pairs)

    def movement(t, kind):
        return link(t, kind, lambda row: rows[t - 1][row.id].y if returned(t - 1, row.id, kind) else None)

    def value(t, unit):
        row = rows[t][unit]
        if returned(t, unit, row.kind):
            return row.y
        if method == "mean":
            return link(t, row.kind, lambda _: 1)
        if method == "movement":
            first, last = spell(t, unit, row.kind, -1), spell(t, unit, row.kind, 1)
            returns = [s for s in range(first, last + 1) if returned(s, unit, row.kind)]
            if backward and returns and returns[0] > t:
                return value(t + 1, unit) / movement(t + 1, row.kind)
            if first < t:
                return value(t - 1, unit) * movement(t, row.kind)
        return row.x * link(t, row.kind, lambda other: other.x)

    return [{unit: value(t, unit) for unit in rows[t]} for t in range(len(rows))]


def winsorised(rows, limit, multiplier=1):
    """The total, for design weights and one group."""
    eligible = rows.w > 1
    expected = (
        rows.x
        * (multiplier * rows.w * rows.y)[eligible].sum()
        / (multiplier * rows.w * rows.x)[eligible].sum()
    )
    cutoff = (expected + limit / (rows.w - 1)).where(eligible, np.inf)
    return (multiplier * rows.w * rows.y.mask(rows.y > cutoff, cutoff + (rows.y - cutoff) / rows.w)).sum()


def jackknife(rows, statistic):
    """The standard error with no fpc. `statistic` takes each unit's multiplier."""
    full, variance = statistic(pd.Series(1.0, rows.id)), 0
    for deleted in rows.itertuples():
        alike = (rows.stratum == deleted.stratum).to_numpy()
        n = alike.sum()
        multipliers = pd.Series(np.where(alike, n / (n - 1), 1) * (rows.id != deleted.id).to_numpy(), rows.id)
        variance += (n - 1) / n * (statistic(multipliers) - full) ** 2
    return np.sqrt(variance)
