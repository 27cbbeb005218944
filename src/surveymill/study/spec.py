"""The typed spec of a study."""

from collections import Counter
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from surveymill.core.errors import first_few, quoted
from surveymill.spec import Calibration, Estimate, Reading, Variance
from surveymill.spec.base import Columns, Finite, Name, Section, Share, one_or_more, refuse
from surveymill.spec.loading import parse, read_toml
from surveymill.survey.auxiliary.stages import estimator_of

MAX_SAMPLES = 1_000_000

Several = Annotated[int, Field(ge=2)]
Positive = Annotated[Finite, Field(gt=0)]
Chance = Annotated[float, Field(ge=0, le=1)]


def _named_twice(names: list[str], kind: str, key: str) -> list[str]:
    repeated = [quoted(name) for name, times in Counter(names).items() if times > 1]
    return [f"Two {kind} are called {first_few(repeated)}. Give each its own {key}."] if repeated else []


class Settings(Section):
    name: Name
    samples: Annotated[int, Field(ge=2, le=MAX_SAMPLES)] | Literal["all", "formulas"] = 10_000
    seed: int = Field(default=1, ge=0)
    confidence: Share = 0.95
    target: Literal["mse", "variance"] = "mse"
    stratum_factors: bool = True


class NormalModel(Section):
    """Singh, Horn and Yu (1998), (6.4.1) and (6.4.2)."""

    name: Name
    correlation: Annotated[float, Field(gt=-1, lt=1)]
    size: int = Field(default=100_000, ge=2, le=10_000_000)
    mean_y: Finite = 3
    mean_x: Finite = 4
    variance: Positive = 50


class PriceModel(Section):
    """One industry of Toftness's pseudo population."""

    name: Name
    companies: int = Field(default=1000, ge=2, le=100_000)
    items_per_company: Annotated[Finite, Field(ge=1, le=100)] = 6
    size_shape: Positive = 0.5
    changes: Literal["gamma", "gaussian"] = "gamma"
    no_change: Chance = 0.6
    rises: Chance = 0.55
    mean_change: Annotated[float, Field(gt=0, lt=1)] = 0.03
    company_effect: Chance = 0


class PopulationSpec(Reading):
    file: Name | None = None
    moments: Name | None = None
    normal: Annotated[list[NormalModel], one_or_more(NormalModel)] = Field(default_factory=list)
    prices: Annotated[list[PriceModel], one_or_more(PriceModel)] = Field(default_factory=list)
    where: Name | None = None
    by: Name | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        faults = _named_twice([model.name for model in self.normal or self.prices], "populations", "name")
        if len(self.given() & {"file", "moments", "normal", "prices"}) != 1:
            faults.append("Give one of file, moments, [[population.normal]] and [[population.prices]].")
        elif (self.normal or self.prices) and (others := sorted(self.given() - {"normal", "prices"})):
            faults.append(f"{others[0]} is for a file, and this population is simulated. Remove it.")
        refuse(faults)
        return self


class Sampling(Section):
    type: Literal["simple", "stratified", "two-stage", "systematic-pps", "sampford"]
    size: Several | dict[str, Annotated[int, Field(ge=1)]]
    name: str = ""
    strata: Columns = Field(default_factory=list)
    cluster: Name | None = None
    measure: Name | None = None
    order: Literal["file", "size", "random"] = "file"
    units: Several | None = None
    unit_fraction: Annotated[float, Field(gt=0, le=1)] | None = None

    @property
    def is_pps(self) -> bool:
        return self.type in ("systematic-pps", "sampford")

    @property
    def label(self) -> str:
        total = self.size if isinstance(self.size, int) else sum(self.size.values())
        within = self.units or self.unit_fraction
        each = " in each stratum" if self.strata and isinstance(self.size, int) else ""
        return self.name or f"{self.type}, n = {total}" + (f" × {within}" if within else "") + each

    @model_validator(mode="after")
    def _keys_suit_the_type(self) -> Self:
        subsamples = bool(self.units or self.unit_fraction)
        faults = {
            "A stratified design, or a size for each stratum, needs strata.": not self.strata
            and (self.type == "stratified" or isinstance(self.size, dict)),
            "A two-stage design needs units or unit_fraction.": self.type == "two-stage" and not subsamples,
            "units and unit_fraction are drawn within clusters. Set cluster.": subsamples
            and not self.cluster,
            "units and unit_fraction both give the second stage. Keep one.": self.units
            and self.unit_fraction,
            "Probabilities proportional to size need measure, or cluster.": self.is_pps
            and not (self.measure or self.cluster),
            'measure is for the types "systematic-pps" and "sampford".': self.measure and not self.is_pps,
            'order is for the type "systematic-pps".': self.order != "file" and self.type != "systematic-pps",
        }
        refuse([fault for fault, found in faults.items() if found])
        return self


