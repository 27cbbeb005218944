"""[variance]: the variance method and its settings."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from surveymill.core.errors import did_you_mean, quoted
from surveymill.spec.base import Finite, Name, Section, refuse
from surveymill.spec.methods import METHODS, Method

MAX_REPLICATES = 100_000
DegreesOfFreedom = Literal["domain", "design", "satterthwaite"] | Annotated[Finite, Field(ge=1)]


def _known_method(method: str) -> str:
    if method not in METHODS:
        hint = did_you_mean(method, METHODS)
        raise ValueError(f"{quoted(method)} is not a method.{hint} The methods are {', '.join(METHODS)}.")
    return method


def _known_df(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('should be "domain", "design", "satterthwaite" or a number of 1 or more.') from None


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
    df: Annotated[DegreesOfFreedom, WrapValidator(_known_df)] = "domain"
    residuals: Literal["plain", "leverage"] = "plain"
    aggregate_weights: Literal["estimated", "fixed"] = "estimated"
    groups: int | None = Field(default=None, ge=2, le=MAX_REPLICATES)
    fay: float = Field(default=0, ge=0, lt=1)
    replicates: int | None = Field(default=None, ge=2, le=MAX_REPLICATES)
    seed: int = Field(default=1, ge=0)
    order: Name | None = None
    columns: Annotated[Name, AfterValidator(_valid_pattern)] | None = None
    scale: Annotated[Finite, Field(gt=0)] | None = None
    scales: Name | None = None
    factors: bool = False
    centre: Literal["estimate", "mean"] = "estimate"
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

    @property
    def facts(self) -> Method:
        return METHODS[self.method]

    @property
    def is_general(self) -> bool:
        """Whether it serves any function of totals, from the sample alone."""
        return self.facts.is_general and not self.joint

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        faults = []
        for key in sorted(self.given() - {"method", "fpc", "df"} - self.facts.keys):
            owners = ", ".join(method.name for method in METHODS.values() if key in method.keys)
            faults.append(f'{key} means nothing to the method "{self.method}". It belongs to: {owners}.')
        if self.df == "satterthwaite" and not (self.is_general and self.facts.uses_design):
            faults.append('df = "satterthwaite" needs the variance of each stratum, which this method lacks.')
        if not self.facts.needs <= self.given() | ({"scale"} if self.scales else set()):
            faults.append(self.facts.if_lacking)
        refuse(faults)
        return self
