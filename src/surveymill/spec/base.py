"""What every table of a spec has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StringConstraints


class Section(BaseModel):
    """A table of the spec. It takes no unknown key and converts no value to another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)

    def given(self) -> set[str]:
        """The keys whose values differ from their defaults."""
        fields = type(self).model_fields
        return {
            key
            for key in self.model_fields_set
            if getattr(self, key) != fields[key].get_default(call_default_factory=True)
        }


def refuse(faults: list[str]) -> None:
    """Report a table's faults from its validator, each on a line of its own."""
    if faults:
        raise ValueError("\n".join(faults))


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def one_or_more(item: Any) -> BeforeValidator:
    """For a list that may be given as its only item."""
    return BeforeValidator(_as_list, json_schema_input_type=item | list[item])


def _as_code(value: Any) -> Any:
    return str(value) if type(value) is int else value


Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Columns = Annotated[list[Name], one_or_more(Name)]
Code = Annotated[
    str, StringConstraints(strip_whitespace=True), BeforeValidator(_as_code, json_schema_input_type=str | int)
]
Codes = Annotated[list[Code], one_or_more(Code)]
Lag = Annotated[int, Field(ge=1)]
Lags = Annotated[list[Lag], one_or_more(Lag)]
Share = Annotated[float, Field(gt=0, lt=1)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Interval = Annotated[list[float], Field(min_length=2, max_length=2)]
