"""A wave's rows as the estimators see them: the wave file, corrected, with the sample file's columns."""

from dataclasses import dataclass

from surveymill.checks.rules import Rule
from surveymill.database import Database, identifier
from surveymill.inputs import Inputs, Source, wave_source
from surveymill.reading import ROW, Table
from surveymill.spec import Spec


@dataclass(frozen=True)
class Microdata:
    table: Table
    row_label: str  # SQL for the words that name a row in a message, such as: unit "u3"
    rules: list[Rule]  # on the keys and on the join, to be met before any other


def microdata_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    sources = [wave_source(spec, wave)]
    if spec.input.sample:
        sources.append(Source("sample", spec.input.sample, wave))
    return sources


def open_microdata(db: Database, spec: Spec, inputs: Inputs, wave: str) -> Microdata:
    table = inputs.table(db, wave_source(spec, wave))
    if spec.input.sample and spec.input.id:
        sample = inputs.table(db, Source("sample", spec.input.sample, wave))
        extra = {n: c for n, c in sample.columns.items() if n not in table.columns}
        key = identifier(spec.input.id)
        listed = ", ".join(f"s.{identifier(n)}" for n in extra)
        select = f"select w.*, {listed} from {table.relation} w left join {sample.relation} s using ({key})"
        table = Table(db.view("joined", select), table.label, table.columns | extra)
    return Microdata(table, f"'row ' || {ROW}", [])
