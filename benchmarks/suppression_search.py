"""Print the seconds that the search for cover takes, and the cells withheld: suppression_search.py SPEC."""

import sys
import time
from importlib import import_module
from pathlib import Path

from suppression_workload import WAVE

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.rules import sql_gate
from surveymill.inputs.sources import FileInputs
from surveymill.publication.disclosure.inspection import Inspection
from surveymill.publication.disclosure.pattern import pattern_of
from surveymill.publication.disclosure.review import History
from surveymill.spec import load_spec

path, db = Path(sys.argv[1]), Database()
spec = load_spec(path)
weighted, rows = pipeline.compute(db, spec, FileInputs(spec, path.parent), WAVE, sql_gate(db))
review = Inspection(spec.publication, rows, weighted, {}).run()
import_module("surveymill.publication.disclosure.secondary")
start = time.perf_counter()
pattern = pattern_of(spec.publication, rows, review, History())
print(time.perf_counter() - start, len(pattern.withheld), len(rows))
