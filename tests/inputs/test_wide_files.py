"""A very wide table is held in another way, and must be read the same."""

import pandas as pd
import pytest

import surveymill
from surveymill.inputs import limits, used_columns

TEXT = """id;w;"region";y;spare;note
1;2;"NA";"1,5";NA; a
2;2;"FR";2,25;3;
;;;;;
3;2;NA;4;.;"NA"
4;2;"FR";7;4;b
"""
pytestmark = pytest.mark.filterwarnings("ignore:In wave.csv, the total")
SPEC = """
survey = { name = "wide" }
input = { waves = "wave.csv", id = "id" }
design = { weight = "w" }
estimate = [{ name = "y", statistic = "total", variable = "y", where = "y > 1", by = ["region"] }]
"""


def test_its_cells_mean_the_same(read, monkeypatch):
    usual = read(TEXT)
    monkeypatch.setattr(limits, "WIDE", 2)
    wide = read(TEXT)
    assert (wide.table.columns, wide.table.detected) == (usual.table.columns, usual.table.detected)
    assert wide.db.rows(f"from {wide.table.relation}") == usual.db.rows(f"from {usual.table.relation}")
    assert usual.table.detected["na"]["region"] == "code if quoted"


@pytest.mark.parametrize("as_frame", [False, True])
def test_its_unused_columns_change_no_figure(tmp_path, monkeypatch, as_frame):
    (tmp_path / "wave.csv").write_text(TEXT)
    (tmp_path / "survey.toml").write_text(SPEC)
    frame = pd.DataFrame({"a": 0, "b": 0, "id": range(4), "w": 2, "region": [*"aabb"], "y": [1, 2, 4, 7]})
    data = frame if as_frame else None
    usual = surveymill.estimate(tmp_path / "survey.toml", 2025, data=data)
    monkeypatch.setattr(limits, "WIDE", 5)
    monkeypatch.setattr(used_columns, "_SHOWN_IN_MESSAGES", 0)
    pd.testing.assert_frame_equal(surveymill.estimate(tmp_path / "survey.toml", 2025, data=data), usual)
