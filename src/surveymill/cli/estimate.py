"""surveymill estimate: the preview."""

import argparse
import gc
import os

from surveymill.cli.printing import print_results, warn


def estimate(arguments: argparse.Namespace) -> None:
    # The process is short, and makes many lasting objects but few cycles, so collecting only costs time.
    gc.disable()
    # OpenBLAS's idle threads would spin for a tenth of a second after each call, on cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    try:
        _preview(arguments)
    finally:
        gc.freeze()
        gc.enable()


def _preview(arguments: argparse.Namespace) -> None:
    from surveymill.core import periods
    from surveymill.inputs.sources import FileInputs
    from surveymill.pipeline import preview
    from surveymill.spec import load_spec
    from surveymill.store.faults import storage_faults

    spec = load_spec(arguments.spec)
    wave = periods.given(arguments.wave, spec.survey.frequency)
    first = arguments.first and periods.given(arguments.first, spec.survey.frequency)
    with storage_faults():
        rows = preview(spec, FileInputs(spec, arguments.spec.parent), wave, warn, first)
    print_results(rows, arguments.format)
