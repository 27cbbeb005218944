"""The bulletin: one HTML page that needs no other file, and runs no script."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from surveymill.core.results import CAUTION, CONTRIBUTION, DIFF, INCOMPLETE, PCT, Row
from surveymill.publication.outputs import wording
from surveymill.publication.outputs.charts import Plot, Scale, plot, span_of
from surveymill.publication.outputs.methods import methods_note, templates
from surveymill.publication.outputs.topics import (
    MOST_CHARTS,
    MOST_WAVES,
    TableLine,
    Topic,
    leading_series,
    topics_of,
)
from surveymill.publication.outputs.two_way import TwoWayTable, two_way
from surveymill.publication.release import Release
from surveymill.publication.revisions import Revision
from surveymill.publication.rounding import round_to
from surveymill.publication.status import withholding, words_of

# The workbook has every figure. The page stays short enough to read.
MOST_HEADLINES = 6
MOST_LINES = 200
MOST_REVISIONS = 15
MOST_COLUMNS = 9
MOST_MEASURES = 4  # beside the levels of an index, which fills a sheet of A4


@dataclass(frozen=True)
class Headline:
    topic: Topic
    levels: list[Row]
    changes: list[Row]
    left_out: int


@dataclass(frozen=True)
class Chart:
    title: str
    measure: str
    rows: list[Row]
    plot: Plot


@dataclass(frozen=True)
class BulletinTable:
    topic: Topic
    series: list[TableLine]
    left_out: int
    measures: list[Row]  # a row of each measure but the level, to name its column
    scale: Scale | None  # of the intervals drawn beside the levels
    symbols: dict[str, str]
    common_notes: list[str]
    notes: dict[str, int]
    charts: list[Chart]
    grid: TwoWayTable | None
    further: dict[str, list[Row]]  # an index's further tables, by caption, with their measures


def factor_of(topic: Topic, row: Row) -> int:
    """Shares read best in percent."""
    return 100 if topic.is_share and not row.kind.in_percent else 1


def number(value: float | None, topic: Topic, row: Row, signed: bool = False) -> str:
    if value is None:
        return wording.gap(row)
    factor = factor_of(topic, row)
    decimals = max(topic.decimals(row) - (2 if factor == 100 else 0), 0)
    sign = "+" if signed or (row.kind.is_change and not row.kind.is_yearly) else ""
    shown = round_to(value * factor, decimals)
    return f"{shown:{sign if shown else ''},.{decimals}f}".replace("-", "−")


def _verdict(change: Row) -> str:
    """What a change's interval shows. It shows nothing of rows that are missing, or if it is in doubt."""
    words = words_of(change)
    if INCOMPLETE in words:
        return "Missing returns may explain this change"
    if change.ci_low is None or change.ci_high is None:
        return ""
    if change.ci_low <= 0 <= change.ci_high:
        return "Within sampling error"
    return "Its sampling error is uncertain" if CAUTION in words else "More than sampling error"


def _headline(section: BulletinTable) -> Headline:
    """A table's one leading figure and its changes, or else a list: no single category may stand for it."""
    leading = [series for series in section.series if not series.depth]
    kind = DIFF if section.topic.is_share else PCT
    changes = [row for row in leading[0].rows.values() if row.kind is kind and row.estimate is not None]
    levels = [series.rows["level"] for series in leading[:MOST_HEADLINES]]
    return Headline(section.topic, levels, changes if len(leading) == 1 else [], len(leading) - len(levels))


def _headlines(release: Release, sections: Sequence[BulletinTable]) -> list[Headline]:
    found = {section.topic.name: _headline(section) for section in sections}
    if release.rules.headlines:
        return [found[name] for name in release.rules.headlines if name in found]
    shown = [
        one
        for one in found.values()
        if not one.topic.has_p_values and any(level.estimate is not None for level in one.levels)
    ]
    index = release.spec.index
    main_index = set(release.trees) - {one.name for one in (index.classification if index else ())}
    overall = [one for one in shown if not one.levels[0].codes or one.topic.name in main_index]
    return (overall or shown)[:MOST_HEADLINES]


def _charts(
    release: Release, topic: Topic, leading: Sequence[TableLine], earlier: Sequence[Row]
) -> list[Chart]:
    frequency = release.spec.survey.frequency
    past: dict[object, dict[str, dict[str, Row]]] = {(s.codes, s.term): defaultdict(dict) for s in leading}
    for row in (*earlier, *topic.rows):
        if (row.codes, row.term) in past and row.wave <= release.wave:
            past[row.codes, row.term][row.measure][row.wave] = row
    unit = "%" if topic.is_share else topic.unit
    wanted = [(unit, [*one["level"].values()]) for one in past.values()]
    if topic.tree and (changes := [row for row in leading[0].rows.values() if row.kind is PCT]):
        longest = max(changes, key=lambda row: row.span)
        words = f"% change over {wording.periods_name(longest.span, frequency)}"
        wanted.insert(1, (words, [*past[leading[0].codes, ""][longest.measure].values()]))
    charts = []
    for words, found in wanted[:MOST_CHARTS]:
        rows = sorted(found, key=lambda row: row.wave)[-MOST_WAVES:]
        if sum(row.estimate is not None for row in rows) > 1:
            shape = plot(rows, frequency, factor_of(topic, rows[0]))
            charts.append(Chart(topic.detail(rows[0]) or topic.title, words, rows, shape))
    return charts


