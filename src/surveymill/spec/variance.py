"""[variance]: the variance method and its settings."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from surveymill.errors import did_you_mean, quoted
from surveymill.spec.base import Finite, Name, Section, refuse

MAX_REPLICATES = 100_000

# Each method with the keys that it takes besides `method` and `fpc`.
METHOD_KEYS: dict[str, set[str]] = {
    "taylor": {"aggregate_weights", "joint"},
    "jackknife": {"aggregate_weights"},
    "group-jackknife": {"groups", "seed"},
    "brr": {"fay"},
    "bootstrap": {"replicates", "seed"},
    "successive-differences": {"replicates", "order"},
    "supplied": {"columns", "scale"},
    "adjusted-ratio-biased": set(),
    "systematic-groups": {"groups"},
    "higher-level": {"pair_weights", "non_negative", "joint"},
    "wider-class": {"family", "alpha", "beta", "joint"},
    "textbook": {"joint"},
    "low-level": {"joint"},
    "wu": {"g", "joint"},
    "gupta-shabbir": {"k1", "k2", "a", "b"},
    "adjusted-jackknife": {"groups", "seed"},
    "basak": set(),
}
REPLICATE_METHODS = ("jackknife", "group-jackknife", "brr", "bootstrap", "successive-differences", "supplied")


def _known_method(method: str) -> str:
    if method not in METHOD_KEYS:
        hint = did_you_mean(method, METHOD_KEYS)
        raise ValueError(f"{quoted(method)} is not a method.{hint} The methods are {', '.join(METHOD_KEYS)}.")
    return method


def _valid_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(
            f'{quoted(pattern)} is not a regular expression ({error}). Try "rep[0-9]+".'
        ) from None
    return pattern


class Variance(Section):
    method: Annotated[str, AfterValidator(_known_method)] = "taylor"
    fpc: bool = True
    aggregate_weights: Literal["estimated", "fixed"] = "estimated"
    groups: int | None = Field(default=None, ge=2, le=MAX_REPLICATES)
    fay: float = Field(default=0, ge=0, lt=1)
    replicates: int | None = Field(default=None, ge=2, le=MAX_REPLICATES)
    seed: int = Field(default=1, ge=0)
    order: Name | None = None
    columns: Annotated[Name, AfterValidator(_valid_pattern)] | None = None
    scale: Annotated[Finite, Field(gt=0)] | None = None
    pair_weights: Literal["unit", "ratio"] = "unit"
    non_negative: bool = False
    joint: Literal["asok-sukhatme"] | None = None
    family: Literal["power", "quotient", "linear", "reciprocal"] = "power"
    alpha: Finite | None = None
    beta: Finite | None = None
    g: Finite | None = None
    k1: Finite | None = None
    k2: Finite | None = None
    a: Finite = 0
    b: Finite = 0

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        faults = []
        for key in sorted(self.given() - {"method", "fpc"} - METHOD_KEYS[self.method]):
            owners = ", ".join(method for method, keys in METHOD_KEYS.items() if key in keys)
            faults.append(f'{key} means nothing to the method "{self.method}". It belongs to: {owners}.')
        if self.method == "supplied" and not (self.columns and self.scale):
            faults.append("Supplied replicate weights need columns and scale. Their producer documents both.")
        if self.method == "wider-class" and (self.alpha is None or self.beta is None):
            faults.append('The method "wider-class" needs alpha and beta, the parameters of H(u, v).')
        refuse(faults)
        return self
