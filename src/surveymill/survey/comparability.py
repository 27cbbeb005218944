"""Codes must be spelt alike in the waves that are compared, and in the files that make up one wave."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from surveymill.core.columns import ROW, Table
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import quoted
from surveymill.core.rules import Fault
from surveymill.inputs.codes import other_spellings
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.wave import ValidWave


def stacking_faults(wave: ValidWave) -> Iterator[Fault]:
    """Within one file, 01 and 1 are two codes. In two files they are more likely one."""
    table = wave.table
    files = [file for file in table.detected.get("files", []) if "last_row" in file]
    names = dict.fromkeys(
        [*_design_columns(wave), *_table_columns(wave), *(c.name for c in wave.cells.coded)]
    )
    for before, file in pairwise(files):
        earlier = table.filtered(wave.db, f"{ROW} <= {before['last_row']}")
        own = table.filtered(wave.db, f"{ROW} > {before['last_row']} and {ROW} <= {file['last_row']}")
        parts = replace(own, label=file["name"]), replace(earlier, label=f"the rest of {table.label}")
        yield from (respelt(wave.db, name, *parts, file["name"]) for name in names)


def comparison_faults(wave: ValidWave, earlier: ValidWave) -> Iterator[Fault]:
    matched = [] if wave.spec.has_independent_waves else _design_columns(wave)
    for name in dict.fromkeys([*matched, *_table_columns(earlier)]):
        yield respelt(wave.db, name, wave.table, earlier.table, earlier.name)
    if matched and wave.units.key and (wave.units.strata or wave.units.clusters):
        yield _moved_units(wave, earlier)
    tables = {
        (*one.estimate.by, one.estimate.where): one
        for one in earlier.estimates.values()
        if one.by and not one.estimate.is_margin
    }
    for one in tables.values():
        yield _vanished_domains(wave, earlier, one)


def _design_columns(wave: ValidWave) -> list[str]:
    units = wave.units
    return [column.name for column in (*filter(None, [units.key]), *units.strata, *units.clusters)]


def _table_columns(wave: ValidWave) -> list[str]:
    return [column.name for one in wave.estimates.values() for column in (*one.by, *one.codes)]


def respelt(db: Database, name: str, one: Table, other: Table, other_name: str) -> Fault:
    ours, theirs = (table.column(name, "a comparison") for table in (one, other))
    pairs: list[tuple[str, str]] = []
    if not (ours.is_integer and theirs.is_integer):
        codes = {"ours": ours.code(), "theirs": theirs.code()}
        pairs = db.rows(query("survey/respelt_codes", one=one.relation, other=other.relation, **codes))
    spelt = other_spellings((code for code, _ in pairs), (code for _, code in pairs))
    return Fault(
        f"spelt alike: {name} ({other_name})",
        [f"{quoted(code)} for {quoted(old)}" for code, old in spelt.items()],
        f"Column {quoted(name)} has codes in {one.label} that {other.label} spells another way",
        "They would count as different codes. Export both files with the same spelling.",
    )


def _moved_units(wave: ValidWave, earlier: ValidWave) -> Fault:
    def placed(one: ValidWave) -> str:
        assert one.units.key
        place = ", ".join(column.code() for column in (*one.units.strata, *one.units.clusters[:1]))
        return select(one.table.relation, f"{one.units.key.code()} as id", f"[{place}] as place")

    return Fault(
        f"units keep their strata and PSUs ({earlier.name})",
        query("survey/moved_units", now=placed(wave), before=placed(earlier)),
        f"Most ids that {wave.table.label} shares with {earlier.table.label} have another stratum or PSU",
        "The errors of changes match PSUs by those codes, and so miss this overlap. Keep the codes the same.",
        blocking=False,
    )


def _vanished_domains(wave: ValidWave, earlier: ValidWave, then: ResolvedEstimate) -> Fault:
    def domains(holder: ValidWave, one: ResolvedEstimate) -> tuple[str, str]:
        codes = (
            f"{literal(name + '=')} || {column.code()}"
            for name, column in zip(one.estimate.by, one.by, strict=True)
        )
        return holder.table.filtered(holder.db, one.scope).relation, " || ';' || ".join(codes)

    (one, ours), (other, theirs) = domains(earlier, then), domains(wave, wave.estimates[then.estimate.table])
    return Fault(
        f"domains remain: {then.estimate.name} ({earlier.name})",
        query("inputs/unmatched_codes", one=one, ours=ours, other=other, theirs=theirs),
        f"The estimate {quoted(then.estimate.name)} has domains in {earlier.name} but not in {wave.name}",
        "Their figures are empty. Check that the file is whole, and that no code was changed.",
        blocking=False,
    )
