import shutil
from pathlib import Path

import pytest
from cycling import release, sql, succeed, vintages, write_index

import surveymill


@pytest.fixture
def home(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "fixtures/format-1.tar.gz", tmp_path / "home")
    return tmp_path / "home"


def test_a_home_of_format_1_verifies(home):
    assert surveymill.verify(home) == ["shops 2024 v1", "shops 2024 v2", "prices 2025-03 v1"]
    assert "A late return" in succeed("history", "--home", home).out


@pytest.mark.usefixtures("prefect", "sql_gates")
def test_a_home_of_format_1_takes_the_next_release(home, tmp_path):
    spec = write_index(tmp_path / "prices")
    assert "Nothing has changed" in release(spec, "2025-03", home).err
    release(spec, "2025-04", home)
    assert "2025-04/v1" in vintages(home)
    assert sql(home, "select max(wave) from latest where survey = 'prices'") == [("2025-04",)]
