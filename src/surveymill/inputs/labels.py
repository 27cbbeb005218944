"""The words and the order in which the codes of a table are shown."""

from collections import Counter

from surveymill.core.columns import ROW, Table, folded
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, first_few
from surveymill.core.rules import ColumnRules, enforce
from surveymill.core.stages import CodeLabels
from surveymill.inputs.codes import near_misses
from surveymill.inputs.sources import Inputs, Source
from surveymill.spec import Spec


def label_sources(spec: Spec, wave: str) -> list[Source]:
    return [Source("labels", spec.input.labels, wave)] if spec.input.labels else []


def code_labels(db: Database, spec: Spec, inputs: Inputs, wave: str, table: Table) -> CodeLabels:
    """By folded column name.

    A column in input.labels has that file's labels, and any other its own file's.
    """
    renames = {folded(old): new for old, new in spec.input.rename.items()}
    found = {
        folded(renames.get(folded(name), name)): labels
        for file in (table.detected, *table.detected.get("files", ()))
        for name, labels in file.get("value_labels", {}).items()
    }
    recoded = set(map(folded, [*spec.derive, *spec.input.value_labels]))
    found = {name: labels for name, labels in found.items() if name not in recoded}
    for source in label_sources(spec, wave):
        found |= _listed(db, inputs.table(db, source), table)
    return {name: _told_apart(labels) for name, labels in found.items()}


def _listed(db: Database, file: Table, wave: Table) -> CodeLabels:
    columns = [file.column(name, "input.labels") for name in ("variable", "code", "label")]
    enforce(db, [ColumnRules(file).complete(column, column.name) for column in columns])
    lines = db.rows(select(file.relation, *(column.code() for column in columns), order=ROW))
    if twice := [
        f"{name}={code}" for (name, code), n in Counter(line[:2] for line in lines).items() if n > 1
    ]:
        raise InputError(f"{file.label} labels a code twice: {first_few(twice)}. Keep one line for each.")
    found: CodeLabels = {}
    for name, code, label in lines:
        found.setdefault(folded(name), {})[code] = label
    for name, labels in found.items():
        column = wave.find(name)
        unlabelled = set(db.distinct(wave.relation, column.code())) - set(labels) if column else set()
        if spelt := near_misses(unlabelled, labels):
            raise InputError(
                f"{wave.label} has codes of {name} that {file.label} lacks.{spelt} Spell them alike."
            )
    return found


def _told_apart(labels: dict[str, str]) -> dict[str, str]:
    times = Counter(labels.values())
    return {code: label + f" ({code})" * (times[label] > 1) for code, label in labels.items()}
