"""The papers' estimators in a release."""

import pandas as pd
import pytest
from paper_surveys import drawn, population

import surveymill

SPEC = """
[survey]
name = "farms"

[input]
waves = "sample.csv"

[design]
strata = "stratum"
population_size = "N"

[auxiliary]
variable = "x"
frame = "frame.csv"

[[estimate]]
name = "combined"
statistic = "combined-ratio"
variable = "y"
variance = { method = "higher-level" }

[[estimate]]
name = "separate"
statistic = "separate-regression"
variable = "y"
by = "stratum"
variance = { method = "gupta-shabbir" }
"""


@pytest.mark.slow
def test_a_release_has_the_previews_figures_and_verifies_without_the_frame(prefect, tmp_path):
    spec, frame = tmp_path / "survey.toml", population()
    spec.write_text(SPEC)
    frame.to_csv(tmp_path / "frame.csv", index=False)
    drawn(frame).to_csv(tmp_path / "sample.csv", index=False)
    previewed = surveymill.estimate(spec, 2025)
    released = pd.read_csv(surveymill.run(spec, 2025, tmp_path / "home") / "estimates.csv")
    assert list(released.se) == pytest.approx(list(previewed.se))
    (tmp_path / "frame.csv").unlink()
    assert len(surveymill.verify(tmp_path / "home")) == 1
