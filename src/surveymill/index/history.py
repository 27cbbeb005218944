"""The levels that were published before an index was taken over."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.database import Database
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Fault
from surveymill.index.calendar import Calendar
from surveymill.index.classification import Hierarchy
from surveymill.index.dated import DatedValue, read_dated
from surveymill.inputs.codes import near_misses


def read_levels(db: Database, calendar: Calendar, role: str) -> list[DatedValue]:
    """A file of wave, code and level. With several indexes, a column says whose each code is."""
    found = read_dated(db, calendar, calendar.dated(role), "code", "level")
    if calendar.index.other and not all(one.name for one in found):
        raise InputError(
            f'index.{role} serves several indexes. Give its file a column "name", with the index of each row.'
        )
    # Where there is one tree, a column of that name can only hold the nodes' labels.
    return found if len(calendar.index.classifications) > 1 else [one._replace(name=None) for one in found]


def with_history(
    db: Database, calendar: Calendar, hierarchies: Sequence[Hierarchy]
) -> tuple[list[Hierarchy], list[Fault]]:
    """The hierarchies with their published levels, and warnings of what could not be used."""
    if not (path := calendar.index.history):
        return list(hierarchies), []
    rows, base = read_levels(db, calendar, "history"), calendar.waves[0]
    found, used, bare = [], set(), []
    for hierarchy in hierarchies:
        number = {hierarchy.codes[node]: node for node in hierarchy.trees[0].nodes.tolist()}
        levels: dict[int, Floats] = defaultdict(partial(np.full, len(hierarchy.codes), np.nan))
        for row in rows:
            if row.t <= 0 and row.name in (None, hierarchy.name) and row.code in number:
                levels[row.t][number[row.code]] = row.value
                used.add(row)
        unlinked = np.isnan(levels[0])
        bare += [f"{hierarchy.name} {quoted(code)}" for code, node in number.items() if unlinked[node]]
        found.append(
            replace(hierarchy, history={t: np.where(unlinked, np.nan, one) for t, one in levels.items()})
        )
    strangers = sorted({row.code for row in rows if row.t <= 0 and row not in used})
    hint = near_misses(strangers, [code for one in hierarchies for code in one.codes])
    if np.isnan(found[0].published(0)).all():
        raise InputError(
            f"{path} has no level for the base, {base}, of any node of "
            f"{hierarchies[0].structures[0].file}.{hint} Add them, or correct index.base."
        )
    reference = calendar.reference(calendar.index.reference)
    if reference and (
        lacking := [calendar.name(t) for t in reference if t < 0 and not found[0].has_levels([t]).any()]
    ):
        raise InputError(
            f"index.reference takes in {first_few(lacking)}, which {path} lacks. Add those levels, or "
            "use index.history_reference, which only names the period."
        )
    later = sorted({calendar.name(row.t) for row in rows if row.t > 0})
    return found, [
        Fault(
            "node has a published level",
            bare,
            f"{path} has no level of these nodes in the base, {base}",
            "They start there at 100, and have no earlier figures.",
            False,
        ),
        Fault(
            "published code is known",
            list(map(quoted, strangers)),
            f"These codes of {path} are in no structure",
            f"Their levels are not used.{hint}",
            False,
        ),
        Fault(
            "history ends at the base",
            later,
            f"{path} goes on after the base, {base}",
            "Those levels are not used: the prices give them.",
            False,
        ),
    ]
