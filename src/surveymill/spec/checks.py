"""[[check]]: a rule that the user declares for each wave."""

from surveymill.spec.base import Section


class Check(Section):
    pass
