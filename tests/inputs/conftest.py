from contextlib import closing

import pytest

from surveymill.core.columns import ROW
from surveymill.core.database import Database
from surveymill.inputs.files import read_files
from surveymill.spec.input import Input


class Opened:
    """A table, with its columns as Python lists."""

    def __init__(self, db, table):
        self.db, self.table, self.detected = db, table, table.detected
        self.names = list(table.columns)

    def _values(self, name, form):
        value = getattr(self.table.column(name, "the test"), form)()
        return [one for (one,) in self.db.rows(f"select {value} from {self.table.relation} order by {ROW}")]

    def codes(self, name):
        return self._values(name, "code")

    def numbers(self, name):
        return self._values(name, "number")

    def unreadable(self, name):
        return [text for text in self._values(name, "unreadable") if text is not None]


@pytest.fixture(scope="module")
def db():
    with closing(Database()) as database:
        yield database


@pytest.fixture
def opened(db):
    return lambda table: Opened(db, table)


@pytest.fixture
def write(tmp_path):
    def write_file(name, content):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write_file


@pytest.fixture
def read(db, tmp_path, write):
    """Read a path, or some text or bytes as wave.csv, under some [input] settings."""

    def read_file(content, role="wave", **settings):
        path = write("wave.csv", content) if isinstance(content, str | bytes) else content
        return Opened(
            db, read_files(db, {path.name: path}, path.name, Input(**settings), role, tmp_path.joinpath)
        )

    return read_file
