"""A wave's rows as the estimators see them: the wave file, corrected, with the sample file's columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from surveymill.core.columns import ROW, Column, Table, with_aliases
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import quoted
from surveymill.core.rules import Fault, Rule, as_rules
from surveymill.inputs.assembly import check_missing_columns
from surveymill.inputs.codes import other_spellings
from surveymill.inputs.conditions import columns_in
from surveymill.inputs.corrections import apply_corrections
from surveymill.inputs.derive import with_derived
from surveymill.inputs.query import queried, query_sources
from surveymill.inputs.sources import Inputs, Source, wave_source
from surveymill.spec import Spec


@dataclass(frozen=True)
class Microdata:
    table: Table
    row_label: str  # SQL for the words that name a row in a message, such as: unit "u3"
    rules: list[Rule]  # on the keys and on the join, to be met before any other
    corrections: int  # the number of values that were corrected
    reported: frozenset[str]  # the columns that the wave's own file has
    absent: Table | None  # the rows of the sample file that the wave lacks, unless they are to be imputed
    absent_count: int

    @property
    def left_out(self) -> int:
        return self.absent_count if self.absent else 0


def microdata_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    sample = [Source("sample", spec.input.sample, wave)] if spec.input.sample else []
    return [
        wave_source(spec, wave),
        *query_sources(spec, wave),
        *sample,
        *correction_sources(spec, inputs, wave),
    ]


def correction_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """The wave's file of corrections. Where each wave has its own, a wave may have none."""
    source = Source("corrections", spec.input.corrections or "", wave)
    return [source] if source.path and ("{wave}" not in source.path or inputs.exists(source)) else []


def corrected(db: Database, spec: Spec, inputs: Inputs, wave: str, table: Table) -> tuple[Table, int]:
    """A wave's table with its corrections applied, and their number."""
    sources = correction_sources(spec, inputs, wave)
    return apply_corrections(db, spec, wave, table, inputs.table(db, sources[0])) if sources else (table, 0)


def open_microdata(db: Database, spec: Spec, inputs: Inputs, wave: str) -> Microdata:
    table = queried(db, spec, inputs, wave) if spec.input.query else inputs.table(db, wave_source(spec, wave))
    # A derived id is needed before the sample file and the corrections.
    definitions = list(spec.derive.items())
    early = list(spec.derive).index(spec.input.id) + 1 if spec.input.id in spec.derive else 0
    table = with_derived(db, table, dict(definitions[:early]))
    faults, reported = list(row_faults(table, spec.input.id, "wave")), frozenset(table.columns)
    absent = None
    if spec.input.sample and spec.input.id:
        sample = inputs.table(db, Source("sample", spec.input.sample, wave))
        unit = sample.column(spec.input.id, "input.id").code()
        lacking = sample.filtered(db, f"{unit} in (from {_only_in(sample, table, spec.input.id)})")
        absent = replace(sample, relation=db.table("absent", select(lacking.relation)))
        faults += [
            *row_faults(sample, spec.input.id, "sample"),
            *join_faults(db, spec, table, sample, absent),
        ]
        table = joined(db, table, sample, spec.input.id)
    if not spec.input.query:
        check_missing_columns(table, spec.input, "input.missing")
    if absent and spec.impute:
        table = _with_absent_units(db, table, absent)
    table, corrections = corrected(db, spec, inputs, wave, table)
    table = with_derived(db, table, dict(definitions[early:]))
    for name, text in spec.derive.items():
        reported |= {name} if reported & columns_in(db, table, text) else set()
    label, count = row_label(table, spec.input.id), db.count(absent.relation) if absent else 0
    return Microdata(
        table, label, as_rules(db, faults), corrections, reported, None if spec.impute else absent, count
    )


_ROW = f"'row ' || {ROW}"


def _with_absent_units(db: Database, table: Table, absent: Table) -> Table:
    """Each follows the wave's own rows, with what the sample file says of it and nothing else."""

    def value(column: Column) -> str:
        known = absent.find(column.name)
        if known and (known.type, known.decimal) == (column.type, column.decimal):
            return known.stored
        return f"try_cast({known.as_text() if known else 'null'} as {column.type})"

    columns, last = table.columns.values(), db.row(select(table.relation, f"coalesce(max({ROW}), 0)"))[0]
    returned = select(table.relation, *(column.stored for column in columns), ROW)
    added = select(absent.relation, *map(value, columns), f"{last} + {ROW}")
    return replace(table, relation=db.view("sampled", f"{returned} union all {added}"))


def _keys(wave: Table, sample: Table, id_name: str) -> tuple[str, str]:
    """The cheapest expressions that match ids as their codes would."""
    ours, theirs = wave.column(id_name, "input.id"), sample.column(id_name, "input.id")
    return (ours.key(), theirs.key()) if ours.type == theirs.type else (ours.code(), theirs.code())


