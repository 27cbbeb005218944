"""The whole spec of a survey."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from surveymill.core.errors import first_few, quoted
from surveymill.core.periods import Frequency
from surveymill.spec.base import Name, Section, Share, refuse
from surveymill.spec.checks import Check
from surveymill.spec.connections import Connections, Delivery
from surveymill.spec.design import Auxiliary, Calibration, DesignSpec, Nonresponse
from surveymill.spec.estimate import Estimate
from surveymill.spec.index import Index
from surveymill.spec.input import Input
from surveymill.spec.publication import Publication
from surveymill.spec.schedule import Schedule
from surveymill.spec.treatments import Deaths, Impute, Winsorise
from surveymill.spec.variance import Variance


def _usable_as_folder(name: str) -> str:
    if len(name) > 80 or not name[0].isalnum() or not all(c.isalnum() or c in "-_. " for c in name):
        raise ValueError(
            f"{quoted(name)} cannot name a folder of releases. Use up to 80 letters, digits, spaces, "
            '".", "-" and "_", and put the full wording in title.'
        )
    return name


class Survey(Section):
    name: Annotated[Name, AfterValidator(_usable_as_folder)]
    frequency: Frequency = "annual"
    title: str = ""
    source: str = ""
    confidence: Share = 0.95
    revision_window: int | None = Field(default=None, ge=0, le=1000)


OPERATIONS = ("schedule", "connections", "delivery")  # the tables that bear on no figure
NO_DESIGN = DesignSpec.model_construct()  # no probability sample: every design weight is 1


class Spec(Section):
    survey: Survey
    input: Input = Field(default_factory=Input)
    derive: dict[Name, Name] = Field(default_factory=dict)
    design: DesignSpec = NO_DESIGN
    nonresponse: Nonresponse | None = None
    calibration: Calibration | None = None
    deaths: Deaths | None = None
    impute: list[Impute] = Field(default_factory=list)
    winsorise: list[Winsorise] = Field(default_factory=list)
    auxiliary: Auxiliary | None = None
    variance: Variance | None = None
    estimate: list[Estimate] = Field(default_factory=list)
    index: Index | None = None
    check: list[Check] = Field(default_factory=list)
    publication: Publication | None = None
    schedule: Schedule | None = None
    connections: Connections = Field(default_factory=dict)
    delivery: Delivery | None = None

    def variance_of(self, estimate: Estimate) -> Variance:
        return estimate.variance or self.variance or Variance()

    @property
    def is_sampled(self) -> bool:
        return bool(self.design.weight or self.design.sizes)

    def _design_faults(self) -> Iterator[str]:
        if self.estimate and not self.is_sampled:
            yield "design: is required. Add it."
        elif self.variance and not self.is_sampled:
            yield "[variance] needs a [design]. Without one, the prices are no probability sample."
        if self.index and not self.index.has_quotes:
            if self.is_sampled and not self.estimate:
                yield (
                    "Transactions are no sample. Remove [design], or name their "
                    "own file in index.transactions.waves."
                )
            for key in ("sample", "corrections"):
                if getattr(self.input, key) and not self.estimate:
                    yield f"input.{key} applies to quotes, and these are transactions. Remove it."

    @property
    def tables(self) -> list[Estimate]:
        return [table for estimate in self.estimate for table in estimate.tables]

    @property
    def has_independent_waves(self) -> bool:
        """Without clusters or an id, nothing matches the units of one wave with those of another."""
        return self.design.independent_waves or not (self.design.clusters or self.input.id)

    @property
    def revision_window(self) -> int | None:
        """How many earlier waves a release revises. None if no wave ever becomes final."""
        return self.index.revision_window if self.index else self.survey.revision_window

    @property
    def treated_variables(self) -> list[str]:
        return [one.variable for one in self.impute] + [one.variable for one in self.winsorise]

    def _treatment_faults(self) -> Iterator[str]:
        imputed = [one.variable for one in self.impute]
        for key, names in {"impute": imputed, "winsorise": [one.variable for one in self.winsorise]}.items():
            if len(set(names)) < len(names):
                yield f"[[{key}]] lists a variable twice. List each once."
        for one in self.impute:
            if one.auxiliary in imputed:
                yield f"impute.auxiliary is {quoted(one.auxiliary)}, which is imputed. Use a known column."
            if one.is_chained and not self.input.id:
                yield "Imputation by movement follows units from wave to wave. Name their column in input.id."
        if self.deaths and self.nonresponse:
            yield "[deaths] and [nonresponse] cannot be combined. Use [[impute]] for the missing returns."
        if not self.estimate and (self.treated_variables or self.deaths):
            yield "[[impute]], [[winsorise]] and [deaths] serve an [[estimate]], and this spec has none."
        if self.index and self.survey.revision_window not in (None, self.index.revision_window):
            yield "survey.revision_window and index.revision_window differ. Give them one value."

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        faults = [*self._treatment_faults(), *self._design_faults()]
        if not self.estimate and not self.index:
            faults.append("There is nothing to estimate. Add an [[estimate]] or an [index].")
        if self.index and (self.derive or self.input.query):
            faults.append(
                "[derive] and input.query serve estimates, and not an [index]. Give it a spec of its own."
            )
        names = [estimate.name for estimate in self.estimate]
        if repeated := sorted({quoted(name) for name in names if names.count(name) > 1}):
            faults.append(f"Estimates share the name {first_few(repeated)}. Give each its own.")
        refuse(faults)
        return self
