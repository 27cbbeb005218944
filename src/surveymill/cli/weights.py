"""surveymill weights: export a wave's weights, and show their diagnostics."""

import argparse
import sys

from surveymill.cli.printing import warn, write_columns
from surveymill.core import periods
from surveymill.core.errors import InputError
from surveymill.inputs.sources import FileInputs
from surveymill.spec import load_spec
from surveymill.store.faults import storage_faults
from surveymill.survey.adjustments.weights import diagnostics
from surveymill.survey.export import weighted_wave, write_weights


def weights(arguments: argparse.Namespace) -> None:
    if arguments.replicates and not arguments.output:
        raise InputError("--replicates adds columns to the exported file. Name that file with --output.")
    spec = load_spec(arguments.spec)
    name = periods.given(arguments.wave, spec.survey.frequency)
    with storage_faults():
        wave = weighted_wave(spec, FileInputs(spec, arguments.spec.parent), name, warn)
    if arguments.output:
        print(write_weights(wave, arguments.output, arguments.replicates), file=sys.stderr)

    found = diagnostics(wave.cells, wave.weights)
    lines = [(key, f"{value:,.8g}") for key, value in found.summary.items()]
    write_columns(["diagnostic", "value"], lines, sys.stdout, numeric=["value"])
    if misses := found.detail["controls"]:
        figures = ["total", "uncalibrated", "achieved", "relative_miss"]
        table = [[str(miss["label"]), *(f"{miss[key]:,.10g}" for key in figures)] for miss in misses]
        print()
        write_columns(["control", *figures], table, sys.stdout, numeric=figures)
