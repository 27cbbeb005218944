from types import SimpleNamespace

import pytest

from surveymill.publication.outputs.charts import plot


@pytest.mark.parametrize(
    ("years", "withheld", "points"),
    [
        ([2020, 2021, 2022, 2023], None, [4]),
        ([2020, 2022, 2024], None, [3]),
        ([2015, 2022, 2023], None, [1, 2]),
        ([2020, 2021, 2022, 2023], 2022, [2, 1]),
    ],
)
def test_a_line_breaks_at_a_missing_wave_or_a_withheld_figure(years, withheld, points):
    rows = [
        SimpleNamespace(
            wave=str(year), estimate=None if year == withheld else year, ci_low=None, ci_high=None
        )
        for year in years
    ]
    assert [len(line.split()) for line in plot(rows, "annual", 1).lines] == points
