"""[[impute]], [[winsorise]] and [deaths]: what a business survey does to its returns."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from surveymill.spec.base import Codes, Columns, Finite, Name, Section, refuse

Limit = Annotated[Finite, Field(gt=0)]


class Impute(Section):
    variable: Name
    method: Literal["mean", "ratio", "movement", "donor"]
    auxiliary: Name | None = None
    classes: Columns = Field(default_factory=list)
    fallback: list[Columns] = Field(default_factory=list)
    min_returns: int = Field(default=1, ge=1)
    weighted: bool = True
    backward: bool = False

    @property
    def is_chained(self) -> bool:
        """Whether a value follows from the unit's own in another wave."""
        return self.method == "movement"

    @property
    def takes_donors(self) -> bool:
        return self.method == "donor"

    @model_validator(mode="after")
    def _keys_suit_the_method(self) -> Self:
        faults = {
            f'The method "{self.method}" needs auxiliary.': self.method in ("ratio", "donor")
            and not self.auxiliary,
            'A class mean takes no auxiliary. Use the method "ratio".': self.method == "mean"
            and self.auxiliary,
            'backward is for the method "movement".': self.backward and not self.is_chained,
        }
        refuse([fault for fault, found in faults.items() if found])
        return self


class Winsorise(Section):
    variable: Name
    limit: Limit | dict[str, Limit] | None = None
    limit_column: Name | None = None
    limit_from_waves: int | None = Field(default=None, ge=1, le=1000)
    groups: Columns = Field(default_factory=list)
    auxiliary: Name | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if bool(self.limit_column) == bool(self.limit or self.limit_from_waves):
            refuse(["Give limit, limit_from_waves or both; or else limit_column alone."])
        if isinstance(self.limit, dict) and not self.groups:
            refuse(["A limit for each group needs groups."])
        return self


class Deaths(Section):
    status: Name
    dead: Codes = Field(min_length=1)
    out_of_scope: Codes = Field(default_factory=list)
    replaced_where: Name | None = None
