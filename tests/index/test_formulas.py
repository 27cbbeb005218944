"""Each formula for transactions against its definition, item by item, and against its axioms."""

import math
import random
from statistics import geometric_mean, mean

import pytest
from price_files import figures, levels, tree, write

from surveymill import InputError
from surveymill.index.formulas import FORMULAS

BILATERAL = [name for name, one in FORMULAS.items() if not one.is_multilateral]


def compare(name, then, now):
    """`then` and `now` map an item to its price and quantity."""
    both = [(*then[item], *now[item]) for item in then if item in now]
    p, _, r, _ = zip(*both, strict=True)
    spent, later = sum(a * b for a, b, _, _ in both), sum(c * d for _, _, c, d in both)
    laspeyres, paasche = sum(c * b for _, b, c, _ in both) / spent, later / sum(a * d for a, _, _, d in both)
    return {
        "laspeyres": laspeyres,
        "paasche": paasche,
        "fisher": (laspeyres * paasche) ** 0.5,
        "tornqvist": math.prod((c / a) ** ((a * b / spent + c * d / later) / 2) for a, b, c, d in both),
        "weighted-jevons": math.prod((c / a) ** (a * b / spent) for a, b, c, _ in both),
        "jevons": geometric_mean(c / a for a, _, c, _ in both),
        "carli": mean(c / a for a, _, c, _ in both),
        "dutot": sum(r) / sum(p),
    }[name]


def market(seed, waves=4, churn=0.2):
    rng = random.Random(seed)
    return [
        {
            f"i{n}": (rng.uniform(1, 3) * (n + 1), rng.uniform(1, 9))
            for n in range(9)
            if n < 2 or rng.random() >= churn
        }
        for _ in range(waves)
    ]


def records(waves, cell="a"):
    """Two sales of each item, whose unit value is its price."""
    return [
        {"t": t, "item": item, "cell": cell, "price": price * factor, "quantity": quantity * share}
        for t, sales in enumerate(waves)
        for item, (price, quantity) in sales.items()
        for factor, share in ((0.7, 0.25), (1.1, 0.75))
    ]


def by_formula(folder, markets, **keys):
    """The levels of a cell for each pair of a formula and its waves."""
    cells = {f"c{n}": formula for n, (formula, _) in enumerate(markets)}
    rows = [row for cell, (_, waves) in zip(cells, markets, strict=True) for row in records(waves, cell)]
    spec = write(
        folder, {"prices": rows, "structure": tree(*cells, formula=cells)}, {"quantity": "quantity"} | keys
    )
    count = len(markets[0][1])
    found = figures(spec, count - 1, 0)
    return [[found["e", cell, "level", t].estimate / 100 for t in range(count)] for cell in cells]


@pytest.mark.parametrize("chained", [True, False])
def test_bilateral_formulas_follow_their_definitions(tmp_path, chained):
    waves = market(1)
    for name, found in zip(
        BILATERAL, by_formula(tmp_path, [(name, waves) for name in BILATERAL], chained=chained), strict=True
    ):
        steps = [compare(name, waves[t - 1], waves[t]) for t in (1, 2, 3)]
        assert found[3] == pytest.approx(
            math.prod(steps) if chained else compare(name, waves[0], waves[3]), rel=1e-12
        )


@pytest.mark.parametrize("on_published", [False, True])
@pytest.mark.parametrize(
    ("splice", "backs"), [("movement", [1]), ("half", [2]), ("window", [4]), ("mean", [1, 2, 3, 4])]
)
def test_geks_follows_its_definition(tmp_path, splice, backs, on_published):
    waves, names = market(2, waves=10), ["tornqvist", "fisher"]
    keys = {"window": 5, "splice": splice, "splice_on_published": on_published}
    for name, found in zip(
        names, by_formula(tmp_path, [(f"geks-{name}", waves) for name in names], **keys), strict=True
    ):

        def geks(end, s, t, name=name):
            return geometric_mean(
                compare(name, waves[k], waves[t]) / compare(name, waves[k], waves[s])
                for k in range(end - 4, end + 1)
            )

        expected = [geks(4, 0, t) for t in range(5)]
        for t in range(5, 10):
            starts = {
                k: expected[t - k] if on_published else expected[-1] / geks(t - 1, t - k, t - 1)
                for k in backs
            }
            expected.append(geometric_mean(start * geks(t, t - k, t) for k, start in starts.items()))
        assert found == pytest.approx(expected, rel=1e-12)


def changed(waves, change):
    return [
        {item: change(t, int(item[1:]), *sale) for item, sale in sales.items()}
        for t, sales in enumerate(waves)
    ]


