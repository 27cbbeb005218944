"""Decide each figure's publication status."""

from collections.abc import Sequence

from surveymill.estimation.steps import Estimation
from surveymill.results import Row
from surveymill.spec import Spec


def assign_flags(spec: Spec, rows: Sequence[Row], estimations: Sequence[Estimation]) -> None:
    """Set `flag` on each row. Nothing is withheld here."""
