"""The review page: what lies behind each headline figure. It names respondents, so it is never public."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from surveymill.core.results import DIFF, LEVEL, PCT, Row
from surveymill.core.stages import Descriptions, ReviewTable, Weighted
from surveymill.publication.outputs.bulletin import MOST_HEADLINES, Chart, factor_of, number
from surveymill.publication.outputs.charts import plot
from surveymill.publication.outputs.methods import templates
from surveymill.publication.outputs.topics import MOST_WAVES, Topic, topics_of
from surveymill.publication.outputs.wording import interval_name
from surveymill.publication.release import Release
from surveymill.spec import Spec


@dataclass(frozen=True)
class ReviewedFigure:
    topic: Topic
    level: Row
    changes: list[Row]
    chart: Chart | None
    evidence: list[ReviewTable]


def write_review(
    spec: Spec,
    wave: str,
    rows: Sequence[Row],
    weighted: Sequence[Weighted],
    descriptions: Descriptions,
    path: Path,
    past: Callable[[Sequence[Row]], list[Row]] = lambda _rows: [],
    ranges: ReviewTable | None = None,
) -> None:
    """`rows` are as computed, with nothing withheld. `past` gives what was published of some rows' series."""
    trees = {name: tree for one in weighted for name, tree in one.trees().items()}
    release = Release(
        spec,
        descriptions,
        wave,
        0,
        datetime.datetime.now(datetime.UTC),
        None,
        rows,
        trees=trees,
        labels=weighted[0].labels(),
    )
    topics = {topic.name: topic for topic in topics_of(release) if not topic.is_test}
    names = [name for name in release.rules.headlines or list(topics)[:MOST_HEADLINES] if name in topics]
    figures = []
    for topic in map(topics.__getitem__, names):
        if level := _headline(topic, wave):
            own = [row for row in topic.rows if (row.codes, row.term) == (level.codes, level.term)]
            changes = [
                row for row in own if row.wave == wave and row.kind is PCT and row.estimate is not None
            ]
            evidence = [
                table for one in weighted for table in one.evidence([level, *topic.rows]) if table.lines
            ]
            figures.append(
                ReviewedFigure(
                    topic, level, changes, _chart(spec, topic, level, own, past([level])), evidence
                )
            )
    helpers = {"number": number, "cells": _cells}
    page = templates.get_template("review.html", globals=helpers)
    words = {"frequency": spec.survey.frequency, "interval": interval_name(release)}
    path.write_text(page.render(release=release, figures=figures, ranges=ranges, **words), encoding="utf-8")


def _headline(topic: Topic, wave: str) -> Row | None:
    """The top of an index, and the largest figure of a table."""
    levels = [line.rows["level"] for line in topic.series(wave) if not line.depth]
    return max(
        (row for row in levels if row.estimate is not None),
        key=lambda row: abs(row.estimate or 0),
        default=None,
    )


def _chart(
    spec: Spec, topic: Topic, level: Row, own: Sequence[Row], published: Sequence[Row]
) -> Chart | None:
    """Earlier levels come from this computation, from the home, or else from the changes since them."""
    levels = {}
    for row in own:
        if (
            row.wave == level.wave
            and row.estimate is not None
            and row.kind in (DIFF, PCT)
            and row.estimate != -100
        ):
            now = level.estimate or 0
            then = now - row.estimate if row.kind is DIFF else now / (1 + row.estimate / 100)
            levels[row.other_waves[0]] = Row(row.other_waves[0], *level.key[1:], then)
    for row in (*published, *own):
        if (
            row.kind is LEVEL
            and row.key[1:] == level.key[1:]
            and row.wave <= level.wave
            and row.estimate is not None
        ):
            levels[row.wave] = row
    rows = [levels[wave] for wave in sorted(levels)][-MOST_WAVES:]
    if len(rows) < 2:
        return None
    return Chart("The series", topic.unit, rows, plot(rows, spec.survey.frequency, factor_of(topic, level)))


def _cells(table: ReviewTable) -> list[list[str]]:
    """A column's numbers have the same decimals: those that its largest needs."""
    columns = []
    for values in zip(*table.lines, strict=True):
        largest = max((abs(one) for one in values if isinstance(one, int | float)), default=0)
        form = f"z,.{0 if largest >= 100 else 2 if largest >= 0.1 else 4}f"
        columns.append(
            [
                one or "" if one is None or isinstance(one, str) else format(one, form).replace("-", "−")
                for one in values
            ]
        )
    return list(map(list, zip(*columns, strict=True)))
