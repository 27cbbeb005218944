"""Arrange a release for reading: a topic for each estimate, and in it a series for each domain and term."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from surveymill.core.columns import folded
from surveymill.core.errors import listed
from surveymill.core.results import CONTRIBUTION, CROSS, Domain, Row
from surveymill.core.stages import CodeLabels, Description, NodeTree
from surveymill.publication.outputs.wording import heading, reference_name
from surveymill.publication.release import Release
from surveymill.publication.rounding import decimals_of
from surveymill.spec import Estimate, Rounding

MOST_CHARTS = 6  # of a topic
MOST_WAVES = 37  # of a chart
ALL = "All"


@dataclass
class TableLine:
    """The figures of one domain and term in the release's own wave, by measure."""

    codes: Domain
    term: str
    labels: list[str]
    depth: int = 0
    rows: dict[str, Row] = field(default_factory=dict)


@dataclass
class Topic:
    name: str
    title: str
    description: str
    unit: str
    columns: list[str]  # the headings of each series' labels
    rounding: Rounding
    is_share: bool = False
    has_own_units: bool = False  # whether each term is in units of its own, as coefficients are
    is_test: bool = False
    by: Sequence[str] = ()
    term_columns: Sequence[str] = ()
    code_labels: CodeLabels = field(default_factory=dict)
    tree: NodeTree = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    usual_decimals: dict[str, int] = field(default_factory=dict)

    @cached_property
    def has_imputed_share(self) -> bool:
        return bool(self.tree) or any(row.imputed_pct for row in self.rows)

    @cached_property
    def has_errors(self) -> bool:
        return not self.tree or any(row.method for row in self.rows)

    @cached_property
    def has_unsampled_share(self) -> bool:
        return self.has_errors and any(row.unsampled_pct for row in self.rows)

    @cached_property
    def has_p_values(self) -> bool:
        return self.is_test or self.has_own_units

    def codes(self, row: Row) -> list[tuple[str, str | None]]:
        """Each column of the table with a row's code in it, which is None where the row sums over it."""
        known, terms = dict(row.codes), row.term.split(CROSS, len(self.term_columns) - 1)
        codes = [(column, known.get(column)) for column in self.by]
        return [*codes, *zip(self.term_columns or [""], terms, strict=False)] if row.term else codes

    def labels(self, row: Row) -> list[str]:
        if self.tree:
            code = row.codes[0][1]
            return [code, self.tree[code][1] or code]
        labels = [
            ALL if code is None else self.code_labels.get(folded(column), {}).get(code, code)
            for column, code in self.codes(row)
        ]
        return [*labels, *[ALL] * (len(self.columns) - len(labels))]

    def detail(self, row: Row) -> str:
        """What sets a row's series apart from the others of its topic."""
        if self.tree:
            return self.labels(row)[-1]
        parts = zip(self.columns, self.labels(row), self.codes(row), strict=False)
        return ", ".join(f"{column}: {label}" for column, label, (_, code) in parts if code is not None)

    def arrange(self) -> None:
        """Put margins above their cells, and labelled codes in the order of their labels."""
        places: dict[str, dict[str | None, int]] = {}
        for column in (*self.by, *self.term_columns):
            places[column] = {
                code: n for n, code in enumerate([None, *self.code_labels.get(folded(column), ())])
            }

        def place(row: Row) -> tuple[str, list[int]]:
            own = ((places.setdefault(column, {}), code) for column, code in self.codes(row))
            return row.wave, [known.setdefault(code, len(known)) for known, code in own]

        if any(len(known) > 1 for known in places.values()) or len({len(row.codes) for row in self.rows}) > 1:
            self.rows.sort(key=place)

    def decimals(self, row: Row) -> int:
        """The decimal places to show: those of the rounding, or else what its table's errors call for."""
        rounded_to = decimals_of(row, self.rounding)
        if rounded_to is not None:
            return max(rounded_to, 0)
        if self.has_own_units:
            return _decimals_for([row])
        return self.usual_decimals.get(row.measure, 2)

    def series(self, wave: str) -> list[TableLine]:
        """In the order of the result table, or for an index with each node above its children."""
        found: dict[tuple[Domain, str], TableLine] = {}
        fewest = min(len(row.codes) for row in self.rows)
        for row in self.rows:
            if row.wave == wave:
                if (row.codes, row.term) not in found:
                    found[row.codes, row.term] = TableLine(
                        row.codes, row.term, self.labels(row), len(row.codes) - fewest
                    )
                found[row.codes, row.term].rows[row.measure] = row
        if not self.tree:
            return list(found.values())
        nodes = {series.codes[0][1]: series for series in found.values()}
        walk = [(nodes[code], depth) for code, depth in _walk(self.tree) if code in nodes]
        for series, depth in walk:
            series.depth = depth
        return [series for series, _ in walk]


