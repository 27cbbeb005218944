"""A study as one SVG picture: a row for each variance estimator, and a panel for each measure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from xml.etree import ElementTree

from surveymill.publication.outputs.charts import Scale
from surveymill.study.report import Line, Report

_MARGIN, _PANEL, _GAP, _ROW, _TOP, _CHARACTER = 20, 170, 44, 20, 112, 6.8
_LONGEST_LABEL = 48
_INK, _GREY, _GRID, _BAND, _MARK = "#1b1f24", "#57606a", "#d8dde3", "#f1f4f7", "#12436d"
_SPREAD = 1.96


@dataclass(frozen=True)
class Panel:
    title: str
    column: str
    reference: float | None  # the value to aim at, or that of the baseline
    most: float = math.inf  # a larger value is written at the edge, so that it does not flatten the others
    unit: Callable[[Line], float] = lambda _line: 1

    def point(self, line: Line) -> tuple[float, float] | None:
        """The value, and the half-width of its Monte Carlo interval."""
        if line[self.column] is None or not (unit := self.unit(line)):
            return None
        return line[self.column] / unit, _SPREAD * (line[f"{self.column}_se"] or 0) / unit


def _panels(report: Report) -> list[Panel]:
    every = [
        Panel("Relative bias, %", "relative_bias_pct", 0, 200),
        Panel("Efficiency, % of the first", "efficiency_pct", 100, 400),
        Panel("Coverage, %", "coverage_pct", 100 * report.confidence),
        Panel("Length ÷ true error", "interval_length", None, 20, lambda line: math.sqrt(line["target"])),
        Panel("Negative variances, %", "negative_pct", 0),
        Panel("Estimate's RRMSE, %", "estimate_rrmse_pct", 0),
    ]
    return [panel for panel in every if any((panel.point(line) or (0,))[0] for line in report.lines)]


def _add(parent: ElementTree.Element, tag: str, text: str = "", **attributes: object) -> ElementTree.Element:
    written = {
        name.replace("_", "-"): f"{v:.1f}" if isinstance(v, float) else str(v)
        for name, v in attributes.items()
    }
    element = ElementTree.SubElement(parent, tag, written)
    element.text = "".join(c if c.isprintable() else " " for c in text)
    return element


def _shortened(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"


def chart(report: Report) -> str:
    panels, figures = _panels(report), report.by_figure()
    left = 2 * _MARGIN + max(_CHARACTER * max(len(_shortened(one["variance"])) for one in report.lines), 120)
    width = round(max(left + len(panels) * (_PANEL + _GAP), 720))
    height = _TOP + _ROW * (len(figures) + len(report.lines)) + 2 * _MARGIN
    svg = ElementTree.Element(
        "svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {width} {height}", role="img"
    )
    svg.attrib |= {
        "width": str(width),
        "font-family": "system-ui, sans-serif",
        "font-size": "12",
        "fill": _INK,
    }
    _add(svg, "title", report.name)
    _add(svg, "rect", width=width, height=height, fill="white")
    _add(svg, "text", report.name, x=_MARGIN, y=30, font_size=18, font_weight="bold")
    _add(svg, "text", _caption(report), x=_MARGIN, y=50, fill=_GREY)

    tops, rows, y = {}, [], _TOP
    for title, lines in figures.items():
        tops[title] = y
        rows += [(y + _ROW * (place + 1.5), one) for place, one in enumerate(lines)]
        y += _ROW * (len(lines) + 1)
    for place, panel in enumerate(panels):
        _draw_panel(svg, panel, left + place * (_PANEL + _GAP), rows, y)
    for title, top in tops.items():
        _add(svg, "rect", x=_MARGIN - 6, y=top, width=width - 2 * _MARGIN + 12, height=_ROW, fill=_BAND)
        _add(svg, "text", title, x=_MARGIN, y=top + 14, font_weight="bold")
    for middle, one in rows:
        _add(svg, "text", _shortened(one["variance"]), x=_MARGIN + 8, y=middle + 4)
    return ElementTree.tostring(svg, encoding="unicode") + "\n"


def _caption(report: Report) -> str:
    bases = {one["basis"] for one in report.lines}
    if "simulation" in bases:
        return "Bars are 95% Monte Carlo intervals. A dashed line marks the ideal, or the first estimator."
    origin = "large-sample formulas" if "formulas" in bases else "every possible sample"
    return f"From {origin}. A dashed line marks the ideal, or the first estimator."


def _draw_panel(
    svg: ElementTree.Element, panel: Panel, left: float, rows: list[tuple[float, Line]], bottom: int
) -> None:
    points = [(middle, *point) for middle, one in rows if (point := panel.point(one))]
    references = [] if panel.reference is None else [panel.reference]
    scale = Scale.around(
        [value for _, value, _ in points if value <= panel.most] + references or [0], steps=3
    )

    def at(value: float) -> float:
        return left + _PANEL * min(max(scale.place(value), -8), 108) / 100

    _add(svg, "text", panel.title, x=left + _PANEL / 2, y=_TOP - 28, text_anchor="middle", font_weight="bold")
    for place, label in scale.ticks():
        x = left + _PANEL * place / 100
        _add(svg, "line", x1=x, x2=x, y1=_TOP, y2=bottom, stroke=_GRID)
        for edge in (_TOP - 8, bottom + 16):
            _add(svg, "text", label, x=x, y=edge, text_anchor="middle", fill=_GREY, font_size=11)
    for value in references:
        _add(
            svg, "line", x1=at(value), x2=at(value), y1=_TOP, y2=bottom, stroke=_GREY, stroke_dasharray="4 3"
        )
    for y, value, margin in points:
        if value > panel.most:
            _add(svg, "text", f"{value:,.3g} →", x=left + _PANEL, y=y + 4, text_anchor="end", fill=_MARK)
            continue
        _add(
            svg,
            "line",
            x1=at(value - margin),
            x2=at(value + margin),
            y1=y,
            y2=y,
            stroke=_MARK,
            stroke_width=1.5,
        )
        _add(_add(svg, "circle", cx=at(value), cy=y, r=3.5, fill=_MARK), "title", f"{value:,.4g}")
