"""What each estimator's theory covers, as far as the spec alone can tell."""

from collections.abc import Iterator

from surveymill.core.errors import InputError, quoted
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.spec.methods import GENERAL_METHODS
from surveymill.spec.variance import Variance
from surveymill.survey.statistics.stratified_means import STRATIFIED_MEANS

# The methods that need the variance of the auxiliary total as well as the total itself.
HIGHER_METHODS = ("higher-level", "wider-class")


def uses_auxiliary(estimate: Estimate, variance: Variance) -> bool:
    return estimate.statistic in STRATIFIED_MEANS or variance.method in HIGHER_METHODS


def is_greg(estimate: Estimate, variance: Variance) -> bool:
    """Whether the variance is one of Singh, Horn and Yu's for a calibrated total."""
    return estimate.statistic == "total" and variance.method not in (*GENERAL_METHODS, "adjusted-jackknife")


def subject(estimate: Estimate, variance: Variance) -> str:
    return f'the estimate {quoted(estimate.name)} ({estimate.statistic}, by the method "{variance.method}")'


def alternatives(estimate: Estimate) -> str:
    methods = ", ".join(GENERAL_METHODS)
    if estimate.statistic in STRATIFIED_MEANS:
        return f'The statistic "mean" with [calibration] suits any design, by these methods: {methods}.'
    return f"These methods do suit it: {methods}."


def check_scope(spec: Spec, estimates: list[Estimate]) -> None:
    faults = []
    for estimate in estimates:
        variance = spec.variance_of(estimate)
        if reasons := [f"  - {reason}" for reason in _reasons(spec, estimate, variance)]:
            heading = f"The theory of {subject(estimate, variance)} does not cover this spec:"
            faults.append("\n".join([heading, *reasons, alternatives(estimate)]))
    if faults:
        raise InputError("\n\n".join(faults))


def _reasons(spec: Spec, estimate: Estimate, variance: Variance) -> Iterator[str]:
    if estimate.changes or estimate.averages:
        yield "It has no covariance between waves, which changes and averages need."
    if spec.nonresponse and variance.method != "taylor":
        yield "It assumes full response, but the spec has [nonresponse]."
    if uses_auxiliary(estimate, variance) and not (spec.auxiliary and spec.auxiliary.variable):
        yield "It needs a variable that is known for the population. Set auxiliary.variable."
    if variance.method == "wu" and variance.g is None and estimate.statistic != "separate-regression":
        yield "Only the separate regression estimator has a known optimum for g. Set g, such as g = 2."
    if variance.joint:
        yield from _approximated_pairs(spec, variance)
    if estimate.statistic in STRATIFIED_MEANS:
        yield from _stratified(spec)
    elif is_greg(estimate, variance):
        yield from _greg(spec, variance)
    elif variance.method == "adjusted-jackknife":
        yield from _adjusted_jackknife(spec, variance)
    elif variance.method == "basak" and (calibration := spec.calibration):
        for key in sorted(calibration.given() & {"residual_variance", "same_factor_within"}):
            yield f"It takes residuals with the design weights alone, but the spec has calibration.{key}."


def _approximated_pairs(spec: Spec, variance: Variance) -> Iterator[str]:
    design = spec.design
    if not design.probability:
        yield "Asok and Sukhatme's joint probabilities are for unequal probabilities. Set design.probability."
    if design.joint_probabilities:
        yield "variance.joint and design.joint_probabilities both give the joint probabilities. Keep one."
    if not spec.auxiliary:
        yield "variance.joint needs the probabilities of the whole population. Set auxiliary.frame."
    if not variance.fpc:
        yield "Joint probabilities are those of sampling without replacement. Remove fpc = false."


def _stratified(spec: Spec) -> Iterator[str]:
    if len(spec.design.clusters) > 1 or not spec.design.population_size:
        yield "It needs a one-stage (stratified) simple random sample, with design.population_size."
    if spec.calibration:
        yield "It adjusts the design weights itself, but the spec has [calibration]."


def _greg(spec: Spec, variance: Variance) -> Iterator[str]:
    design, calibration = spec.design, spec.calibration
    if len(design.clusters) > 1:
        yield "It needs a sample of one stage."
    elif not design.population_size and not (design.joint_probabilities or variance.joint):
        yield (
            "It needs a (stratified) simple random sample, with design.population_size; or else "
            'design.probability with design.joint_probabilities or joint = "asok-sukhatme".'
        )
    elif design.joint_probabilities and not variance.fpc:
        yield "Joint probabilities are those of sampling without replacement. Remove fpc = false."
    if not calibration:
        yield "It is for a total that is calibrated on one variable. Add [calibration]."
    elif others := sorted(calibration.given() & {"method", "bounds", "trim", "same_factor_within"}):
        yield f"It is for plain linear calibration, but the spec sets calibration.{others[0]}."


def _adjusted_jackknife(spec: Spec, variance: Variance) -> Iterator[str]:
    if spec.calibration:
        yield "It is for the Horvitz-Thompson total, but the spec has [calibration]."
    if not spec.design.sizes:
        yield "It needs each stage's probabilities. Set design.probability or design.population_size."
    if not variance.fpc:
        yield "Its adjustment is a finite population correction. Remove fpc = false."
