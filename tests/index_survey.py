"""A small price survey that a test can change, write to files and estimate."""

import csv
import json
import random
from dataclasses import dataclass, field, replace

from pyarrow import Table, parquet

from surveymill import pipeline
from surveymill.core import periods
from surveymill.core.database import Database
from surveymill.core.rules import sql_gate
from surveymill.core.stages import Scope, run_here
from surveymill.inputs.sources import FileInputs
from surveymill.spec import load_spec

TREE = {"all": None, "food": "all", "goods": "all", "tea": "food", "rice": "food", "oil": "all"}
TREE |= {"cars": "goods", "toys": "goods"}
WEIGHTS = {"tea": 10, "rice": 25, "oil": 30, "cars": 20, "toys": 15}


def wave(t):
    return periods.shift("2024-12", t, "monthly")


@dataclass(frozen=True)
class Item:
    item: str
    cell: str
    stratum: str
    company: str
    value: float
    p_company: float
    p_item: float

    @property
    def weight(self):
        return self.value / self.p_company / self.p_item


@dataclass
class Survey:
    samples: dict  # by link: a list of Items
    prices: list  # by t: {item: price}
    structures: dict = field(default_factory=lambda: {0: (dict(TREE), dict(WEIGHTS))})
    late: list = field(default_factory=list)  # (arrival, t, item, price)
    events: list = field(default_factory=list)  # (t, item, event, replaces, quality_ratio)
    index: dict = field(default_factory=dict)
    variance: dict = field(default_factory=dict)
    design: dict = field(default_factory=dict)
    suffix: str = "parquet"  # of the price files, which are quicker to read than text

    @property
    def now(self):
        return len(self.prices) - 1

    def write(self, folder):
        for name, versions in (("sample", self.samples), ("structure", self.structures)):
            for t, version in versions.items():
                path = folder / (f"{name}-{wave(t)}.csv" if len(versions) > 1 else f"{name}.csv")
                if name == "sample":
                    write_csv(path, vars(version[0]), [vars(item).values() for item in version])
                else:
                    nodes = [(code, parent, version[1].get(code)) for code, parent in version[0].items()]
                    write_csv(path, ["code", "parent", "weight"], nodes)
        for t, prices in enumerate(self.prices):
            late = [(item, price, wave(of)) for arrival, of, item, price in self.late if arrival == t]
            header = ["item", "price", "of_wave"] if late else ["item", "price"]
            own = [(*row, None)[: len(header)] for row in prices.items()]
            write = write_csv if self.suffix == "csv" else write_parquet
            write(folder / f"{wave(t)}.{self.suffix}", header, own + late)
        events = [(wave(t), *rest) for t, *rest in self.events]
        write_csv(folder / "events.csv", ["wave", "item", "event", "replaces", "quality_ratio"], events)
        return write_toml(folder / "survey.toml", self.spec())

    def spec(self):
        links = sorted({*self.samples, *self.structures} - {0})
        index = {"name": "prices", "price": "price", "value": "value", "cell": "cell", "base": wave(0)}
        index |= {"structure": "structure-{wave}.csv" if len(self.structures) > 1 else "structure.csv"}
        index |= {"changes": [1, 5], "links": [wave(t) for t in links], "gate": {"outliers": "ignore"}}
        index |= {"price_wave": "of_wave"} if self.late else {}
        index |= {"events": "events.csv"} if self.events else {}
        sample = "sample-{wave}.csv" if len(self.samples) > 1 else "sample.csv"
        design = {
            "strata": "stratum",
            "clusters": ["company", "item"],
            "probability": ["p_company", "p_item"],
        }
        return {
            "survey": {"name": "test", "frequency": "monthly"},
            "input": {"waves": "{wave}." + self.suffix, "id": "item", "sample": sample},
            "design": design | self.design,
            "variance": self.variance,
            "index": index | self.index,
        }

    def estimate(self, folder, t=None, **options):
        return estimate(self.write(folder), self.now if t is None else t, **options)


def write_csv(path, header, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])


def write_parquet(path, header, rows):
    parquet.write_table(Table.from_pylist([dict(zip(header, row, strict=True)) for row in rows]), path)


def write_toml(path, tables):
    def text(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {text(one)}" for key, one in value.items()) + "}"
        return f"[{', '.join(map(text, value))}]" if isinstance(value, list) else json.dumps(value)

    path.write_text("".join(f"{name} = {text(table)}\n" for name, table in tables.items()))
    return path


