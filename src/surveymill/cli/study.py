"""surveymill study: compare variance estimators on repeated samples."""

import argparse
import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from surveymill.cli.printing import say, shown, write_columns
from surveymill.core.errors import InputError

if TYPE_CHECKING:
    from surveymill.study.report import Line, Report

_OF_VARIANCES = {
    "bias": "bias",
    "rel. bias %": "relative_bias_pct",
    "mse": "mse",
    "efficiency %": "efficiency_pct",
    "coverage %": "coverage_pct",
    "length": "interval_length",
    "negative %": "negative_pct",
    "undefined": "no_variance",
}
_OF_STANDARD_ERRORS = {
    "mse of se": "sd_mse",
    "its variance %": "sd_variance_pct",
    "its squared bias %": "sd_squared_bias_pct",
    "cv of se %": "sd_cv_pct",
}
_OF_ESTIMATES = {
    "samples": "samples",
    "no estimate": "no_estimate",
    "truth": "truth",
    "bias %": "estimate_bias_pct",
    "rrmse %": "estimate_rrmse_pct",
    "mean error %": "mean_error_pct",
    "median error %": "median_error_pct",
    "worst error %": "worst_error_pct",
    "negative weights %": "negative_weights_pct",
}
_SHOWN_IF_ANY = ("no_variance", "no_estimate", "negative_weights_pct")


def study(arguments: argparse.Namespace) -> None:
    # The batches fill the cores already, and threads that wait for each other would slow every one of them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from surveymill.flows.runtime.session import prefect_session, task_runner
    from surveymill.store.faults import storage_faults
    from surveymill.study.spec import load_study
    from surveymill.tasks.guard import plain_errors

    load_study(arguments.spec, arguments.samples, arguments.seed)  # to refuse a spec before a server starts
    folder: Path = (arguments.output or Path("studies", arguments.spec.stem)).absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot make the folder {folder}: {error.strerror}. Give another with --output."
        ) from None
    with storage_faults(), prefect_session("surveymill.flows.study"), plain_errors():
        from surveymill.flows.study import study as flow
        from surveymill.tasks.study import CHART, TABLE

        run = flow.with_options(task_runner=task_runner(arguments.dask))
        report = run(str(arguments.spec.absolute()), str(folder), arguments.samples, arguments.seed)
    if arguments.format == "table":
        write_tables(report, sys.stdout)
    else:
        report.write(arguments.format, sys.stdout)
    say(f"Wrote {TABLE} and {CHART} in {shown(folder)}")


def write_tables(report: "Report", file: TextIO) -> None:
    """A table each of the estimates, their variances and their standard errors; then the notes."""
    from surveymill.study.report import LABELS, heading

    _write_table([lines[0] for lines in report.by_figure().values()], LABELS[:-1], _OF_ESTIMATES, file)
    _write_table(report.lines, LABELS, _OF_VARIANCES, file)
    _write_table(report.lines, LABELS, _OF_STANDARD_ERRORS, file)
    if any(one["basis"] == "simulation" for one in report.lines):
        print("± is one Monte Carlo standard error.", file=file)
    for one in report.lines:
        if one["note"]:
            print(f"{heading(one)} · {one['variance']}: {one['note']}", file=file)


def _write_table(lines: list["Line"], labels: tuple[str, ...], figures: dict[str, str], file: TextIO) -> None:
    numbers = {
        title: [_figure(one, column) for one in lines]
        for title, column in figures.items()
        if any(one[column] if column in _SHOWN_IF_ANY else one[column] is not None for one in lines)
    }
    if numbers:
        columns = {
            label: [one[label] for one in lines] for label in labels if any(one[label] for one in lines)
        }
        columns |= numbers
        write_columns(list(columns), list(zip(*columns.values(), strict=True)), file, numbers)
        print(file=file)


def _figure(line: "Line", column: str) -> str:
    value, error = line[column], line.get(f"{column}_se")
    if value is None or isinstance(value, int):
        return "" if value is None else f"{value:,}"
    if not column.endswith("_pct") or abs(value) >= 1e5:
        decimals = max(4 - math.floor(math.log10(abs(value))), 0) if value else 0
        return f"{value:,.{decimals}f}" if abs(value) < 1e9 and decimals < 9 else f"{value:.4e}"
    return f"{value:z,.1f} ±{error:.1f}" if error else f"{value:z,.2f}"
