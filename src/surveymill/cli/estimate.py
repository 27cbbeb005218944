"""surveymill estimate: the preview."""

import argparse
import ctypes
import gc
import os
import sys

from surveymill.cli.printing import print_results, warn

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def estimate(arguments: argparse.Namespace) -> None:
    # The process is short, and makes many lasting objects but few cycles, so collecting only costs time.
    gc.disable()
    # OpenBLAS's idle threads would spin for a tenth of a second after each call, on cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    _keep_freed_memory()
    try:
        _preview(arguments)
    finally:
        gc.freeze()
        gc.enable()


def _keep_freed_memory() -> None:
    """glibc would hand each large array back to the system, and fault in every page of the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)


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