def _walk(tree: NodeTree) -> Iterator[tuple[str, int]]:
    children = defaultdict(list)
    for code, (parent, _) in tree.items():
        children[parent].append(code)
    waiting = [(code, 0) for code in reversed(children[None])]
    while waiting:
        code, depth = waiting.pop()
        yield code, depth
        waiting += [(child, depth + 1) for child in reversed(children[code])]


def _decimals_for(rows: Iterable[Row]) -> int:
    """Enough for two digits of a typical standard error; where there is none, four of the estimate."""
    shown = [row for row in rows if row.estimate is not None]
    errors = [
        row.se for row in shown if row.se and row.se > 1e-9 * max(abs(row.estimate or 0), row.kind.in_percent)
    ]
    scales = (
        errors
        or [abs(row.estimate) / 100 for row in shown if row.estimate and not row.kind.in_percent]
        or [1]
    )
    return min(max(1 - math.floor(math.log10(statistics.median_low(scales))), 0), 10)


def _description(estimate: Estimate, words: str) -> str:
    by = f", by {listed(estimate.by)}" if estimate.by else ""
    return words + by + (f", where {estimate.where}" if estimate.where and not estimate.label else "")


def _of_estimate(estimate: Estimate, described: Description, rounding: Rounding, labels: CodeLabels) -> Topic:
    terms = () if described.is_test else described.term_columns or (described.term_heading,)
    return Topic(
        estimate.name,
        estimate.label or heading(estimate.name),
        _description(estimate, described.title),
        estimate.unit,
        [heading(column) for column in (*estimate.by, *terms) if column] or ["Domain"],
        rounding,
        is_share=described.is_share,
        has_own_units=described.has_own_units,
        is_test=described.is_test,
        by=estimate.by,
        term_columns=described.term_columns,
        code_labels=labels,
    )


def topics_of(release: Release) -> list[Topic]:
    spec, rounding_of = release.spec, release.rules.rounding_of
    topics = {
        one.name: _of_estimate(
            one, release.descriptions.estimates[one.name], rounding_of(one.name), dict(release.labels)
        )
        for one in spec.estimate
    }
    for name, tree in release.trees.items():
        topics[name] = Topic(
            name, heading(name), "Price index", "", ["Code", "Group"], rounding_of(name), tree=tree
        )
    for ratio in spec.index.ratio if spec.index else ():
        topics[ratio.name].description = "Ratio of two price indexes"
    by_measure = defaultdict(list)
    for row in release.rows:
        topics[row.name].rows.append(row)
        by_measure[row.name, row.measure].append(row)
    for (name, measure), rows in by_measure.items():
        topics[name].usual_decimals[measure] = (
            _decimals_for(rows) if topics[name].has_errors else 1 + (rows[0].kind is CONTRIBUTION)
        )
    for name in release.trees:
        level = next((row for row in by_measure[name, "level"] if row.reference_period), None)
        topics[name].unit = reference_name(level, spec.survey.frequency) if level else ""
    for estimate in spec.estimate:
        topics[estimate.name].arrange()
    return [topic for topic in topics.values() if topic.rows]


def leading_series(release: Release, topic: Topic, series: Sequence[TableLine]) -> list[TableLine]:
    """The series of a topic that get a chart."""
    has_charts = topic.tree or len(series) <= MOST_CHARTS or topic.name == release.rows[0].name
    return sorted(series, key=lambda one: one.depth)[:MOST_CHARTS] if has_charts and not topic.is_test else []


def charted(release: Release) -> list[Row]:
    """The rows whose past the charts show."""
    leading = (leading_series(release, topic, topic.series(release.wave)) for topic in topics_of(release))
    return [row for series in leading for one in series for row in one.rows.values()]
