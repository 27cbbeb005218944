"""Which variance methods suit which statistics."""

from surveymill.errors import InputError, quoted
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import REPLICATE_METHODS

# These serve any function of totals.
GENERAL_METHODS = ("taylor", *REPLICATE_METHODS)


def suitable_methods(statistic: str) -> tuple[str, ...]:
    return GENERAL_METHODS


def is_general(spec: Spec, estimate: Estimate) -> bool:
    return spec.variance_of(estimate).method in GENERAL_METHODS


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
