"""The one reader of every input file."""

from surveymill.reading.files import read_files, read_frame
from surveymill.reading.snapshot import read_snapshot, write_snapshot
from surveymill.reading.table import ROW, Column, Table

__all__ = ["ROW", "Column", "Table", "read_files", "read_frame", "read_snapshot", "write_snapshot"]
