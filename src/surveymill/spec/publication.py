"""[publication]: what may be published, and how."""

from surveymill.spec.base import Section


class Publication(Section):
    pass