def open_estimation(path, t, with_open_waves=False, warn=lambda _warning: None):
    spec = load_spec(path)
    db, inputs = Database(), FileInputs(spec, path.parent)
    (valid,) = pipeline.validate(db, spec, inputs, wave(t), sql_gate(db, warn), Scope(with_open_waves))
    return valid.weight(sql_gate(db, warn))


def estimate(path, t, warnings=None, with_open_waves=False):
    """The rows by node and measure; by wave too, if there are several."""
    estimation = open_estimation(path, t, with_open_waves, ([] if warnings is None else warnings).append)
    rows = [row for job in estimation.aggregate() for row in run_here(job)]
    keys = [(row.codes[0][1], row.measure, *[row.wave] * with_open_waves) for row in rows]
    return {key: row for key, row in zip(keys, rows, strict=True) if row.name == "prices"}


def draw_items(rng, companies, crossing):
    """With `crossing`, companies have items in several cells; else each cell is a stratum."""
    items = []
    for company in companies:
        cells = list(WEIGHTS)
        p_company, p_item = 1 if company in (0, 6) else rng.uniform(0.1, 0.8), rng.choice([0.25, 0.5])
        for k in range(4 if p_company == 1 else 2):
            cell = cells[(company + k * crossing * (1 + company % 2)) % len(cells)]
            stratum = f"s{company % 3}" if crossing else cell
            items.append(
                Item(f"i{company}-{k}", cell, stratum, f"c{company}", rng.uniform(5, 50), p_company, p_item)
            )
    return items


def walk_prices(rng, names, now, gaps):
    prices = [{} for _ in range(now + 1)]
    for name in names:
        price = rng.uniform(10, 90)
        for t in range(now + 1):
            if t == 0 or rng.random() >= gaps:
                prices[t][name] = price
            price *= rng.lognormvariate(0.01, 0.08)
    return prices


def plain_survey(seed=1, gaps=0.0, crossing=False, now=6):
    rng = random.Random(seed)
    items = draw_items(rng, range(20), crossing)
    return Survey({0: items}, walk_prices(rng, [item.item for item in items], now, gaps))


def eventful_survey(seed=1, crossing=True, rotates=True):
    """Eight waves with gaps, unpriced cells, late prices, replacements, entry, exit and two links."""
    rng = random.Random(seed)
    first = draw_items(rng, range(20), crossing)
    kept = [
        replace(item, value=rng.uniform(5, 50)) for item in first if int(item.company[1:]) not in range(7, 12)
    ]
    second = kept + draw_items(rng, range(20, 26), crossing)
    models = ["direct", "adjusted", "bridged", "again", "overlap", "earlier"]
    prices = walk_prices(rng, sorted({*(item.item for item in first + second), *models}), 7, gaps=0.25)
    survey = Survey({0: first, 4: second} if rotates else {0: first}, prices)
    survey.structures[3] = dict(TREE), {cell: rng.uniform(5, 40) for cell in WEIGHTS}
    survey.events = [
        (2, "direct", "replace", "i1-0", 1),
        (5, "adjusted", "replace", "i2-0", 1.3),
        (2, "bridged", "replace", "i3-0", None),
        (6, "again", "replace", "bridged", None),
        (3, "overlap", "replace", "i4-0", None),
        (6, "earlier", "replace", "i5-0", None),
        (2, "i12-0", "enter", None, None),
        (6, "i13-1", "exit", None, None),
    ]
    for t, name, _, old, _ in survey.events[:6]:
        for at, found in enumerate(prices):
            found.pop(name if at < t else old, None)
    prices[3] |= {"overlap": 40.0, "i4-0": 31.0}
    prices[5] |= {"earlier": 22.0, "i5-0": 27.0}
    prices[0].pop("i12-0")

    cell_of = {item.item: item.cell for item in first + second}
    for _, name, _, old, _ in survey.events[:6]:
        cell_of[name] = cell_of[old]
    for t, cells in ((1, ["tea"]), (6, ["cars", "toys"])):
        prices[t] = {name: price for name, price in prices[t].items() if cell_of[name] not in cells}
    for t, found in enumerate(prices):
        if t < 4 or not rotates:
            prices[t] = {
                name: price
                for name, price in found.items()
                if name not in {i.item for i in second[len(kept) :]}
            }

    survey.late = [(3, 2, "i14-0", 55.0), (4, 2, "i14-0", 57.0), (7, 5, "i15-1", 33.0), (7, 1, "i16-0", 61.0)]
    survey.late.append((7, 2, "i17-0", 99.0))
    for t in (2, 3, 4):
        prices[t].pop("i16-0", None)
    prices[3]["i17-0"] = 48.0
    return survey
