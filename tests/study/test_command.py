"""surveymill study, with its flow."""

import pandas as pd
import pytest
from paper_surveys import population
from servers import dask_cluster

from surveymill.cli import main

SPEC = """
[study]
name = "farms"
samples = 2500

[population]
file = "farms.csv"

[[design]]
type = "simple"
size = 6

[[estimate]]
name = "total"
statistic = "total"
variable = "y"
"""


@pytest.fixture
def spec(tmp_path):
    population().to_csv(tmp_path / "farms.csv", index=False)
    (tmp_path / "study.toml").write_text(SPEC)
    return tmp_path / "study.toml"


def test_a_faulty_spec_is_refused_before_anything_starts(spec, tmp_path, capsys):
    spec.write_text(SPEC.replace("size =", "sise ="))
    assert main(["study", str(spec), "--output", str(tmp_path / "out")]) == 2
    assert 'Did you mean "size"?' in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_refusal_inside_the_flow_reaches_the_user(prefect, spec, tmp_path, capsys):
    spec.write_text(SPEC.replace('"y"', '"z"'))
    assert main(["study", str(spec), "--output", str(tmp_path)]) == 2
    assert 'farms.csv has no column "z"' in capsys.readouterr().err


@pytest.mark.slow
def test_a_dask_cluster_gives_the_local_results(prefect, spec, tmp_path, capsys):
    pytest.importorskip("distributed")
    with dask_cluster() as (address, _):
        assert main(["study", str(spec), "--output", str(tmp_path / "local")]) == 0
        printed = capsys.readouterr()
        assert main(["study", str(spec), "--output", str(tmp_path / "dask"), "--dask", address]) == 0
    assert "coverage %" in printed.out and "cv of se %" in printed.out
    pd.testing.assert_frame_equal(*(pd.read_csv(tmp_path / name / "study.csv") for name in ("local", "dask")))
