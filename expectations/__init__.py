"""The gates of a release, as Great Expectations suites.

wave.py, weights.py and release.py say what each gate checks. suites.py words a round of rules as suites,
checkpoints.py runs and stores them, and gates.py gives the verdict.
"""

import os

os.environ.setdefault("GX_ANALYTICS_ENABLED", "false")
