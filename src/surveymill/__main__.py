import sys

from surveymill.cli import main

sys.exit(main())
