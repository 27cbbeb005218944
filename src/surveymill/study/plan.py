"""A study from its spec to its report. The flow runs the batches as tasks; they need no Prefect."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from surveymill.study.batches import BatchOutcome
from surveymill.study.formulas import formula_lines
from surveymill.study.populations import populations
from surveymill.study.report import Report
from surveymill.study.scenario import Scenario
from surveymill.study.spec import StudySpec


class Study:
    """Making one reads the population and refuses what cannot be studied."""

    def __init__(self, spec: StudySpec, folder: Path) -> None:
        self.spec = spec
        found = populations(spec.population, folder, spec.study.seed)
        by_formulas = spec.study.samples == "formulas"
        self._known = formula_lines(spec, found) if by_formulas else []
        pairs = itertools.product(found.items(), [] if by_formulas else spec.design)
        self.scenarios = [
            Scenario(spec, name, population, design, stream)
            for stream, ((name, population), design) in enumerate(pairs, len(found))
        ]
        self.batches = [batch for scenario in self.scenarios for batch in scenario.batches]

    def report(self, outcomes: Sequence[BatchOutcome]) -> Report:
        """`outcomes` are those of the batches, in their order."""
        lines, remaining = list(self._known), iter(outcomes)
        for scenario in self.scenarios:
            lines += scenario.lines([next(remaining) for _ in scenario.batches])
        return Report(self.spec.study.name, self.spec.study.confidence, lines)
