"""Two vintages of a figure give their difference, which may be what one company returned."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from surveymill.core.database import query
from surveymill.core.results import Row, TableKey
from surveymill.core.stages import Weighted
from surveymill.publication.disclosure import primary
from surveymill.spec import Spec


def disclosive(
    spec: Spec, revised: Sequence[Row], now: Sequence[Weighted], then: Sequence[Weighted]
) -> Iterator[Row]:
    """The revised levels whose difference the company rules would withhold, if it were a cell.

    It is judged by what companies reported, since a reader can allow for a change in everyone's weight.
    """
    assert spec.publication
    rules, db, by_table = spec.publication, now[0].db, defaultdict(list)
    for row in revised:
        by_table[row.table, row.wave].append(row)
    for (table, wave), rows in by_table.items():
        company = rules.company or (
            [spec.input.id] if spec.input.id and table.name not in now[-1].trees() else []
        )
        new, old = (_returns(sources, table, wave, company) for sources in (now, then))
        if new and old:
            # Without a key, a row's number may have changed. Its value then stands for it.
            key = "company" if company or table.name in now[-1].trees() else "reported::varchar"
            changes = db.view("changes", query("publication/changed_returns", new=new, old=old, key=key))
            found = primary.concentrations(db, changes, rules)
            for row in rows:
                codes = tuple(code for _, code in row.codes)
                cell = found.get((codes, row.term)) or found.get((codes, ""))
                if cell and primary.confidential(cell, rules):
                    yield row


def _returns(sources: Sequence[Weighted], table: TableKey, wave: str, company: Sequence[str]) -> str | None:
    return next(
        (found[0] for source in sources if (found := source.contributors(table, wave, company))), None
    )
