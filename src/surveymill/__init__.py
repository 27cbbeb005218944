"""surveymill: the production system for recurring sample surveys."""

from surveymill.api import estimate, run, verify
from surveymill.errors import InputError

__all__ = ["InputError", "estimate", "run", "verify"]
__version__ = "0.1.0"
