import pandas as pd
import pytest

from surveymill.spec.loading import parse
from surveymill.study.scenario import Study
from surveymill.study.spec import StudySpec


@pytest.fixture
def planned(tmp_path):
    """A study of a population, which is written to a file as a user's would be."""

    def plan(population, design, *estimates, samples=10_000, **tables):
        population.to_csv(tmp_path / "population.csv", index=False)
        content = {"study": {"name": "test", "samples": samples}, "population": {"file": "population.csv"}}
        content |= {"design": design, "estimate": list(estimates)} | tables
        return Study(parse(StudySpec, content, "The spec"), tmp_path)

    return plan


@pytest.fixture
def studied(planned):
    """The lines of its report."""

    def run(*arguments, **keys):
        study = planned(*arguments, **keys)
        return pd.DataFrame(study.report([batch.run() for batch in study.batches]).lines)

    return run
