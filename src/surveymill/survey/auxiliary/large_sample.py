"""The large-sample bias and mean squared error of Gupta and Shabbir's (2010) variance estimators."""

from collections.abc import Mapping

from surveymill.core.arrays import Floats
from surveymill.spec.variance import Variance
from surveymill.survey.auxiliary.stratified_means import Shape, exponents, scales

LAMBDAS = ("12", "21", "03", "22", "04", "40", "13", "31")


def bias_and_mse(moments: Mapping[str, Floats], variance: Variance) -> tuple[Floats, Floats]:
    """For each stratum, the bias (9) over W² S_y² / n², and the MSE (11) over W⁴ S_y⁴ / n³.

    With k2 = 0 they are (10) and (13), and with k1 = 0 too, (4) and (5). The print of (9) lacks φ2 in two
    terms. Terms are multiplied out, so that none divides by ρ.
    """
    l12, l21, l03, l22, l04, l40, l13, l31 = (moments[f"lambda_{order}"] for order in LAMBDAS)
    rho, mean = moments["correlation"], moments["mean_x"]
    spread, unexplained = (moments["cv_x"] * mean) ** 2, 1 - rho**2
    d = l21 - 2 * rho * l12 + rho**2 * l03  # D / C_x
    e = l22 - 2 * rho * l13 + rho**2 * l04 - unexplained
    k1, k2 = exponents(Shape(d / unexplained, e / unexplained, l03, l04), mean, spread, variance)
    phi_c, phi = scales(mean, spread, variance)

    first, second = k1 * phi_c, k2 * phi
    curvature = first * second * l03 + first * (first + phi_c) / 2 + second * (second + phi) * (l04 - 1) / 2
    bias = unexplained * curvature - first * d - second * e - (e + unexplained)
    textbook = l40 - 4 * rho * l31 + 6 * rho**2 * l22 - 4 * rho**3 * l13 + rho**4 * l04 - unexplained**2
    added = first**2 + second**2 * (l04 - 1) + 2 * first * second * l03
    return bias, textbook + unexplained**2 * added - 2 * unexplained * (first * d + second * e)
