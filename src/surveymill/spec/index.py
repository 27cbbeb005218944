"""[index]: a price index."""

from surveymill.spec.base import Section


class Index(Section):
    pass
