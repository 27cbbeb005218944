"""The typed spec of a survey."""

from pathlib import Path

from surveymill.spec.design import Auxiliary, Calibration, DesignSpec, Nonresponse
from surveymill.spec.estimate import Estimate
from surveymill.spec.index import Index
from surveymill.spec.input import Input, Reading
from surveymill.spec.loading import parse, read_toml
from surveymill.spec.methods import CALIBRATED_VARIANCES, GENERAL_METHODS, REPLICATE_METHODS
from surveymill.spec.publication import Publication, Rounding
from surveymill.spec.survey import Spec
from surveymill.spec.variance import Variance

__all__ = [
    "CALIBRATED_VARIANCES",
    "GENERAL_METHODS",
    "REPLICATE_METHODS",
    "Auxiliary",
    "Calibration",
    "DesignSpec",
    "Estimate",
    "Index",
    "Input",
    "Nonresponse",
    "Publication",
    "Reading",
    "Rounding",
    "Spec",
    "Variance",
    "load_spec",
]


def load_spec(path: Path) -> Spec:
    return parse(Spec, read_toml(path), str(path))
