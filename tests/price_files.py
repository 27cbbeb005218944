"""Write a small index from lists of rows, and estimate it."""

import random
import warnings

import numpy as np
import pandas as pd
from index_survey import wave, write_toml

import surveymill


def write(folder, files, index=(), **tables):
    """`files` maps a name to its rows. A column t becomes the column of waves."""
    for name, rows in files.items():
        frame = pd.DataFrame(rows)
        if "t" in frame:
            frame = frame.assign(wave=frame["t"].map(wave)).drop(columns="t")
        frame.to_csv(folder / f"{name}.csv", index=False)
    usual = {"name": "e", "price": "price", "cell": "cell", "structure": "structure.csv", "base": wave(0)}
    spec = {
        "survey": {"name": "test", "frequency": "monthly"},
        "input": {"waves": "prices.csv", "period": "wave", "id": "item"} | tables.pop("input", {}),
        "index": usual | {"gate": {"outliers": "ignore"}} | dict(index),
    }
    spec = {
        name: {key: value for key, value in table.items() if value is not None}
        for name, table in spec.items()
    }
    return write_toml(folder / "survey.toml", spec | tables)


def figures(spec, t, first=None, said=None):
    """The result table, by name, code, measure and t."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = surveymill.estimate(spec, wave(t), first=None if first is None else wave(first))
    (said if said is not None else []).extend(str(one.message) for one in caught)
    times = {wave(t): t for t in range(-40, 40)}
    return {(row.name, row.domain[5:], row.measure, times[row.wave]): row for row in table.itertuples()}


def levels(spec, t, code="a"):
    found = figures(spec, t, 0)
    return [found["e", code, "level", s].estimate for s in range(t + 1)]


def tree(*cells, **columns):
    """A root T over some cells of weight 1, or else with the given columns, by cell."""
    own = [
        {"code": cell, "parent": "T", "weight": 1} | {name: by.get(cell) for name, by in columns.items()}
        for cell in cells
    ]
    return [{"code": "T"}, *own]


def quotes(**prices):
    """Each item's prices by wave. Its cell is its first letter."""
    return [
        {"t": t, "item": item, "cell": item[0], "price": price}
        for item, own in prices.items()
        for t, price in enumerate(own)
    ]


NOW, LINK = 12, 4
# Each cell of quotes, with its formula and its rule for a missing price.
METHODS = {
    "a": ("dutot", "cell"),
    "b": ("carli", "omit"),
    "c": ("weighted-jevons", "omit"),
    "d": ("laspeyres", "cell"),
}
WEIGHTS = {
    "in": [{"a": 3, "b": 2, "s": 1, "u": 2}, {"a": 1, "b": 4, "s": 2, "u": 1}],
    "out": [{"c": 1, "d": 2}] * 2,
}
FLOW = {cell: name for name, (weights, _) in WEIGHTS.items() for cell in weights}
RNG = random.Random(5)
ITEMS = [
    {
        "item": f"{cell}{n}",
        "cell": cell,
        "flow": FLOW[cell],
        "company": n,
        "stratum": n % 2,
        "w": 2 + n,
        "value": RNG.uniform(1, 9),
    }
    for cell in METHODS
    for n in range(6)
]
PATHS = {
    name: np.cumprod([RNG.uniform(5, 50), *(RNG.lognormvariate(0.01, 0.05) for _ in range(NOW))])
    for name in [*(one["item"] for one in ITEMS), "s", "u"]
}
GAPS = {
    (one["item"], t) for one in ITEMS for t in range(1, NOW + 1) if one["company"] > 2 and RNG.random() < 0.3
}


def mixed(folder, method="taylor", **keys):
    rows = [
        row
        for row in quotes(**{one["item"]: PATHS[one["item"]] for one in ITEMS})
        if (row["item"], row["t"]) not in GAPS
    ]
    files = {
        "prices": [row | {"base": PATHS[row["item"]][0], "flow": FLOW[row["cell"]]} for row in rows],
        "sample": ITEMS,
    }
    files["customs"] = [row | {"flow": "in", "kg": 2} for row in quotes(u=PATHS["u"])]
    files["series"] = [
        {"t": t, "name": "in", "code": "s", "level": level} for t, level in enumerate(PATHS["s"])
    ]
    columns = {
        "formula": {c: f for c, (f, _) in METHODS.items()},
        "missing_prices": {c: r for c, (_, r) in METHODS.items()},
    }
    columns["source"] = {"s": "series", "u": "transactions"}
    files["out"] = tree("c", "d", weight=WEIGHTS["out"][0], **columns)
    files[f"in-{wave(0)}"] = tree(*WEIGHTS["in"][0], weight=WEIGHTS["in"][0], **columns)
    files[f"in-{wave(LINK)}"] = tree(
        *WEIGHTS["in"][1], weight=WEIGHTS["in"][1], weight_period=dict.fromkeys(FLOW, "2025-Q1"), **columns
    )
    index = {
        "name": "in",
        "value": "value",
        "structure": "in-{wave}.csv",
        "links": wave(LINK),
        "changes": [1],
        "averages": ["year"],
    }
    index |= {
        "other": [{"name": "out", "structure": "out.csv"}],
        "index_column": "flow",
        "series": "series.csv",
    }
    index |= {
        "transactions": {"waves": "customs.csv", "quantity": "kg"},
        "ratio": [{"name": "terms", "numerator": {"index": "out"}}],
    }
    reading = {"sample": "sample.csv", "files": {"transactions": {"period": "wave"}}}
    design = {"weight": "w", "strata": "stratum", "clusters": "company"}
    return write(
        folder,
        files,
        index | keys.pop("index", {}),
        input=reading,
        design=design,
        variance={"method": method},
        **keys,
    )
