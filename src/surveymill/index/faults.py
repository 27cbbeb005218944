"""Rules on what is rare. They share one small table, which has a row for each fault."""

from collections.abc import Iterable

from surveymill.core.database import Database, literal
from surveymill.core.rules import Absent, Rule

ITEM = """'item "' || left(item, 80) || '"'"""  # SQL for the words that name an item


class Faults:
    def __init__(self, db: Database) -> None:
        self.db = db
        self.relation = db.table("index_faults", "select '' as fault, '' as words limit 0")

    def found(self, name: str, offenders: str, problem: str, remedy: str, blocking: bool = True) -> Rule:
        """The rule that a query for the words on each offender finds none."""
        rows = f"select {literal(name)}, * from ({offenders})"
        self.db.connection.execute(f"insert into {self.relation} {rows}")
        value = f"case when fault = {literal(name)} then 1 end"
        return Rule(name, self.relation, value, Absent(), "words", problem, remedy, blocking)

    def listed(
        self, name: str, offenders: Iterable[str], problem: str, remedy: str, blocking: bool = True
    ) -> Rule:
        select = f"select unnest([{', '.join(map(literal, offenders))}]::varchar[])"
        return self.found(name, select, problem, remedy, blocking)
