"""surveymill: the production system for recurring sample surveys."""

from surveymill.api import estimate
from surveymill.errors import InputError

__all__ = ["InputError", "estimate"]
__version__ = "0.1.0"
