"""The tasks of a study. The population is confidential, so Prefect keeps none of their results."""

from pathlib import Path

from surveymill.study.chart import chart
from surveymill.study.report import Report
from surveymill.study.scenario import Study
from surveymill.study.spec import load_study
from surveymill.study.trials import Batch, BatchOutcome
from surveymill.tasks.base import release_task

TABLE, CHART = "study.csv", "study.svg"


@release_task
def prepare_study(spec: Path, samples: int | None, seed: int | None) -> Study:
    return Study(load_study(spec, samples, seed), spec.parent)


@release_task
def run_batch(batch: Batch) -> BatchOutcome:
    return batch.run()


@release_task
def report_study(study: Study, outcomes: list[BatchOutcome], folder: Path) -> Report:
    report = study.report(outcomes)
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / TABLE).open("w", encoding="utf-8", newline="") as file:
        report.write("csv", file)
    (folder / CHART).write_text(chart(report), encoding="utf-8")
    return report
