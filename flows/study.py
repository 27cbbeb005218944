"""Compare variance estimators on repeated samples from a population."""

from pathlib import Path

from prefect import flow
from prefect.futures import as_completed

from surveymill.core.progress import counting
from surveymill.study.report import Report
from surveymill.tasks import study as tasks


@flow(name="surveymill-study", persist_result=False, log_prints=False)
def study(spec: str, output: str, samples: int | None = None, seed: int | None = None) -> Report:
    """Draw or list the samples in batches, estimate from each, and write the table and the chart."""
    planned = tasks.prepare_study(Path(spec), samples, seed)
    futures = {tasks.run_batch.submit(batch): batch.count for batch in planned.batches}
    with counting("Estimating from the samples", sum(futures.values())) as advance:
        for future in as_completed(list(futures)):
            advance(futures[future])
    outcomes = [future.result() for future in futures]
    return tasks.report_study(planned, outcomes, Path(output))
