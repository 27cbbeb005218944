"""Totals that leave out rows, for missing values or because units of the sample are absent."""

from collections.abc import Iterator

from surveymill.core.database import query
from surveymill.core.errors import listed, quoted
from surveymill.core.results import Domain
from surveymill.core.rules import Absent, Between, Rule
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.wave import ValidWave

_REMEDY = "Supply the values, fill them in with [[impute]], or weight for those units with [nonresponse]."


def _totals(wave: ValidWave) -> Iterator[tuple[ResolvedEstimate, str, str]]:
    """Each total, with SQL that is true of a row which may belong in it, and of one which it can use."""
    for one in wave.estimates.values():
        if one.required.is_total and not one.estimate.is_margin:
            usable = [f"({one.where})", one.complete, *(f"{column.key()} is not null" for column in one.by)]
            belongs = f"{wave.cells.responds} and {wave.cells.weighs} and ({one.where}) is not false"
            yield one, belongs, f"coalesce({' and '.join(usable)}, false)"


def gap_rules(wave: ValidWave) -> Iterator[Rule]:
    """Warnings of missing values. The rules on the sample file warn of absent units."""
    for one, belongs, usable in _totals(wave):
        name, where = one.estimate.name, one.estimate.where
        columns = [
            *map(quoted, [*one.needed, *one.estimate.by]),
            *([f"the condition {quoted(where)}"] * bool(where)),
        ]
        if columns:
            yield Rule(
                f"total is complete: {name}",
                wave.table.relation,
                f"case when {belongs} and not {usable} then 1 end",
                Absent(),
                wave.microdata.row_label,
                f"In {wave.table.label}, the total {quoted(name)} leaves out rows that have no value for "
                + listed(columns, "or"),
                f"It is flagged incomplete, and so are its changes. {_REMEDY}",
                blocking=False,
            )


def missing_share_rules(wave: ValidWave, limit: float) -> Iterator[Rule]:
    for one, belongs, usable in _totals(wave):
        rows = wave.cells.with_design_weights
        sql = query(
            "survey/missing_share",
            wave=rows,
            belongs=belongs,
            usable=usable,
            absent=wave.microdata.left_out,
        )
        yield Rule(
            f"missing share: {one.estimate.name}",
            wave.db.table("missing_share", sql),
            "round(missing_pct, 9)",
            Between(high=limit),
            "printf('%.1f%%', missing_pct)",
            f"In {wave.table.label}, the total {quoted(one.estimate.name)} leaves out more than "
            f"{limit:g}% of its rows or of their weight",
            f"{_REMEDY} To publish it as incomplete, raise publication.max_missing_pct.",
        )


def lack_units(wave: ValidWave, one: ResolvedEstimate, domains: list[Domain]) -> list[bool]:
    """Whether each domain may hold a unit that is absent. Only the sample file says anything of those."""
    absent = wave.microdata.absent
    if not absent or not wave.microdata.absent_count:
        return [False] * len(domains)
    known = {place: column for place, by in enumerate(one.by) if (column := absent.find(by.name))}
    codes = f"[{', '.join(column.code() for column in known.values())}]::varchar[]"
    held = {tuple(found) for found in wave.db.distinct(absent.relation, codes)}
    if any(None in found for found in held):
        return [True] * len(domains)
    return [not domain or tuple(domain[place][1] for place in known) in held for domain in domains]


def response_counts(wave: ValidWave) -> dict[str, float]:
    """A row that answers nothing that is estimated is no respondent, whatever its status says."""
    estimates, reported = wave.estimates.values(), wave.microdata.reported
    values = {column.number() for one in estimates for column in one.numbers if column.name in reported}
    values |= {column.key() for one in estimates for column in one.codes if column.name in reported}
    given = [f"({value}) is not null" for value in sorted(values)] or ["true"]
    sql = query(
        "survey/respondents",
        wave=wave.microdata.table.relation,
        scope=f"{wave.cells.responds} and {wave.cells.weighs}",
        any_value=" or ".join(given),
        every_value=" and ".join(given),
    )
    some, every = wave.db.row(sql)
    counts = {"respondents": some} | ({"respondents_with_every_value": every} if every < some else {})
    return counts | ({"absent_units": wave.microdata.absent_count} if wave.microdata.absent_count else {})