class Candidate(Variance):
    """A variance estimator under study. Its intervals may have fewer degrees of freedom, or be normal."""

    label: str = ""
    fewer_df: int = Field(default=0, ge=0)
    normal: bool = False

    def given(self) -> set[str]:
        return super().given() - {"label", "fewer_df", "normal"}

    @property
    def title(self) -> str:
        keys = [f"{key} = {str(getattr(self, key)).lower()}" for key in sorted(super().given() - {"method"})]
        return self.label or ", ".join([self.method, *keys])


Candidates = Annotated[list[Candidate], one_or_more(Candidate), Field(min_length=1)]


class Margins(Calibration):
    """Calibration to the population's own totals and counts."""

    totals: Columns = Field(default_factory=list)
    counts: Columns = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_margins(self) -> Self:
        faults = _named_twice(self.totals, "totals", "column") + _named_twice(self.counts, "counts", "column")
        if self.controls or not (self.totals or self.counts):
            faults.append("A study takes its controls from the population. Name columns in totals or counts.")
        refuse(faults)
        return self


_NOT_STUDIED = {
    "changes",
    "averages",
    "gvf",
    "deff",
    "weight",
    "margins",
    "compare",
    "standardise",
    "against",
}


class Studied(Estimate):
    """An estimate, with the variance estimators to compare. The first is the baseline of efficiency."""

    calibration: Margins | None = None
    auxiliary: Name | None = None
    variances: Candidates = Field(default_factory=lambda: [Candidate()])

    def given(self) -> set[str]:
        return super().given() - {"calibration", "auxiliary", "variances"}

    @model_validator(mode="after")
    def _suits_a_study(self) -> Self:
        faults = _named_twice([one.title for one in self.variances], "variances", "label")
        unused = sorted(self.given() & _NOT_STUDIED)
        faults += [f"{key} means nothing to a study. Remove it." for key in unused]
        if self.variance:
            faults.append("A study compares several variance methods. List them in variances.")
        if self.statistic == "poverty-rate":
            faults.append("A poverty rate cannot be studied, as its line is not estimated domain by domain.")
        if any(one.method == "supplied" for one in self.variances):
            faults.append("A drawn sample has no supplied replicate weights. Choose another method.")
        refuse(faults)
        return self


class StudiedIndex(Section):
    """The percent change of a Laspeyres index between the last two of its columns of prices."""

    name: Name
    value: Name
    prices: list[Name] = Field(min_length=2, max_length=25)
    variances: Candidates = Field(default_factory=lambda: [Candidate()])

    @model_validator(mode="after")
    def _labels_are_distinct(self) -> Self:
        refuse(_named_twice([one.title for one in self.variances], "variances", "label"))
        return self


class StudySpec(Section):
    study: Settings
    population: PopulationSpec
    design: Annotated[list[Sampling], one_or_more(Sampling)] = Field(default_factory=list)
    estimate: list[Studied] = Field(default_factory=list)
    index: Annotated[list[StudiedIndex], one_or_more(StudiedIndex)] = Field(default_factory=list)

    @property
    def compared(self) -> list[Studied | StudiedIndex]:
        return [*self.estimate, *self.index]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        by_formulas = self.study.samples == "formulas"
        only_separate = not self.index and all(e.statistic == "separate-regression" for e in self.estimate)
        faults = {
            "There is nothing to study. Add an [[estimate]] or an [[index]].": not self.compared,
            "Say how samples are drawn, in a [[design]].": not self.design and not self.population.moments,
            'With a file of moments, set study.samples = "formulas" and give no [[design]].': (
                self.population.moments and (self.design or not by_formulas)
            ),
            'The formulas are for the statistic "separate-regression" alone.': by_formulas
            and not only_separate,
            'stratum_factors is for study.samples = "formulas".': not (
                self.study.stratum_factors or by_formulas
            ),
        }
        for one in [] if self.population.moments else self.estimate:
            needed = any(found.uses_auxiliary for c in one.variances if (found := estimator_of(one, c)))
            fault = f"The estimate {quoted(one.name)} needs a variable that is known. Name it in auxiliary."
            faults[fault] = needed and not one.auxiliary
        refuse(
            [fault for fault, found in faults.items() if found]
            + _named_twice([one.label for one in self.design], "designs", "name")
            + _named_twice([one.name for one in self.compared], "estimates", "name")
        )
        return self


def load_study(path: Path, samples: int | None = None, seed: int | None = None) -> StudySpec:
    """`samples` and `seed` replace those of the file."""
    content = read_toml(path)
    if isinstance(settings := content.get("study"), dict):
        settings |= {key: value for key, value in (("samples", samples), ("seed", seed)) if value is not None}
    return parse(StudySpec, content, str(path))
