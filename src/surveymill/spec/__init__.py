"""The typed spec of a survey."""

from pathlib import Path

from surveymill.spec.loading import parse, read_toml
from surveymill.spec.survey import Spec

__all__ = ["Spec", "load_spec"]


def load_spec(path: Path) -> Spec:
    return parse(Spec, read_toml(path), str(path))
