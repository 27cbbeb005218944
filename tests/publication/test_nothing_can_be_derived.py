"""Linear algebra on the units themselves, which knows nothing of the sums that the product finds.

The unknowns are each unit's weighted y, x and count in each wave. A figure can be worked out when its
gradient in them lies in the span of the gradients of what is published.
"""

import numpy as np
import pytest
from publishing import in_span, random_firms, survey, total

from surveymill.publication.disclosure.review import cell_of

SEEDS = [11]
AMOUNTS = ("y", "x", "one")
RULES = {"min_companies": 3, "dominance": [{"n": 1, "k": 70}], "p_percent": 15, "withhold_cv_pct": 65}


def statistic(kind, name, by=(), variable="y", **keys):
    return total(name, by, variable, **keys) | {"statistic": kind}


TABLES = {
    "margins": [total(f"by {by}", by) for by in ([], ["region"], ["size"], ["region", "size"])],
    "no grand total": [total("nested", ["district"]), total("region", ["region"]), total("size", ["size"])],
    "three ways": [
        total(f"by {by}", by)
        for by in (["region", "size", "kind"], ["region", "size"], ["region", "kind"], ["size", "kind"], [])
    ],
    "means and counts": [
        statistic("mean", "mean", ["district"]),
        statistic("mean", "overall mean"),
        total("count", ["district"], "one"),
        total("count by region", ["region"], "one"),
        total("sales", ["district"]),
        total("sales by region", ["region"]),
    ],
    "ratios": [
        statistic("ratio", "ratio", ["district"], denominator="x"),
        statistic("ratio", "overall ratio", denominator="x"),
        *(total(f"{variable} by {by}", by, variable) for variable in "xy" for by in ([], ["district"])),
    ],
    "proportions": [
        statistic("proportion", "kind by region", ["region"], "kind"),
        statistic("proportion", "region by kind", ["kind"], "region"),
        statistic("proportion", "kind", [], "kind"),
        total("count", ["region"], "one"),
    ],
    "conditions": [
        total("all", ["region"]),
        total("overall"),
        *(total(size, ["region"], where=f"size = '{size}'") for size in ("small", "medium", "large")),
    ],
}


class Units:
    def __init__(self, waves, estimates):
        self.waves = waves
        self.estimates = {estimate["name"]: estimate for estimate in estimates}
        self.shape = (len(waves), len(AMOUNTS), len(next(iter(waves.values()))))

    def inside(self, row, wave):
        frame, where = self.waves[wave], self.estimates[row.name].get("where")
        inside = np.array(frame.eval(where.replace("=", "==")) if where else np.ones(len(frame), bool))
        for column, code in row.codes:
            inside &= (frame[column] == code).to_numpy()
        return inside

    def counted_in(self, row):
        frame, variable = self.waves[row.wave], self.estimates[row.name]["variable"]
        in_category = (frame[variable] == row.term).to_numpy() if row.term else True
        return np.flatnonzero(self.inside(row, row.wave) & in_category).tolist()

    def amount(self, wave, variable, inside):
        gradient = np.zeros(self.shape)
        gradient[list(self.waves).index(wave), AMOUNTS.index(variable)] = inside
        return (self.waves[wave].w * self.waves[wave][variable])[inside].sum(), gradient.ravel()

    def level(self, row, wave):
        estimate, inside = self.estimates[row.name], self.inside(row, wave)
        if estimate["statistic"] == "proportion":
            in_category = (self.waves[wave][estimate["variable"]] == row.term).to_numpy()
            top, d_top = self.amount(wave, "one", inside & in_category)
        else:
            top, d_top = self.amount(wave, estimate["variable"], inside)
        if estimate["statistic"] == "total" or not inside.any():
            return top, d_top
        base, d_base = self.amount(wave, estimate.get("denominator", "one"), inside)
        return top / base, (d_top - top / base * d_base) / base

    def gradient(self, row):
        now, d_now = self.level(row, row.wave)
        if row.measure == "level":
            assert row.estimate is None or row.estimate == pytest.approx(now)
            return d_now
        then, d_then = self.level(row, *row.other_waves)
        return {"diff_1": d_now - d_then, "avg_2": d_now + d_then, "pct_1": then * d_now - now * d_then}[
            row.measure
        ]

    def own_data(self, unit):
        known = np.zeros((self.shape[0] * self.shape[1], self.shape[0] * self.shape[1], self.shape[2]))
        known[:, :, unit] = np.eye(len(known))
        return list(known.reshape(len(known), -1))


def derivable(units, published, withheld, extra=()):
    known = [units.gradient(row) for row in published if row.estimate is not None]
    # A share of 0 or 1 has no gradient: it is not a function of the amounts.
    targets = [(row, gradient) for row in withheld if np.abs(gradient := units.gradient(row)).max() > 1e-12]
    if not targets:
        return []
    found = in_span([*known, *extra, np.zeros(np.prod(units.shape))], [gradient for _, gradient in targets])
    return [row.key for (row, _), leaks in zip(targets, found, strict=True) if leaks]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("tables", TABLES)
def test_no_withheld_figure_is_in_the_span_of_the_published(tables, seed):
    frame = random_firms(np.random.default_rng([seed, len(tables)]), 120 if tables == "three ways" else 40)
    result = survey(frame, TABLES[tables], RULES)
    units = Units({"2025": frame}, TABLES[tables])
    withheld = [row for row in result.public if row.estimate is None]
    assert 0 < len(withheld) < len(result.public)
    assert not derivable(units, result.public, withheld)
    assert not result.findings()

    sensitive = [(row, units.counted_in(row)) for row in withheld if cell_of(row) in result.review.primary]
    for lone in {members[0] for _, members in sensitive if len(members) == 1}:
        others = [row for row, members in sensitive if members != [lone]]
        assert not derivable(units, result.public, others, units.own_data(lone))


def test_primary_suppression_alone_fails_this_test():
    frame = random_firms(np.random.default_rng([0, 7]), 40)
    result = survey(frame, TABLES["margins"], RULES)
    sensitive = [row for row in result.rows if cell_of(row) in result.review.primary]
    rest = [row for row in result.rows if row not in sensitive]
    assert derivable(Units({"2025": frame}, TABLES["margins"]), rest, sensitive)


@pytest.mark.parametrize(("seed", "order"), [(0, ("2024", "2025")), (11, ("2025", "2024"))])
def test_nor_in_the_span_of_two_releases_with_changes_and_averages(seed, order):
    rng = np.random.default_rng(seed)
    waves = {wave: random_firms(rng, 60) for wave in order}
    estimates = [estimate | {"changes": [1], "averages": [2]} for estimate in TABLES["margins"]]
    rules = {key: value for key, value in RULES.items() if key != "withhold_cv_pct"}
    first = survey(waves, estimates, rules, wave=order[0])
    second = survey(waves, estimates, rules, first.public, wave=order[1])
    both = [row for row in first.public + second.public if row.measure == "level" or row.other_waves]
    sensitive = first.review.primary.keys() | second.review.primary.keys()
    withheld = [row for row in both if row.measure == "level" and cell_of(row) in sensitive]
    assert withheld
    assert any(row.estimate is not None for row in both if row.other_waves)
    assert not derivable(Units(waves, estimates), both, withheld)
