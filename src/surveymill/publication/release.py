"""Everything that the public files of a release are made from."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from surveymill.core.results import Row
from surveymill.core.stages import CodeLabels, Descriptions, NodeTree
from surveymill.publication.revisions import Revision
from surveymill.spec import Publication, Spec


@dataclass(frozen=True)
class CheckOutcome:
    gate: str
    name: str
    passed: bool


@dataclass(frozen=True)
class Release:
    """It holds public figures only, so no output can show a withheld one."""

    spec: Spec
    descriptions: Descriptions
    wave: str
    vintage: int
    time: datetime.datetime
    reason: str | None
    rows: Sequence[Row]
    earlier: Sequence[Row] = ()  # the past of the series that are charted
    revisions: Sequence[Revision] = ()
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    checks: Sequence[CheckOutcome] = ()
    trees: Mapping[str, NodeTree] = field(default_factory=dict)
    labels: CodeLabels = field(default_factory=dict)
    is_rebased: bool = False  # whether an index's levels are on another reference than before

    @property
    def has_errors(self) -> bool:
        """Whether any figure comes from a probability sample."""
        return self.spec.is_sampled

    @property
    def rules(self) -> Publication:
        return self.spec.publication or Publication()

    @property
    def title(self) -> str:
        return self.spec.survey.title or self.spec.survey.name
