"""[connections] and [delivery]: how a run reaches a team's other systems."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from surveymill.spec.base import Columns, Name, Section

DATABASE = "database"  # Every other key of [connections] is a protocol, such as s3.


def _reference(text: str) -> str:
    if not re.fullmatch(r"(env|block):[\w-]+", text):  # It may be the secret itself, so it is not repeated.
        raise ValueError(
            'should say where the secret is, as "env:VARIABLE" or "block:name", and must not hold it.'
        )
    return text


Connections = dict[Name, Annotated[Name, AfterValidator(_reference)]]


class Delivery(Section):
    to: Columns = Field(min_length=1)
