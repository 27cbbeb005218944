"""[auxiliary]: a variable that is known for the whole population."""

from surveymill.spec.base import Section


class Auxiliary(Section):
    pass
