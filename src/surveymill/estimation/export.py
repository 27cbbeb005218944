"""Write out row weights. This is the one place where a replicate becomes a column of weights."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.csv
import pyarrow.parquet

from surveymill.arrays import Floats, blocks
from surveymill.checks.rules import enforce_and_warn
from surveymill.database import Database
from surveymill.errors import InputError
from surveymill.estimation.wave import Wave
from surveymill.inputs import Inputs
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import REPLICATE_METHODS, Variance
from surveymill.variance.replicates import Replicates
from surveymill.weighting.diagnostics import weight_rules

_MOST_REPLICATE_COLUMNS = 10_000


def weighted_wave(spec: Spec, inputs: Inputs, name: str, warn: Callable[[str], None]) -> Wave:
    if not spec.estimate:
        raise InputError("The spec has no [[estimate]], so it has no survey weights to show.")
    # A count of rows stands in for the estimates, so that the wave is set up for the method of [variance].
    count = Estimate(name="count", statistic="expression", expression="count()")
    wave = Wave(Database(), spec, inputs, name, [count], matched=False)
    enforce_and_warn(wave.db, wave.rules(), warn)
    enforce_and_warn(wave.db, [weight_rules(wave.weights, spec.calibration, wave.table.label)], warn)
    return wave


def write_weights(wave: Wave, path: Path, with_replicates: bool) -> str:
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


def _replicates(wave: Wave) -> Replicates:
    variance = wave.spec.variance or Variance()
    if variance.method not in REPLICATE_METHODS:
        raise InputError(
            f'The variance method "{variance.method}" has no replicate weights. '
            f"Set variance.method to one of: {', '.join(REPLICATE_METHODS)}."
        )
    replicates = wave.replicates(variance)
    if not 0 < len(replicates.scale) <= _MOST_REPLICATE_COLUMNS:
        raise InputError(
            f"The design has {len(replicates.scale):,} replicates, and an export takes from 1 to "
            f'{_MOST_REPLICATE_COLUMNS:,}. For many PSUs, set variance.method to "group-jackknife".'
        )
    return replicates


def _names(replicates: Replicates) -> list[str]:
    return [f"replicate_{number + 1}" for number in range(len(replicates.scale))]


def _tables(wave: Wave, replicates: Replicates | None) -> Iterator[pyarrow.Table]:
    rows = wave.db.connection.sql(wave.unit_weights()).to_arrow_table()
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


def _factors(wave: Wave, replicates: Replicates, multipliers: Floats) -> Floats | None:
    if not (weighting := wave.weights.weighting):
        return None

    def of_block(block: slice) -> Floats:
        return weighting.replicate_factors(
            multipliers[:, block], lambda at: replicates.describe(block.start + at)
        )

    return np.hstack([of_block(block) for block in blocks(len(replicates.scale), len(weighting.factor))])
