"""surveymill: the production system for recurring sample surveys."""

from surveymill.api import estimate, run, verify
from surveymill.core import VERSION
from surveymill.core.errors import InputError

__all__ = ["InputError", "estimate", "run", "verify"]
__version__ = VERSION
