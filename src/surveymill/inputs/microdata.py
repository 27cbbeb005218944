"""A wave's rows as the estimators see them: the wave file, corrected, with the sample file's columns."""

from dataclasses import dataclass

from surveymill.core.columns import Table
from surveymill.core.database import Database
from surveymill.core.rules import Rule, as_rules
from surveymill.inputs.assembly import check_missing_columns
from surveymill.inputs.corrections import apply_corrections
from surveymill.inputs.keys import join_faults, joined, row_faults, row_label
from surveymill.inputs.sources import Inputs, Source, wave_source
from surveymill.spec import Spec


@dataclass(frozen=True)
class Microdata:
    table: Table
    row_label: str  # SQL for the words that name a row in a message, such as: unit "u3"
    rules: list[Rule]  # on the keys and on the join, to be met before any other
    corrections: int = 0  # the number of values that were corrected


def microdata_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    sample = [Source("sample", spec.input.sample, wave)] if spec.input.sample else []
    return [wave_source(spec, wave), *sample, *correction_sources(spec, inputs, wave)]


def correction_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """The wave's file of corrections. Where each wave has its own, a wave may have none."""
    source = Source("corrections", spec.input.corrections or "", wave)
    return [source] if source.path and ("{wave}" not in source.path or inputs.exists(source)) else []


def corrected(db: Database, spec: Spec, inputs: Inputs, wave: str, table: Table) -> tuple[Table, int]:
    """A wave's table with its corrections applied, and their number."""
    sources = correction_sources(spec, inputs, wave)
    return apply_corrections(db, spec, wave, table, inputs.table(db, sources[0])) if sources else (table, 0)


def open_microdata(db: Database, spec: Spec, inputs: Inputs, wave: str) -> Microdata:
    table = inputs.table(db, wave_source(spec, wave))
    faults = list(row_faults(table, spec.input.id, "wave"))
    if spec.input.sample and spec.input.id:
        sample = inputs.table(db, Source("sample", spec.input.sample, wave))
        faults += [
            *row_faults(sample, spec.input.id, "sample"),
            *join_faults(db, table, sample, spec.input.id),
        ]
        table = joined(db, table, sample, spec.input.id)
    check_missing_columns(table, spec.input, "input.missing")
    table, corrections = corrected(db, spec, inputs, wave, table)
    return Microdata(table, row_label(table, spec.input.id), as_rules(db, faults), corrections)
