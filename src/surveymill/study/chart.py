"""A study as one SVG picture: a row for each variance estimator, and a panel for each measure."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jinja2

from surveymill.publication.outputs.charts import Scale
from surveymill.study.report import Line, Report

_SPREAD = 1.96


@dataclass(frozen=True)
class ChartPanel:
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


def _panels(report: Report) -> list[ChartPanel]:
    every = [
        ChartPanel("Relative bias, %", "relative_bias_pct", 0, 200),
        ChartPanel("Efficiency, % of the first", "efficiency_pct", 100, 400),
        ChartPanel("Coverage, %", "coverage_pct", 100 * report.confidence),
        ChartPanel(
            "Length ÷ true error", "interval_length", None, 20, lambda line: math.sqrt(line["target"])
        ),
        ChartPanel("Negative variances, %", "negative_pct", 0),
        ChartPanel("Estimate's RRMSE, %", "estimate_rrmse_pct", 0),
    ]
    return [panel for panel in every if any((panel.point(line) or (0,))[0] for line in report.lines)]


def chart(report: Report) -> str:
    panels = []
    for panel in _panels(report):
        values = [point[0] for one in report.lines if (point := panel.point(one)) and point[0] <= panel.most]
        references = [] if panel.reference is None else [panel.reference]
        panels.append((panel, Scale.around(values + references or [0], steps=3)))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("surveymill.study", "."),
        autoescape=True,
        finalize=_written,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("chart.svg").render(report=report, panels=panels) + "\n"


def _written(value: object) -> str:
    """XML has no way to write a control character."""
    text = f"{value:.1f}" if isinstance(value, float) else str(value)
    return "".join(character if character.isprintable() else " " for character in text)