def _further_tables(release: Release, measures: Sequence[Row], rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The measures of an index that do not stand beside its levels."""
    shares = [row for row in measures if row.kind is CONTRIBUTION]
    tables = {
        "Further changes and averages": [row for row in measures if row not in shares][MOST_MEASURES:],
        "Contributions, in percentage points of the change of the group above": shares,
        f"The changes of {release.wave[:4]}, in percent": [
            *{r.measure: r for r in rows if r.kind.is_yearly}.values()
        ],
    }
    width = MOST_MEASURES + 2
    return {
        caption + (f" ({start // width + 1})" if start else ""): own[start : start + width]
        for caption, own in tables.items()
        for start in range(0, len(own), width)
    }


def _section(release: Release, topic: Topic, earlier: Sequence[Row]) -> BulletinTable:
    everything = topic.series(release.wave)
    highest = set(sorted(range(len(everything)), key=lambda place: everything[place].depth)[:MOST_LINES])
    series = [one for place, one in enumerate(everything) if place in highest]
    rows = [row for one in series for row in one.rows.values()]
    measures = {
        row.measure: row for row in reversed(rows) if row.measure != "level" and not row.kind.is_yearly
    }
    order = list(dict.fromkeys(row.measure for row in rows))
    beside = sorted(measures.values(), key=lambda row: order.index(row.measure))
    further = _further_tables(release, beside, rows) if topic.tree else {}
    levels = [value for row in rows if row.measure == "level" for value in span_of(row)]
    comparable = (
        len(series) > 1 and levels and len(measures) <= 2 and not topic.has_p_values and topic.has_errors
    )
    leading = leading_series(release, topic, everything)
    notes = Counter(note for one in series for note in _notes(one))
    common = [note for note, count in notes.items() if count == len(series)]
    grid = two_way(topic, everything, MOST_COLUMNS)
    grid = grid if grid and len(grid.lines) <= MOST_LINES else None
    cells = [cell for _, line in grid.lines for cell in line] if grid else []
    has_holes = len(rows) < len(series) * len(order) or not all(cells)
    rows += filter(None, cells)
    return BulletinTable(
        topic,
        series,
        len(everything) - len(series),
        [row for row in beside if not any(row in table for table in further.values())],
        Scale.around(levels, steps=3) if comparable else None,
        _symbols(release, topic, rows, has_holes),
        common,
        {note: place for place, note in enumerate((n for n in notes if n not in common), 1)},
        _charts(release, topic, leading, earlier) if leading else [],
        grid,
        further,
    )


def _symbols(release: Release, topic: Topic, rows: Sequence[Row], has_holes: bool) -> dict[str, str]:
    """The key to the symbols that a table uses."""
    used = {mark for row in rows for mark in wording.marks(row)}
    used |= {
        wording.gap(row)
        for row in rows
        if len(span_of(row)) < (1 if topic.is_test or not topic.has_errors or row.kind.is_yearly else 3)
    }
    if has_holes or any(row.measure == "level" and row.se is not None and row.cv_pct is None for row in rows):
        used.add(wording.NOT_APPLICABLE)
    return {symbol: meaning for symbol, meaning in wording.key(release).items() if symbol in used}


def _notes(series: TableLine) -> list[str]:
    """A line's notes. A change's heading names its wave already, and a symbol explains a withheld figure."""
    rows = [
        r
        for r in series.rows.values()
        if not withholding(r) and (r.measure == "level" or r.estimate is None or (r.se is None and r.method))
    ]
    return list(dict.fromkeys(note for row in rows for note in row.note.split("; ") if note))


def _largest_revisions(revisions: Sequence[Revision]) -> list[Revision]:
    def size(revision: Revision) -> tuple[bool, bool, float]:
        in_errors = abs(revision.difference_in_se or 0)
        return revision.status != "revised", revision.row.measure != "level", -round(in_errors, 6)

    return sorted(revisions, key=size)[:MOST_REVISIONS]


def write_bulletin(release: Release, path: Path) -> None:
    earlier = defaultdict(list)
    for row in release.earlier:
        earlier[row.name].append(row)
    sections = [_section(release, topic, earlier[topic.name]) for topic in topics_of(release)]
    helpers = {"number": number, "verdict": _verdict, "notes_of": _notes}
    page = templates.get_template("bulletin.html", globals=helpers).render(
        release=release,
        frequency=release.spec.survey.frequency,
        interval=wording.interval_name(release),
        sections=sections,
        topics={section.topic.name: section.topic for section in sections},
        headlines=_headlines(release, sections),
        revisions=_largest_revisions(release.revisions),
        withheld=sum(bool(withholding(row)) for row in release.rows),
        methods=methods_note(release),
    )
    path.write_text(page, encoding="utf-8")
