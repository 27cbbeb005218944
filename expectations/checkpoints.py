"""Run suites through checkpoints, and keep them with their results and Data Docs in a run's folder."""

import shutil
import threading
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.data_context import AbstractDataContext
from great_expectations.data_context.types.base import (
    DataContextConfig,
    InMemoryStoreBackendDefaults,
    ProgressBarsConfig,
)

from surveymill.core.database import Database
from surveymill.core.rules import Rule
from surveymill.expectations.suites import suite_name, suites_of

COUNTS_ONLY = {"result_format": "BASIC", "partial_unexpected_count": 0}
# The library has one current context in a process, and a Dask worker has threads.
one_at_a_time = threading.RLock()
_UNUSED_ASSETS = ("fonts", "styles", "images/*.gif", "images/*.png", "images/*.svg")  # 4 MB


def _on_disk(folder: Path) -> dict[str, str]:
    return {"class_name": "TupleFilesystemStoreBackend", "base_directory": str(folder.absolute())}


def context_in(folder: Path | None) -> AbstractDataContext:
    """One that stores suites and results in a folder, or else nowhere."""
    stores = InMemoryStoreBackendDefaults(init_temp_docs_sites=False)
    if folder:
        stores.stores[stores.expectations_store_name]["store_backend"] = _on_disk(folder / "suites")
        stores.stores[stores.validation_results_store_name]["store_backend"] = _on_disk(folder / "results")
    config = DataContextConfig(
        store_backend_defaults=stores,
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    return gx.get_context(project_config=config, mode="ephemeral")


class Checkpoints:
    """Those of one gate. A task that is tried again starts them afresh."""

    def __init__(self, gate: str, folder: Path) -> None:
        self._gate, self._folder, self._suites = gate, folder, 0
        for store in ("suites", "results"):
            shutil.rmtree(folder / store / gate, ignore_errors=True)

    def next_name(self, subject: str) -> str:
        self._suites += 1
        return suite_name(self._gate, self._suites, subject)

    def run(
        self, suite: gx.ExpectationSuite, batches: Iterable[pd.DataFrame], detail: Any = COUNTS_ONLY
    ) -> list[ExpectationValidationResult]:
        """The result of each expectation in each batch."""
        with one_at_a_time:
            context, table = context_in(self._folder), suite.name.partition("-")[2] or "table"
            asset = context.data_sources.add_pandas("surveymill").add_dataframe_asset(table)
            rows = asset.add_batch_definition_whole_dataframe("rows")
            definition = gx.ValidationDefinition(name=suite.name, data=rows, suite=context.suites.add(suite))
            checkpoint = context.checkpoints.add(
                gx.Checkpoint(
                    name=suite.name,
                    validation_definitions=[context.validation_definitions.add(definition)],
                    result_format=detail,
                )
            )
            results = []
            for number, frame in enumerate(batches, 1):
                run_id = gx.RunIdentifier(run_name=f"batch-{number}")
                (outcome,) = checkpoint.run({"dataframe": frame}, run_id=run_id).run_results.values()
                results += outcome.results
            return results

    def unexpected_counts(self, db: Database, rules: Sequence[Rule]) -> list[int]:
        """How many rows fail each rule's expectation."""
        counts: Counter[Rule] = Counter()
        for table in suites_of(rules):
            for result in self.run(table.named(self.next_name(table.subject)), table.batches(db)):
                assert result.expectation_config
                if not result.success:
                    rule = table.rules[result.expectation_config.kwargs["column"]]
                    counts[rule] += result.result["unexpected_count"]
        return [counts[rule] for rule in rules]


def write_data_docs(folder: Path) -> None:
    """Add data_docs/index.html, with a page for each suite that the folder holds and for each result."""
    if not (folder / "suites").exists():
        return
    site = folder / "data_docs"
    shutil.rmtree(site, ignore_errors=True)
    config: Any = {
        "class_name": "SiteBuilder",
        "show_how_to_buttons": False,
        "store_backend": _on_disk(site),
        "site_index_builder": {"class_name": "DefaultSiteIndexBuilder"},
    }
    with one_at_a_time:
        context = context_in(folder)
        context.add_data_docs_site("surveymill", config)
        context.build_data_docs()
    for path in (one for pattern in _UNUSED_ASSETS for one in list((site / "static").glob(pattern))):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    for path in folder.glob("*/.ge_store_backend_id"):
        path.unlink()
