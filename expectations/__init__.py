"""The Great Expectations suites of the three gates: wave, weights and release."""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
