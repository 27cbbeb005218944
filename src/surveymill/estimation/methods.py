"""Which variance methods suit which statistics."""

from surveymill.errors import InputError, quoted
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import REPLICATE_METHODS

# These serve any function of totals.
GENERAL_METHODS = ("taylor", *REPLICATE_METHODS)

_CALIBRATED_VARIANCES = ("textbook", "low-level", "wu", "higher-level", "wider-class")
# The means that adjust a stratified sample to [auxiliary], which only their own methods suit.
STRATIFIED_MEANS = {
    "combined-regression": _CALIBRATED_VARIANCES,
    "combined-ratio": _CALIBRATED_VARIANCES,
    "separate-regression": ("textbook", "wu", "gupta-shabbir"),
}
_FURTHER_METHODS = {"total": (*_CALIBRATED_VARIANCES, "adjusted-jackknife"), "slope": ("basak",)}


def suitable_methods(statistic: str) -> tuple[str, ...]:
    return STRATIFIED_MEANS.get(statistic, (*GENERAL_METHODS, *_FURTHER_METHODS.get(statistic, ())))


def is_general(spec: Spec, estimate: Estimate) -> bool:
    variance = spec.variance_of(estimate)
    return variance.method in GENERAL_METHODS and not variance.joint


def uses_papers(spec: Spec) -> bool:
    """Whether to import papers/ at all."""
    return any(not is_general(spec, one) or one.statistic == "slope" for one in spec.estimate)


def check_methods(spec: Spec) -> None:
    faults = []
    for estimate in spec.estimate:
        method, suitable = spec.variance_of(estimate).method, suitable_methods(estimate.statistic)
        if method not in suitable:
            faults.append(
                f'The variance method "{method}" does not suit the estimate {quoted(estimate.name)} '
                f"({estimate.statistic}). Those that do: {', '.join(suitable)}."
            )
    if faults:
        raise InputError("\n".join(faults))
