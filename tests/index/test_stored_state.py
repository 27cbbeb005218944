"""An index that goes on from its stored state gives what it gives from the base."""

import hashlib
import random
from dataclasses import asdict, replace

import pytest
from index_survey import TREE, WEIGHTS, Survey, draw_items, walk_prices, wave

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.rules import sql_gate
from surveymill.core.stages import run_here
from surveymill.inputs.sources import FileInputs
from surveymill.spec import load_spec

NOW = 17
SETTINGS = {
    "usual": {},
    "short gaps": {"max_imputed": 2, "contributions": True},
    "jevons": {"formula": "jevons", "missing_prices": "parent", "reference": [wave(1), wave(2)]},
    "dutot": {"formula": "dutot", "missing_prices": "carry-forward", "max_imputed": 4},
    "carli": {"formula": "carli", "missing_prices": "omit"},
}


class InMemory:
    def __init__(self):
        self.arrays, self.inputs = None, None

    def digest(self, sources, settings):
        content = [path.read_bytes() for source in sources for path in self.inputs.evidence(source).values()]
        return hashlib.sha256(repr([content, settings]).encode()).hexdigest()

    def load(self):
        return self.arrays

    def save(self, arrays):
        self.arrays = arrays


@pytest.fixture(autouse=True)
def renewed_often(monkeypatch):
    monkeypatch.setattr("surveymill.index.stages.RENEWED_AFTER", 2)


def long_survey(seed, **index):
    """Gaps, late prices, replacements of each kind, entry and exit, and links, all at random times."""
    rng = random.Random(seed)
    first = draw_items(rng, range(20), crossing=True)
    second = [replace(item, value=rng.uniform(5, 50)) for item in first if int(item.company[1:]) % 7 != 3]
    second += draw_items(rng, range(20, 25), crossing=True)
    names = sorted({item.item for item in first + second})
    lasting = rng.sample(sorted({item.item for item in first} & {item.item for item in second}), 14)
    prices = walk_prices(rng, [*names, *(f"new-{name}" for name in lasting[:8])], NOW, gaps=0.3)
    link, newcomers = rng.randrange(3, 14), {item.item for item in second} - {item.item for item in first}
    for found in prices[:link]:
        for name in newcomers:
            found.pop(name, None)
    survey = Survey({0: first, link: second}, prices, design={"lonely_psu": "adjust"})
    survey.structures[rng.randrange(2, 14)] = dict(TREE), {cell: rng.uniform(5, 40) for cell in WEIGHTS}
    survey.index = {"changes": [1, 2], "revision_window": 2, "gate": {}, **index}
    for old in lasting[:8]:
        t, overlap = rng.randrange(2, NOW), rng.random() < 0.4
        survey.events.append((t, f"new-{old}", "replace", old, rng.choice([None, None, 1.2])))
        for at, found in enumerate(prices):
            if not (overlap and at in (t - 1, t)):
                found.pop(f"new-{old}" if at < t else old, None)
    survey.events += [(rng.randrange(1, NOW), name, "exit", None, None) for name in lasting[8:10]]
    if index.get("missing_prices") != "omit":
        survey.events += [(rng.randrange(1, NOW), name, "enter", None, None) for name in lasting[10:12]]
    for name in lasting[12:]:
        for arrival in rng.sample(range(3, NOW + 1), 4):
            survey.late.append((arrival, arrival - rng.randint(1, 2), name, rng.uniform(10, 90)))
    for t in rng.sample(range(1, NOW), 3):
        unpriced = {item.item for item in first + second if item.cell == "tea"}
        prices[t] = {name: price for name, price in prices[t].items() if name not in unpriced}
    return survey


def rows_of(path, t, states=None):
    """The rows of a release, and the cut that it went on from."""
    spec = load_spec(path)
    inputs = FileInputs(spec, path.parent)
    if states:
        states.inputs = inputs
    db, warnings = Database(), []
    (valid,) = pipeline.validate(db, spec, inputs, wave(t), sql_gate(db, warnings.append), states=states)
    rows = [asdict(row) for job in valid.aggregate() for row in run_here(job)]
    state = valid.quotes.prices.state
    return [*rows, valid.diagnostics().summary, {"warnings": warnings}], state and state.cut


def assert_as_from_the_base(path, t, states):
    (found, cut), (wanted, _) = rows_of(path, t, states), rows_of(path, t)
    for one, other in zip(found, wanted, strict=True):
        numbers = [key for key, value in other.items() if isinstance(value, float)]
        assert one == other | {key: pytest.approx(other[key], rel=1e-10, abs=1e-10) for key in numbers}
    return cut


@pytest.mark.parametrize("name", SETTINGS)
def test_each_release_is_as_from_the_base(tmp_path, name):
    path, states = long_survey(len(name), **SETTINGS[name]).write(tmp_path), InMemory()
    rows_of(path, 10, states)
    cuts = [assert_as_from_the_base(path, t, states) for t in (13, NOW)]
    assert any(cuts)


@pytest.mark.parametrize("change", ["price", "sample", "event", "late price", "formula", "nothing"])
def test_a_change_to_the_past_sets_the_state_aside(tmp_path, change):
    survey, states = long_survey(1), InMemory()
    rows_of(survey.write(tmp_path), 15, states)
    name = next(iter(survey.prices[3]))
    match change:
        case "price":
            survey.prices[3][name] *= 2
        case "sample":
            survey.samples[0][0] = replace(survey.samples[0][0], value=1000)
        case "event":
            survey.events.append((1, "i0-0", "exit", None, None))
        case "late price":
            survey.late.append((16, 3, name, 5.0))
        case "formula":
            survey.index["formula"] = "jevons"
    cut = assert_as_from_the_base(survey.write(tmp_path), 16, states)
    assert (cut is not None) == (change == "nothing")
