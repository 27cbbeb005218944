"""Take a small survey or index through the publication steps, with no flow and no store."""

import datetime
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.rules import evaluate, sql_gate
from surveymill.inputs.sources import FileInputs, Given
from surveymill.publication.checks import release_rules
from surveymill.publication.disclosure.review import Review
from surveymill.publication.protect import Past, ReleaseTables, protect
from surveymill.publication.release import Release
from surveymill.publication.revisions import compare
from surveymill.spec import Spec
from surveymill.spec.loading import parse


@dataclass
class Published:
    spec: Spec
    wave: str
    rows: list
    review: Review
    earlier: list
    public: list

    def row(self, name, domain="", term="", measure="level", wave=None):
        wanted = (wave or self.wave, name, domain, term, measure)
        (row,) = (r for r in self.public if (r.wave, r.name, r.domain, r.term, r.measure) == wanted)
        return row

    def withheld(self, name, measure="level"):
        rows = (r for r in self.public if (r.wave, r.name, r.measure) == (self.wave, name, measure))
        return {
            " ".join(filter(None, [*(c for _, c in r.codes), r.term])) for r in rows if r.estimate is None
        }

    def findings(self):
        db = Database()
        tables = ReleaseTables(self.rows, self.public, self.earlier, self.review)
        rules = release_rules(db, self.spec, tables, pipeline.describe(self.spec))
        return {found.rule.name: found for found in evaluate(db, rules)}

    def release(self, **fields):
        time = datetime.datetime(2026, 3, 2, 9, 30, tzinfo=datetime.UTC)
        revisions = compare(self.earlier, self.public)
        fields = {"vintage": 1, "reason": None, "earlier": self.earlier, "revisions": revisions} | fields
        return Release(
            self.spec,
            pipeline.describe(self.spec),
            self.wave,
            time=time,
            rows=self.public,
            trees=self.review.trees,
            **fields,
        )


def publish(content, folder, wave, earlier=(), frames=None):
    spec = parse(Spec, content, "The spec")
    db = Database()
    weighted, rows = pipeline.compute(
        db, spec, FileInputs(spec, folder, Given(frames or {})), wave, sql_gate(db)
    )
    tables = protect(spec, rows, weighted, Past(bearing_on=lambda _rows: list(earlier)))
    return Published(spec, wave, tables.rows, tables.review, tables.earlier, tables.public)


def survey(waves, estimates, rules, earlier=(), wave=None, **heading):
    """Publish frames of a simple weighted sample: one frame, or frames by wave."""
    waves = waves if isinstance(waves, dict) else {"2025": waves}
    content = {
        "survey": {"name": "trade", **heading},
        "input": {"id": "id"},
        "design": {"weight": "w"},
        "estimate": estimates,
    } | ({} if rules is None else {"publication": rules})
    frames = {("wave", name): frame for name, frame in waves.items()}
    return publish(content, Path(), wave or max(waves), earlier, frames)


def total(name, by=(), variable="y", **keys):
    return {"name": name, "statistic": "total", "variable": variable, "by": list(by)} | keys


def firms(**values_by_region):
    """A firm for each value, with weight 2."""
    pairs = [(region, value) for region, values in values_by_region.items() for value in values]
    frame = pd.DataFrame(pairs, columns=["region", "y"])
    return frame.assign(id=frame.index.map("f{}".format), w=2.0, y=frame.y.astype(float))


def random_firms(rng, count):
    """Simulated firms, spread unevenly, so that some cells are thin and some dominated."""
    district = np.append(rng.choice([0, 1, 2, 3, 5], count - 1, p=rng.dirichlet(np.full(5, 3.0))), 4)
    return pd.DataFrame(
        {
            "id": [f"f{n}" for n in range(count)],
            "district": [f"d{d}" for d in district],
            "region": [f"r{d // 2}" for d in district],
            "size": rng.choice(["small", "medium", "large"], count, p=[0.6, 0.3, 0.1]),
            "kind": rng.choice(["a", "b", "c"], count, p=[0.5, 0.4, 0.1]),
            "w": rng.uniform(1, 5, count),
            "y": rng.lognormal(4, 1, count),
            "x": rng.lognormal(2, 0.5, count),
            "one": 1.0,
        }
    )


