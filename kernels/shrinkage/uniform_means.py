"""Mixtures of uniform priors under normal noise. A component with no width is the point mass at zero."""

import math

import numpy as np

from ..numerics.jit import kernel
from .normal_means import combine

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@kernel
def mills_ratio(x: float) -> float:
    """The normal tail over its density, for x >= 0."""
    if x < 25:
        return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2 + _LOG_ROOT_2PI)
    fraction = x
    for k in range(8, 0, -1):
        fraction = x + k / fraction
    return 1 / fraction


@kernel
def _truncated(centre: float, half: float) -> tuple[float, float, float]:
    """A standard normal on centre +- half: its log mean density, mean less the centre, and variance."""
    m = abs(centre)
    low, high = m - half, m + half
    if half * (1 + m) < 0.3:  # differences of tails would cancel
        mass = first = second = 0.0
        for i in range(len(_NODES)):
            u = half * _NODES[i]
            density = _WEIGHTS[i] / 2 * math.exp(-u * (m + u / 2))
            mass, first, second = mass + density, first + density * u, second + density * u * u
        log_mean, offset = math.log(mass) - m * m / 2 - _LOG_ROOT_2PI, first / mass
        return log_mean, offset if centre > 0 else -offset, second / mass - offset**2
    nearest = max(low, 0.0)  # densities are relative to that at this point
    at_low, at_high = math.exp((nearest**2 - low**2) / 2), math.exp(-(high - nearest) * (high + nearest) / 2)
    if low > 0:
        mass = mills_ratio(low) - at_high * mills_ratio(high)
    else:
        mass = (math.erf(high / math.sqrt(2)) - math.erf(low / math.sqrt(2))) * math.sqrt(math.pi / 2)
    mean = (at_low - at_high) / mass
    variance = min(max(1 + (low * at_low - high * at_high) / mass - mean**2, 0.0), half**2)
    offset = min(max(mean - m, -half), half)
    return (
        math.log(mass / (2 * half)) - nearest**2 / 2 - _LOG_ROOT_2PI,
        offset if centre > 0 else -offset,
        variance,
    )


@kernel
def likelihood(x: np.ndarray, se: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple:
    """Components by rows, relative to each row's largest; and the log of that."""
    out, log_scale = np.empty((len(lower), len(x))), np.empty(len(x))
    for j in range(len(x)):
        top = -math.inf
        for k in range(len(lower)):
            out[k, j] = _truncated(
                ((lower[k] + upper[k]) / 2 - x[j]) / se[j], (upper[k] - lower[k]) / 2 / se[j]
            )[0]
            top = max(top, out[k, j])
        for k in range(len(lower)):
            out[k, j] = math.exp(out[k, j] - top)
        log_scale[j] = top - math.log(se[j])
    return out, log_scale


@kernel
def posterior(
    x: np.ndarray, se: np.ndarray, lower: np.ndarray, upper: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """As in normal_means, for components that each lie on one side of zero."""
    out, pieces, log_mass = np.empty((5, len(x))), np.empty((5, len(lower))), np.empty(len(lower))
    for j in range(len(x)):
        for c in range(len(lower)):
            middle = (lower[c] + upper[c]) / 2
            log_mean, offset, variance = _truncated(
                (middle - x[j]) / se[j], (upper[c] - lower[c]) / 2 / se[j]
            )
            log_mass[c] = log_mean + math.log(weights[c])
            pieces[0, c], pieces[1, c], pieces[2, c] = middle == 0, middle < 0, middle > 0
            pieces[3, c], pieces[4, c] = middle + se[j] * offset, se[j] ** 2 * variance
        combine(log_mass, pieces, out[:, j])
    return out
