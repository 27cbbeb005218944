"""The variance methods, as far as a spec needs to know them. sampling/ and survey/auxiliary/ compute them."""

from collections.abc import Set
from dataclasses import dataclass
from enum import Enum, auto


class Family(Enum):
    LINEARISATION = auto()
    REPLICATION = auto()
    AUXILIARY = auto()  # for one kind of estimate, from what is known of the population
    INDEX = auto()  # for a price index alone


@dataclass(frozen=True)
class Method:
    name: str
    family: Family
    keys: Set[str] = frozenset()  # besides those that every method takes
    words: str = ""  # what a methods note calls it, if not "the <name> estimator"
    needs: Set[str] = frozenset()
    if_lacking: str = ""  # the refusal when a needed key is not given
    uses_design: bool = True  # whether it reads the strata and PSUs
    uses_auxiliary: bool = False  # whether it needs the variance of a known auxiliary total

    @property
    def title(self) -> str:
        return self.words or f"the {self.name} estimator"

    @property
    def linearises(self) -> bool:
        return self.family is Family.LINEARISATION

    @property
    def replicates(self) -> bool:
        return self.family is Family.REPLICATION

    @property
    def is_general(self) -> bool:
        """Whether it serves any function of totals."""
        return self.linearises or self.replicates


_ALL = [
    Method(
        "taylor", Family.LINEARISATION, {"aggregate_weights", "joint", "residuals"}, "Taylor linearisation"
    ),
    Method("jackknife", Family.REPLICATION, {"aggregate_weights"}, "the stratified jackknife"),
    Method("group-jackknife", Family.REPLICATION, {"groups", "seed"}, "the delete-a-group jackknife"),
    Method("brr", Family.REPLICATION, {"fay"}, "balanced repeated replication"),
    Method("bootstrap", Family.REPLICATION, {"replicates", "seed"}, "the Rao-Wu bootstrap"),
    Method(
        "successive-differences",
        Family.REPLICATION,
        {"replicates", "order"},
        "successive-difference replication",
    ),
    Method(
        "supplied",
        Family.REPLICATION,
        {"columns", "scale", "scales", "factors", "centre"},
        "replicate weights supplied with the data",
        needs={"columns", "scale"},
        if_lacking=(
            "Supplied replicate weights need columns, and scale or scales. Their producer documents them."
        ),
        uses_design=False,
    ),
    Method("adjusted-ratio-biased", Family.INDEX),
    Method("systematic-groups", Family.INDEX, {"groups"}),
    Method("higher-level", Family.AUXILIARY, {"pair_weights", "non_negative", "joint"}, uses_auxiliary=True),
    Method(
        "wider-class",
        Family.AUXILIARY,
        {"family", "alpha", "beta", "joint"},
        needs={"alpha", "beta"},
        if_lacking='The method "wider-class" needs alpha and beta, the parameters of H(u, v).',
        uses_auxiliary=True,
    ),
    Method("textbook", Family.AUXILIARY, {"joint"}),
    Method("low-level", Family.AUXILIARY, {"joint"}),
    Method("wu", Family.AUXILIARY, {"g", "joint"}),
    Method("gupta-shabbir", Family.AUXILIARY, {"k1", "k2", "a", "b"}),
    Method("adjusted-jackknife", Family.AUXILIARY, {"groups", "seed"}),
    Method("basak", Family.AUXILIARY),
]
METHODS = {method.name: method for method in _ALL}
REPLICATE_METHODS = tuple(method.name for method in _ALL if method.replicates)
GENERAL_METHODS = tuple(method.name for method in _ALL if method.is_general)
# Singh, Horn and Yu's (1998) estimators, for an estimate that is calibrated on one variable.
CALIBRATED_VARIANCES: tuple[str, ...] = ("textbook", "low-level", "wu", "higher-level", "wider-class")
