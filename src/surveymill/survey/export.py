"""What leaves a survey besides its figures: row weights, replicate weights and covariances."""

from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from surveymill.core.arrays import Floats, blocks
from surveymill.core.database import Database
from surveymill.core.errors import InputError, did_you_mean, quoted
from surveymill.core.results import Row
from surveymill.core.rules import sql_gate
from surveymill.inputs.sources import Inputs
from surveymill.sampling.replicates import Replicates
from surveymill.spec import REPLICATE_METHODS, Estimate, Spec, Variance
from surveymill.survey import stages
from surveymill.survey.replicates import replicates_of
from surveymill.survey.statistics.catalogue import statistic_of
from surveymill.survey.wave import WeightedWave

_MOST_REPLICATE_COLUMNS = 10_000


def weighted_wave(spec: Spec, inputs: Inputs, name: str, warn: Callable[[str], None]) -> WeightedWave:
    if not spec.estimate:
        raise InputError("The spec has no [[estimate]], so it has no survey weights to show.")
    # A count of rows stands in for the estimates, so that the wave is set up for the method of [variance].
    variance = spec.variance or Variance()
    variance = variance if variance.is_general else Variance(fpc=variance.fpc)
    count = Estimate(name="count", statistic="expression", expression="count()", variance=variance)
    return _weighted(spec, count, inputs, name, warn, may_stream=False).waves[0]


def covariance_of(
    spec: Spec, inputs: Inputs, wave: str, name: str, warn: Callable[[str], None]
) -> tuple[list[Row], Floats]:
    known = {one.name: one for one in spec.estimate}
    if name not in known:
        raise InputError(
            f"The spec has no estimate {quoted(name)}.{did_you_mean(name, known) or ' Give the name of one.'}"
        )
    if statistic_of(known[name]).is_test or not spec.variance_of(known[name]).is_general:
        raise InputError(
            f"The estimate {quoted(name)} is a test, or its variance method gives no covariances."
        )
    levels = known[name].model_copy(update={"margins": False, "compare": None, "changes": [], "averages": []})
    weighted = _weighted(spec, levels, inputs, wave, warn)
    with closing(weighted.db):
        return weighted.covariance()


def _weighted(
    spec: Spec,
    estimate: Estimate,
    inputs: Inputs,
    wave: str,
    warn: Callable[[str], None],
    may_stream: bool = True,
) -> stages.WeightedSurvey:
    (alone,) = stages.by_weight(spec.model_copy(update={"estimate": [estimate]}))
    db = Database()
    gate = sql_gate(db, warn)
    return (
        stages.validate(db, alone, inputs, wave, gate, with_open_waves=False, may_stream=may_stream)
        .impute(gate)
        .weight(gate)
    )


def write_weights(wave: WeightedWave, path: Path, with_replicates: bool) -> str:
    """Write a CSV or Parquet file, and return a sentence on what it holds."""
    writers = {".csv": pyarrow.csv.CSVWriter, ".parquet": pyarrow.parquet.ParquetWriter}
    if path.suffix.lower() not in writers:
        raise InputError(f"Cannot tell which format to write {path} in. End its name with .csv or .parquet.")
    replicates = _replicates(wave) if with_replicates else None
    tables = _tables(wave, replicates)
    first = next(tables)
    try:
        with writers[path.suffix.lower()](str(path), first.schema) as writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
        if replicates is None:
            return f"Wrote {path}."
        scales = path.with_name(f"{path.stem}-scales.csv")
        pyarrow.csv.write_csv(
            pyarrow.table({"column": _names(replicates), "scale": replicates.scale}), scales
        )
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error}. Check its folder, and the free space.") from None
    return f"Wrote {path} and {scales}. A variance is the sum of scale × (replicate - full sample)²."


def weights_table(wave: WeightedWave, with_replicates: bool) -> tuple[pyarrow.Table, dict[str, float]]:
    """The same as one table, with each replicate's scale."""
    replicates = _replicates(wave) if with_replicates else None
    scales = dict(zip(_names(replicates), replicates.scale.tolist(), strict=True)) if replicates else {}
    return pyarrow.concat_tables(_tables(wave, replicates)), scales


def _replicates(wave: WeightedWave) -> Replicates:
    variance = wave.spec.variance or Variance()
    if not variance.facts.replicates:
        raise InputError(
            f'The variance method "{variance.method}" has no replicate weights. '
            f"Set variance.method to one of: {', '.join(REPLICATE_METHODS)}."
        )
    replicates = replicates_of(wave, variance)
    if not 0 < len(replicates.scale) <= _MOST_REPLICATE_COLUMNS:
        raise InputError(
            f"The design has {len(replicates.scale):,} replicates, and an export takes from 1 to "
            f'{_MOST_REPLICATE_COLUMNS:,}. For many PSUs, set variance.method to "group-jackknife".'
        )
    return replicates


def _names(replicates: Replicates) -> list[str]:
    return [f"replicate_{number + 1}" for number in range(len(replicates.scale))]


def _tables(wave: WeightedWave, replicates: Replicates | None) -> Iterator[pyarrow.Table]:
    rows = wave.db.connection.sql(wave.unit_weights("_unit", "_cell")).to_arrow_table()
    unit, cell, d = (rows[name].to_numpy() for name in ("_unit", "_cell", "design_weight"))
    rows = rows.drop_columns(["_unit", "_cell"])
    if replicates is None:
        yield rows
        return
    multipliers = replicates.multipliers(np.arange(len(replicates.scale)))
    factors = _factors(wave, replicates, multipliers)
    for block in blocks(len(unit), len(replicates.scale)):
        weights = d[block, None] * multipliers[unit[block]] * (1 if factors is None else factors[cell[block]])
        part = rows[block]
        yield pyarrow.table([*part.columns, *weights.T], names=[*part.column_names, *_names(replicates)])


def _factors(wave: WeightedWave, replicates: Replicates, multipliers: Floats) -> Floats | None:
    if not (weighting := wave.weights.weighting):
        return None

    def of_block(block: slice) -> Floats:
        return weighting.replicate_factors(
            multipliers[:, block], lambda at: replicates.describe(block.start + at)
        )

    return np.hstack([of_block(block) for block in blocks(len(replicates.scale), len(weighting.factor))])
