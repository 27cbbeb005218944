"""[schedule]: when scheduled runs happen, and which wave each takes."""

from surveymill.spec.base import Section


class Schedule(Section):
    pass