def in_span(known, vectors):
    """Whether each vector is a linear combination of the rows of `known`."""
    known, vectors = (
        np.array(m) / np.linalg.norm(m, axis=1, keepdims=True).clip(1e-12) for m in (known, vectors)
    )
    _, singular, directions = np.linalg.svd(known, full_matrices=False)
    basis = directions[singular > 1e-9]
    return np.linalg.norm(vectors - vectors @ basis.T @ basis, axis=1) < 1e-7


AWKWARD = ["01", "-9", "=1+1", "<b>bold</b>", "_T", 'a "long", ' + "long" * 30, "Åland; x=y"]


def awkward_survey():
    """The second vintage of a second wave, with labels that try every output, and two withheld regions."""
    regions = {label: np.linspace(1e7, 2e7, 12) + 1234.5 * place for place, label in enumerate(AWKWARD)}
    frame = firms(
        **regions | {"_T": regions["_T"][:6]},
        thin=[7654321.5, 345.25],
        cover=[1234567.5, 2345678.5, 3456789.5],
    )
    frame["measure"] = np.resize(["m", "n"], len(frame))
    estimates = [
        total("sales", ["region"], changes=[1], label="<b>Sales</b>", unit="=euro"),
        total("all", changes=[1]),
        total("by measure", ["measure"]),
        {"name": "shares", "statistic": "proportion", "variable": "region"},
    ]
    rules = {"min_companies": 3, "caution_cv_pct": 30, "publisher": "=Office"}
    waves = {"2024": frame.assign(y=frame.y * 0.9), "2025": frame.assign(y=frame.y * 0.99)}
    earlier = survey(waves, estimates, rules, wave="2024").public
    earlier += survey(waves, estimates, rules, earlier).public
    return survey(waves | {"2025": frame}, estimates, rules, earlier, title="<b>Trade</b>")


PRODUCTS = {"all": None, "food": "all", "fuel": "all", "bread": "food", "milk": "food", "eggs": "food"}
PRODUCTS |= {"oil": "fuel", "gas": "fuel", "coal": "fuel"}
USES = {"any": None, "home": "any", "work": "any", "bread": "home", "oil": "home", "coal": "home"}
USES |= {"milk": "work", "eggs": "work", "gas": "work"}
CELL_WEIGHTS = {"bread": 30, "milk": 12, "eggs": 7, "oil": 25, "gas": 20, "coal": 6}
MONTHS = ["2025-01", "2025-02", "2025-03", "2025-04"]


def monthly_releases(folder, months=MONTHS[2:]):
    """Simulated prices under two classifications. One cell has too few companies, another in March only."""
    rng = np.random.default_rng(0)
    thin, lapsed = rng.choice(list(CELL_WEIGHTS), 2, replace=False)
    cells = [cell for cell in CELL_WEIGHTS for _ in range(2 if cell == thin else 4)]
    items = pd.DataFrame(
        {"item": range(len(cells)), "cell": cells, "w": 3.0, "value": rng.uniform(5, 9, len(cells))}
    )
    items.to_csv(folder / "sample.csv", index=False)
    prices = rng.lognormal(0.01, 0.02, (len(MONTHS), len(items))).cumprod(axis=0)
    for month, its_prices in zip(MONTHS, prices, strict=True):
        gone = items.index[items.cell == lapsed][:2] if month == "2025-03" else []
        items[["item"]].assign(price=its_prices).drop(gone).to_csv(folder / f"{month}.csv", index=False)
    for name, parents in (("products", PRODUCTS), ("uses", USES)):
        nodes = [(code, parent, CELL_WEIGHTS.get(code)) for code, parent in parents.items()]
        pd.DataFrame(nodes, columns=["code", "parent", "weight"]).to_csv(folder / f"{name}.csv", index=False)
    index = {
        "name": "products",
        "price": "price",
        "value": "value",
        "cell": "cell",
        "structure": "products.csv",
    }
    index |= {"base": MONTHS[0], "changes": [1], "revision_window": 1}
    content = {
        "survey": {"name": "prices", "frequency": "monthly"},
        "input": {"waves": "{wave}.csv", "id": "item", "sample": "sample.csv"},
        "design": {"weight": "w", "strata": "cell"},
        "index": index | {"classification": [{"name": "uses", "structure": "uses.csv"}]},
        "publication": {"min_companies": 3},
    }
    releases, latest = [], {}
    for month in months:
        releases.append(publish(content, folder, month, list(latest.values())))
        latest |= {row.key: row for row in releases[-1].public}
    return releases
