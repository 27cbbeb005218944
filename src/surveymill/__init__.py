"""surveymill: the production system for recurring sample surveys."""

from surveymill.api import covariance, estimate, published, run, verify, weights
from surveymill.core import VERSION
from surveymill.core.errors import InputError

__all__ = ["InputError", "covariance", "estimate", "published", "run", "verify", "weights"]
__version__ = VERSION
