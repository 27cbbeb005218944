"""[[check]]: a rule that the user declares for each wave."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from surveymill.core.errors import did_you_mean, quoted
from surveymill.spec.base import Codes, Finite, Name, Section, refuse

# Each kind with the keys that it needs, and those that it may have.
KIND_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "range": ({"column"}, {"min", "max"}),
    "codes": ({"column", "codes"}, set()),
    "missing": ({"column"}, {"max_pct"}),
    "unique": ({"column"}, set()),
    "condition": ({"condition"}, set()),
    "rows": (set(), {"min", "max"}),
    "thousands": ({"column"}, {"against"}),
    "drift": ({"max_pct"}, {"column", "statistic"}),
}
_COMMON_KEYS = {"kind", "name", "where", "severity"}


def _known_kind(kind: str) -> str:
    if kind not in KIND_KEYS:
        hint = did_you_mean(kind, KIND_KEYS)
        raise ValueError(
            f"{quoted(kind)} is not a kind of check.{hint} The kinds are {', '.join(KIND_KEYS)}."
        )
    return kind


class Check(Section):
    kind: Annotated[str, AfterValidator(_known_kind)]
    name: Name | None = None
    column: Name | None = None
    where: Name | None = None
    severity: Literal["block", "warn"] = "block"
    min: Finite | None = None
    max: Finite | None = None
    codes: Codes = Field(default_factory=list)
    max_pct: Annotated[Finite, Field(ge=0)] | None = None
    condition: Name | None = None
    against: Name | None = None
    statistic: Literal["mean", "median", "total", "count", "shares"] | None = None

    @property
    def title(self) -> str:
        return self.name or f"{self.kind} of {self.column or self.condition or 'the wave'}"

    @property
    def needs_earlier_wave(self) -> bool:
        return self.kind == "drift" or (self.kind == "thousands" and not self.against)

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        needed, optional = KIND_KEYS[self.kind]
        given = self.given()
        faults = [f'A check of kind "{self.kind}" needs {key}.' for key in sorted(needed - given)]
        faults += [
            f'{key} means nothing to a check of kind "{self.kind}". Remove it.'
            for key in sorted(given - needed - optional - _COMMON_KEYS)
        ]
        if "min" in optional and not given & {"min", "max"}:
            faults.append(f'A check of kind "{self.kind}" needs min, max or both.')
        if self.min is not None and self.max is not None and self.min > self.max:
            faults.append("min is above max, so nothing could pass. Swap them.")
        if self.kind == "missing" and (self.max_pct or 0) >= 100:
            faults.append("max_pct is 100 or more, so nothing could fail. Lower it.")
        if self.kind == "drift" and not self.column and self.statistic not in (None, "count"):
            faults.append(f'The drift of "{self.statistic}" needs column.')
        refuse(faults)
        return self
