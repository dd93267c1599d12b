"""Normal mixture priors under noise with density phi(z) (1 + sum_l omega_l h_l(z)) (Sun 2020, 4.16 to 4.32).

h_l = (-1)^l He_l / sqrt(l!). ash has no omega. biashr has none either, but adds to the noise a second
mixture, with standard deviations `extra` and proportions `mix`.
"""

import math

import numpy as np

from ..numerics.exp import exp
from ..numerics.jit import kernel

NONE, ZERO, ONE = np.empty(0), np.zeros(1), np.ones(1)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


@kernel
def _scales(x: np.ndarray, se: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variance that fits each row best, half its squared z there, and the log density there."""
    variance = np.maximum(x * x, se * se)
    half_square = x * x / variance / 2
    return variance, half_square, -half_square - np.log(variance) / 2 - _LOG_ROOT_2PI


@kernel
def likelihood(x: np.ndarray, se: np.ndarray, sd: np.ndarray, extra: np.ndarray, mix: np.ndarray) -> tuple:
    """Components by rows, relative to each row's best density; and the log of that."""
    best, half_square, log_scale = _scales(x, se)
    out = np.zeros((len(sd), len(x)))
    for k in range(len(sd)):
        for m in range(len(mix)):
            added, share = sd[k] ** 2 + extra[m] ** 2, mix[m]
            for j in range(len(x) if share > 0 else 0):
                precision = 1 / (se[j] * se[j] + added)
                out[k, j] += (
                    share * math.sqrt(best[j] * precision) * exp(half_square[j] - x[j] * x[j] * precision / 2)
                )
    return out, log_scale


@kernel
def hermite_terms(x: np.ndarray, se: np.ndarray, sd: float, density: np.ndarray, out: np.ndarray) -> None:
    """The p_jkl of equation 4.19 for one component, with l in rows, from its p_jk0."""
    shrink = se * se / (se * se + sd * sd)
    mean = x / se * shrink
    for j in range(len(x)):
        out[0, j], out[1, j] = density[j], -mean[j] * density[j]
    for order in range(2, len(out)):
        a, b = -1 / math.sqrt(order), -math.sqrt((order - 1) / order)
        for j in range(len(x)):
            out[order, j] = a * mean[j] * out[order - 1, j] + b * shrink[j] * out[order - 2, j]


@kernel
def correlated_likelihood(x: np.ndarray, se: np.ndarray, sd: np.ndarray, omega: np.ndarray) -> tuple:
    """`likelihood` under the noise omega. Where that density dips below zero, far in its tails, it is zero."""
    out, log_scale = likelihood(x, se, sd, np.zeros(1), np.ones(1))
    terms = np.empty((len(omega) + 1, 256))
    for start in range(0, len(x), 256):
        stop = min(start + 256, len(x))
        for k in range(len(sd)):
            part = out[k, start:stop]
            hermite_terms(x[start:stop], se[start:stop], sd[k], part, terms)
            for order in range(len(omega)):
                for j in range(len(part)):
                    part[j] += omega[order] * terms[order + 1, j]
            for j in range(len(part)):
                part[j] = max(part[j], 0.0)
    return out, log_scale


@kernel
def _tilt(series: np.ndarray, mean: float, shrink: float, powers: np.ndarray, out: np.ndarray) -> None:
    """Given a component, the noise is mean + tau e with e normal, tilted by sum_r out[r] tau^r He_r(e)."""
    powers[0] = 1
    for order in range(1, len(out)):
        powers[order] = mean * powers[order - 1] - (order - 1) * shrink * powers[max(order - 2, 0)]
    for r in range(len(out)):
        out[r] = 0
        for order in range(r, len(out)):
            out[r] += series[r, order] * powers[order - r]


@kernel
def posterior(
    x: np.ndarray, se: np.ndarray, sd: np.ndarray, extra: np.ndarray, weights: np.ndarray, omega: np.ndarray
) -> np.ndarray:
    """P(zero), P(negative), P(positive), mean and sd, under components (sd[c], extra[c], weights[c])."""
    series = np.zeros((len(omega) + 1, len(omega) + 1))
    for order in range(len(series)):
        term = (-1) ** order * omega[order - 1] / math.sqrt(math.gamma(order + 1)) if order else 1.0
        for r in range(order + 1):
            series[r, order] = term
            term *= (order - r) / (r + 1)
    out, pieces = np.empty((5, len(x))), np.empty((5, len(sd)))
    log_mass, powers, tilt = np.empty(len(sd)), np.empty(len(series)), np.zeros(len(series) + 2)
    for j in range(len(x)):
        for c in range(len(sd)):
            noise = se[j] ** 2 + extra[c] ** 2
            variance, s = noise + sd[c] ** 2, math.sqrt(noise)
            tau, t = sd[c] / math.sqrt(variance), x[j] * sd[c] / math.sqrt(variance) / s
            _tilt(series, x[j] * s / variance, noise / variance, powers, tilt[:-2])
            log_mass[c] = -math.inf
            if not 0 < tilt[0] < math.inf:
                continue
            log_mass[c] = math.log(weights[c] * tilt[0] / math.sqrt(variance)) - x[j] ** 2 / variance / 2
            shift, before, hermite, power = 0.0, 0.0, 1.0, tau
            for r in range(1, len(series) if abs(t) < 38 else 0):
                shift += tilt[r] * power * hermite * math.exp(-t * t / 2 - _LOG_ROOT_2PI) / tilt[0]
                before, hermite, power = hermite, t * hermite - (r - 1) * before, power * tau
            minor = math.erfc(abs(t) / math.sqrt(2)) / 2 + (shift if t > 0 else -shift)
            minor, bias = min(max(minor, 0.0), 1.0), tau * tilt[1] / tilt[0]
            pieces[0, c] = sd[c] == 0
            pieces[1, c] = (minor if t > 0 else 1 - minor) * (sd[c] > 0)
            pieces[2, c] = (1 - minor if t > 0 else minor) * (sd[c] > 0)
            pieces[3, c] = tau * (x[j] * tau - s * bias)
            pieces[4, c] = noise * tau**2 * max(1 + 2 * tau**2 * tilt[2] / tilt[0] - bias**2, 0.0)
        combine(log_mass, pieces, out[:, j])
    return out


@kernel
def combine(log_mass: np.ndarray, pieces: np.ndarray, out: np.ndarray) -> None:
    """Mix the components' three probabilities, means and variances. Overwrites log_mass."""
    top, total = -math.inf, 0.0
    for value in log_mass:
        top = max(top, value)
    for c in range(len(log_mass)):
        log_mass[c] = math.exp(log_mass[c] - top)
        total += log_mass[c]
    for i in range(5):
        value = 0.0
        for c in range(len(log_mass)):
            if log_mass[c] != 0:
                value += log_mass[c] * (pieces[i, c] + ((pieces[3, c] - out[3]) ** 2 if i == 4 else 0.0))
        out[i] = math.sqrt(value / total) if i == 4 else value / total
