"""[auxiliary]: what is known of the whole population, for the estimators that use it."""

from typing import Self

from pydantic import model_validator

from surveymill.spec.base import Name, Section, refuse


class Auxiliary(Section):
    variable: Name | None = None
    frame: Name | None = None
    moments: Name | None = None

    @model_validator(mode="after")
    def _has_one_file(self) -> Self:
        if bool(self.frame) == bool(self.moments):
            refuse(
                ["Give either frame (a row for each population unit) or moments (a row for each stratum)."]
            )
        return self