@pytest.mark.parametrize("seed", range(2))
def test_the_axioms_hold_for_the_formulas_that_claim_them(tmp_path, seed):
    waves = market(seed, waves=3, churn=0)
    variants = {
        "plain": waves,
        "same prices": changed(waves, lambda t, n, p, q: (waves[0][f"i{n}"][0], q)),
        "doubled": changed(waves, lambda t, n, p, q: (p * (2 if t == 2 else 1), q)),
        "other units": changed(waves, lambda t, n, p, q: (p * (n + 1), q / (n + 1))),
        "reversed": waves[::-1],
        "returns": [*waves[:2], waves[0]],
        "quantities": changed(waves, lambda t, n, p, q: (q, p)),
    }
    keys = [(name, variant) for name in FORMULAS for variant in variants]
    found = dict(
        zip(
            keys,
            (one[-1] for one in by_formula(tmp_path, [(name, variants[v]) for name, v in keys])),
            strict=True,
        )
    )
    spent = [sum(p * q for p, q in sales.values()) for sales in waves]

    def meeting(test):
        return {
            name
            for name in FORMULAS
            if math.isclose(*test({v: found[name, v] for v in variants}), rel_tol=1e-10)
        }

    symmetric = {"jevons", "dutot", "fisher", "tornqvist", "geks-tornqvist", "geks-fisher"}
    assert meeting(lambda of: (of["same prices"], 1)) == set(FORMULAS)
    assert meeting(lambda of: (of["doubled"], 2 * of["plain"])) == set(FORMULAS)
    assert meeting(lambda of: (of["other units"], of["plain"])) == set(FORMULAS) - {"dutot"}
    assert meeting(lambda of: (of["reversed"], 1 / of["plain"])) == symmetric
    assert meeting(lambda of: (of["returns"], 1)) == symmetric
    assert meeting(lambda of: (of["plain"] * of["quantities"], spent[2] / spent[0])) == {
        "fisher",
        "geks-fisher",
    }


def test_geks_has_no_chain_drift(tmp_path):
    waves = market(3, waves=3, churn=0)
    chained, geks = by_formula(
        tmp_path, [(name, [*waves, waves[0]]) for name in ("tornqvist", "geks-tornqvist")]
    )
    assert geks[-1] == pytest.approx(1, abs=1e-12)
    assert abs(chained[-1] - 1) > 1e-3


@pytest.mark.parametrize("formula", ["fisher", "geks-fisher"])
def test_a_cell_without_sales_is_imputed_and_then_returns_to_its_own_level(tmp_path, formula):
    steady = [{"i": (price, 1)} for price in (1, 2, 3, 4, 5)]
    lapsed = [{"i": (1, 1)}, {"i": (1, 1)}, {}, {"i": (1.1, 1)}, {"i": (1.2, 1)}]
    found = by_formula(tmp_path, [(formula, steady), (formula, lapsed)], window=3)
    assert found[1] == pytest.approx([1, 1, 1.5, 1.1, 1.2])


def test_filters_drop_outlying_and_dumped_prices_and_say_so(tmp_path):
    own = {
        "steady": [(10, 5)] * 4,
        "spike": [(10, 5), (99, 5), (10, 5), (11, 5)],
        "dumped": [(10, 5)] * 3 + [(5, 1)],
    }
    rows = records([{item: sales[t] for item, sales in own.items()} for t in range(4)])
    limits = {"max_ratio": 3, "min_ratio": 0.3, "dump_price_ratio": 0.7, "dump_quantity_ratio": 0.5}
    spec = write(
        tmp_path,
        {"prices": rows, "structure": tree("a")},
        {"quantity": "quantity", "formula": "jevons", "transactions": limits},
    )
    figures(spec, 3, said=(said := []))
    assert levels(spec, 3) == pytest.approx([100, 100, 100, 100 * 1.1**0.5])
    assert [one.partition("\n")[0].partition("The filter for ")[2] for one in said] == [
        'dumped prices drops these unit values: item "dumped" in 2025-03.',
        'outlying prices drops these unit values: item "spike" in 2025-01.',
    ]


def test_customs_records_give_a_value_in_any_currency(tmp_path):
    sales = [
        (0, "x", "EUR", 20, 2),
        (0, "x", "USD", 30, 2),
        (1, "x", "EUR", 30, 2),
        (1, "y", "USD", 7, 1),
        (1, "x", "EUR", None, 9),
    ]
    rows = [
        dict(zip(("t", "from", "money", "paid", "kg"), sale, strict=True)) | {"cell": "a", "hs": "01"}
        for sale in sales
    ]
    rates = [{"t": t, "currency": "EUR", "rate": rate} for t, rate in enumerate((1.5, 2))]
    keys = {
        "price": None,
        "value": "paid",
        "quantity": "kg",
        "currency": "money",
        "home_currency": "USD",
        "rates": "rates.csv",
    }
    spec = write(
        tmp_path, {"prices": rows, "structure": tree("a"), "rates": rates}, keys, input={"id": ["hs", "from"]}
    )
    assert figures(spec, 1, said=(said := []))["e", "a", "level", 1].estimate == pytest.approx(100 * 30 / 15)
    assert "no price or no quantity: 1 row of 2025-01" in said[0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"price": "abc"}, 'column "price" must hold numbers: row 1 has "abc"'),
        ({"price": 0}, "must be positive"),
        ({"quantity": -1}, "net any returns"),
        ({"item": None}, "has missing values: row 1"),
        ({"cell": "A"}, '"A" is written "a"'),
    ],
)
def test_a_bad_transaction_is_named(tmp_path, change, words):
    rows = records(market(1))
    rows[0] |= change
    with pytest.raises(InputError, match=words):
        figures(write(tmp_path, {"prices": rows, "structure": tree("a")}, {"quantity": "quantity"}), 3)
