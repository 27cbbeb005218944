"""[input]: where the waves are, and how to read them."""

from typing import Self

from pydantic import model_validator

from surveymill.spec.base import Name, Section, refuse


class Input(Section):
    waves: Name | None = None
    id: Name | None = None
    sample: Name | None = None
    corrections: Name | None = None

    @model_validator(mode="after")
    def _joins_have_a_key(self) -> Self:
        joined = [key for key in ("sample", "corrections") if getattr(self, key) and not self.id]
        refuse([f"{key} is joined to the wave on its key column. Name that column in id." for key in joined])
        return self