def joined(db: Database, wave: Table, sample: Table, id_name: str) -> Table:
    """The wave's rows, with the columns that only the sample file has."""
    extra = [column for name, column in sample.columns.items() if not wave.find(name)]
    columns = with_aliases([*wave.columns.values(), *extra])
    added = columns[len(wave.columns) :]
    wave_key, sample_key = _keys(wave, sample, id_name)
    values = [f"{old.stored} as {new.stored}" for old, new in zip(extra, added, strict=True)]
    sql = query(
        "inputs/joined",
        wave=wave.relation,
        wave_key=wave_key,
        sample=sample.relation,
        sample_values=", ".join([f"{sample_key} as _key", *values]),
        values=", ".join(column.stored for column in columns),
    )
    return replace(wave, relation=db.view("joined", sql), columns={c.name: c for c in columns})


def row_label(table: Table, id_name: str | None) -> str:
    """SQL for the words that name a row in a message."""
    if not id_name:
        return _ROW
    column = table.column(id_name, "input.id")
    return f"coalesce({literal(column.name + ' ')} || {_in_quotes(column.code())}, {_ROW})"


def row_faults(table: Table, id_name: str | None, role: str) -> Iterator[Fault]:
    """A file must have rows, each with an id of its own."""
    rows = table.relation
    empty = query("inputs/only_a_header", rows=rows)
    yield Fault(f"{role} has rows", empty, f"{table.label} has no rows of data", "Export it again.")
    if not id_name:
        return
    column = table.column(id_name, "input.id")
    where = f"In {table.label}, column {quoted(column.name)} (the id)"
    lacking = select(rows, _ROW, where=f"{column.key()} is null")
    yield Fault(f"{role} id is present", lacking, f"{where} has missing values", "Give every row its id.")
    repeated = query("inputs/repeated_ids", rows=rows, key=column.key(), id=_in_quotes(column.code()))
    remedy = "List each unit once, or name another column in input.id."
    yield Fault(f"{role} id is unique", repeated, f"{where} has duplicate values", remedy)
    if rounded := column.is_rounded():
        problem = f"{where} was saved as a floating-point number, which has lost the last digits of long ids"
        yield Fault(
            f"{role} id is exact", select(rows, _ROW, where=rounded), problem, "Export the ids as text."
        )


def join_faults(db: Database, spec: Spec, wave: Table, sample: Table, absent: Table) -> Iterator[Fault]:
    """The wave's units must be in the sample, and what both files say of them must agree."""
    id_name, design = spec.input.id or "", spec.design
    wave_id, sample_id = wave.column(id_name, "input.id"), sample.column(id_name, "input.id")
    unknown = db.distinct(_only_in(wave, sample, id_name), "id")
    spelt = other_spellings(unknown, db.distinct(sample.relation, sample_id.code())) if unknown else {}
    yield Fault(
        "wave ids are in the sample",
        [
            quoted(code) + (f" (written {quoted(spelt[code])} there)" if code in spelt else "")
            for code in unknown
        ],
        f"{wave.label} has values of {quoted(wave_id.name)} that {sample.label} lacks",
        "Add these units to the sample file, or correct their ids.",
    )
    effect = "These units are left out, so totals are incomplete."
    if design.population_size and not design.weight:
        effect += " Through design.population_size, the rest of their strata take on their weight."
    effect += " To weight for them, list them in the wave with a status, and add [nonresponse]."
    yield Fault(
        "sample ids are in the wave",
        select(absent.relation, _in_quotes(sample_id.code())),
        f"{sample.label} has values of {quoted(sample_id.name)} that {wave.label} lacks",
        "Their values are missing, so those of [[impute]] are imputed." if spec.impute else effect,
        blocking=False,
    )
    wave_key, sample_key = _keys(wave, sample, id_name)
    both = {"wave": wave.relation, "wave_key": wave_key, "sample": sample.relation, "sample_key": sample_key}
    for name, theirs in sample.columns.items():
        ours = wave.find(name)
        if ours and ours != wave_id and not re.fullmatch(r"column_\d+", name):  # R's row numbers
            values = {"wave_value": ours.as_text(), "sample_value": theirs.as_text()}
            yield Fault(
                f"wave and sample agree: {ours.name}",
                query("inputs/disagreements", row_label=row_label(wave, id_name), **both, **values),
                f"Column {quoted(ours.name)} differs between {wave.label} and {sample.label}",
                "Correct it, or give it another name in one file with input.files.sample.rename.",
            )


def _only_in(one: Table, other: Table, id_name: str) -> str:
    ours, theirs = (table.column(id_name, "input.id").code() for table in (one, other))
    sql = query("inputs/unmatched_codes", one=one.relation, ours=ours, other=other.relation, theirs=theirs)
    return f"({sql})"


def _in_quotes(code: str) -> str:
    return f"""'"' || left({code}, 80) || '"'"""
