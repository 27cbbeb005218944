"""The populations of a study: the user's file, or simulated ones."""

from contextlib import closing
from pathlib import Path

import numpy as np

from surveymill.core.database import Database, literal, query
from surveymill.core.errors import InputError
from surveymill.core.rules import ColumnRules, enforce
from surveymill.index.population import Industry, pseudo_population
from surveymill.inputs.conditions import condition
from surveymill.inputs.files import read_files
from surveymill.spec import Input
from surveymill.spec.input import FilesByRole
from surveymill.study.spec import NormalModel, PopulationSpec, PriceModel
from surveymill.study.tables import MemoryTable

MAX_POPULATIONS = 100
_PRICED_MONTHS = (0, 12, 24)


def populations(spec: PopulationSpec, folder: Path, seed: int) -> dict[str, MemoryTable]:
    """By name, which is empty for a file that is one population."""
    if path := spec.file or spec.moments:
        return _read(spec, folder, path)
    models: list[NormalModel | PriceModel] = [*spec.normal, *spec.prices]
    found = {}
    for place, model in enumerate(models):
        rng = np.random.default_rng([seed, place])
        columns = _normal(model, rng) if isinstance(model, NormalModel) else _prices(model, rng)
        found[model.name] = MemoryTable("the simulated population").plus(columns)
    return found


def _read(spec: PopulationSpec, folder: Path, path: str) -> dict[str, MemoryTable]:
    with closing(Database()) as db:
        options = Input(files=FilesByRole(population=spec))
        table = read_files(
            db, {path: folder / path.replace("\\", "/")}, path, options, "population", folder.joinpath
        )
        kept = condition(db, table, spec.where, "population.where") if spec.where else "true"
        code = "''"
        if spec.by:
            column = table.column(spec.by, "population.by")
            enforce(db, [ColumnRules(table).complete(column, "population", f"coalesce({kept}, false)")])
            code = column.code()
        names = db.rows(query("study/populations", code=code, units=table.relation, kept=kept))
        if not names:
            raise InputError(f"{path} has no rows to study. Check it, and population.where.")
        if len(names) > MAX_POPULATIONS:
            raise InputError(
                f"population.by parts {path} into {len(names):,} populations; the limit is {MAX_POPULATIONS}."
            )
        return {
            name: MemoryTable.of(db, table, f"({kept}) and {code} = {literal(name)}") for (name,) in names
        }


def _normal(model: NormalModel, rng: np.random.Generator) -> dict[str, np.ndarray]:
    own, common = np.sqrt(model.variance) * rng.standard_normal((2, model.size))
    y = model.mean_y + np.sqrt(1 - model.correlation**2) * own + model.correlation * common
    return {"y": y, "x": model.mean_x + common}


def _prices(model: PriceModel, rng: np.random.Generator) -> dict[str, np.ndarray]:
    items = pseudo_population(Industry(**model.model_dump(exclude={"name"})), _PRICED_MONTHS[-1], rng)
    prices = {f"price_{month}": items.prices[month] for month in _PRICED_MONTHS}
    return {"company": items.company, "value": items.value, **prices}
