"""surveymill review: write the internal page on what lies behind a wave's figures."""

import argparse
from contextlib import closing
from functools import partial
from pathlib import Path

from surveymill import pipeline
from surveymill.cli.printing import shown, warn
from surveymill.core import periods
from surveymill.core.database import Database
from surveymill.core.errors import InputError
from surveymill.core.rules import sql_gate
from surveymill.inputs.sources import FileInputs
from surveymill.publication.disclosure.ranges import range_table
from surveymill.publication.flags import assign_flags
from surveymill.publication.outputs.review import write_review
from surveymill.publication.protect import public_rows
from surveymill.spec import load_spec
from surveymill.store.faults import storage_faults
from surveymill.store.figures import charted_past
from surveymill.store.home import Home
from surveymill.store.vintages import released


def review(arguments: argparse.Namespace) -> None:
    spec = load_spec(arguments.spec)
    wave = periods.given(arguments.wave, spec.survey.frequency)
    path = (arguments.output or Path(f"review-{spec.survey.name}-{wave}.html")).absolute()
    if any(
        folder.name == "releases" and (folder.parent / "format.json").exists()
        for folder in path.resolve().parents
    ):
        raise InputError(f"{path} is among a home's public files. Give the confidential page another.")
    vintages = released(Home.existing(arguments.home), spec.survey.name) if arguments.home else []
    with storage_faults(), closing(Database()) as db:
        weighted, rows = pipeline.compute(
            db, spec, FileInputs(spec, arguments.spec.parent), wave, sql_gate(db, warn)
        )
        review = assign_flags(spec, rows, weighted)
        ranges = range_table(rows, public_rows(spec, rows, [], review), review)
        path.touch(mode=0o600)
        write_review(
            spec,
            wave,
            rows,
            weighted,
            pipeline.describe(spec),
            path,
            partial(charted_past, vintages=vintages),
            ranges,
        )
    print(f"Wrote {shown(path)}. It is confidential.")
