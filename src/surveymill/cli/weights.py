"""surveymill weights: export a wave's weights, and show their diagnostics."""

import argparse
import sys
from pathlib import Path

from surveymill.cli.common import Commands, add_spec_and_wave, warn


def register(commands: Commands) -> None:
    parser = commands.add_parser("weights", help="show a wave's weight diagnostics, and export its weights")
    add_spec_and_wave(parser)
    parser.add_argument("--output", type=Path, metavar="FILE", help="a .csv or .parquet file to write")
    parser.add_argument("--replicates", action="store_true", help="add the replicate weights of [variance]")
    parser.set_defaults(action=weights)


def weights(arguments: argparse.Namespace) -> None:
    from surveymill import periods
    from surveymill.cli.tables import write_columns
    from surveymill.errors import InputError
    from surveymill.estimation.export import weighted_wave, write_weights
    from surveymill.inputs import FileInputs
    from surveymill.spec import load_spec
    from surveymill.store.faults import storage_faults
    from surveymill.weighting import diagnostics

    if arguments.replicates and not arguments.output:
        raise InputError("--replicates adds columns to the exported file. Name that file with --output.")
    spec = load_spec(arguments.spec)
    name = periods.canonical(arguments.wave, spec.survey.frequency)
    with storage_faults():
        wave = weighted_wave(spec, FileInputs(spec, arguments.spec.parent), name, warn)
    if arguments.output:
        print(write_weights(wave, arguments.output, arguments.replicates), file=sys.stderr)

    summary = diagnostics.summary(wave.db, wave.weights)
    lines = [(key, f"{value:,.8g}") for key, value in summary.items()]
    write_columns(["diagnostic", "value"], lines, sys.stdout, numeric=["value"])
    if misses := diagnostics.control_misses(wave.db, wave.weights):
        figures = ["total", "uncalibrated", "achieved", "relative_miss"]
        table = [[str(miss["label"]), *(f"{miss[key]:,.10g}" for key in figures)] for miss in misses]
        print()
        write_columns(["control", *figures], table, sys.stdout, numeric=figures)
