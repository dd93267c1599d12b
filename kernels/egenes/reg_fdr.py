"""REG-FDR (Rudra 2015, section 3.3): Z-REG-FDR with the likelihood of the standardised data themselves.

Centred data have m = n - 1 dimensions. With theta = atanh(beta), the log of a pair's likelihood ratio is
m (log cosh theta + (1 - cosh 2 theta + r sinh 2 theta) / 2), and sqrt(n - 3) theta is N(0, sigma^2).
Its integral is a smooth function of x = -n log(1 - r^2), so it is tabulated at five points in each unit bin
of x that occurs, and applied to the same power sums as in z_reg_fdr.
"""

import math

import numpy as np

from ..numerics.jit import kernel
from .bins import INTERPOLATE, NODES, Bins, Fit, distinct, extent
from .z_reg_fdr import fit_sigma


@kernel
def _mode(m: float, r: float, rho: float, precision: float) -> float:
    """The integrand has one peak, between 0 and atanh(r). Newton's method, kept inside a bracket."""
    low, high, theta = 0.0, rho, rho * m / (m + precision)
    for _ in range(60):
        up = math.exp(2 * theta)
        tanh, rising, falling = (up - 1) / (up + 1), 2 * up / (math.exp(2 * rho) + 1), (1 + r) / up
        slope = m * (tanh - (rising - falling) / 2) - precision * theta
        step = slope / (m * (rising + falling - 1 + tanh * tanh) + precision)
        if slope * slope < 1e-2 * (m + precision):
            break
        low, high = (theta, high) if slope > 0 else (low, theta)
        theta = theta + step if low < theta + step < high else (low + high) / 2
    return theta


@kernel
def integral(x: float, n: float, sigma: float) -> tuple[float, float]:
    """A pair's log Bayes factor, and its posterior mean of (n - 3) theta^2, by the trapezoidal rule."""
    r = math.sqrt(-math.expm1(-x / n))
    precision, gap = (n - 3) / sigma**2, math.exp(-x / n) / (1 + r)  # 1 - r, without cancellation
    centre = _mode(n - 1, r, math.log1p(r) + x / (2 * n), precision)
    width = min(0.15, 0.9 / math.sqrt(2 * n + precision))
    total = square = top = 0.0
    for side in (1, -1):
        theta = centre if side == 1 else centre - width
        up, factor, term = math.exp(2 * theta), math.exp(2 * side * width), 1.0
        while term > 1e-11:
            value = (n - 1) * (math.log((1 + up) / 2) - theta + 0.5 - (gap * up + (1 + r) / up) / 4)
            value -= precision * theta**2 / 2
            top = top if total else value
            term = math.exp(value - top)
            total, square = total + term, square + term * theta**2
            theta, up = theta + side * width, up * factor
    return top + math.log(total * width * math.sqrt(precision / (2 * math.pi))), (n - 3) * square / total


@kernel
def _tabulate(edge: np.ndarray, n: np.ndarray, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """For each bin, a log scale, and quartics for the Bayes factor and for its product with that mean."""
    scale, quartics = np.empty(len(edge)), np.zeros((len(edge), 2, 5))
    for i in range(len(edge)):
        for j in range(5):
            log_bf, square = integral(edge[i] + NODES[j], n[i], sigma)
            scale[i] = scale[i] if j else log_bf
            value = math.exp(log_bf - scale[i])
            for power in range(5):
                quartics[i, 0, power] += INTERPOLATE[power, j] * value
                quartics[i, 1, power] += INTERPOLATE[power, j] * value * square
    return scale, quartics


@kernel
def _sum_genes(
    offsets: np.ndarray,
    entry: np.ndarray,
    sums: tuple[np.ndarray, ...],
    genes: np.ndarray,
    scale: np.ndarray,
    quartics: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    log_sum, mean = np.empty(len(genes)), np.empty(len(genes))
    for j, g in enumerate(genes):
        top, value, square = -math.inf, 0.0, 0.0
        for i in range(offsets[g], offsets[g + 1]):
            top = max(top, scale[entry[i]]) if entry[i] >= 0 else top
        for i in range(offsets[g], offsets[g + 1]):
            if entry[i] >= 0:
                factor = math.exp(scale[entry[i]] - top)
                for power in range(5):
                    value += factor * quartics[entry[i], 0, power] * sums[power][i]
                    square += factor * quartics[entry[i], 1, power] * sums[power][i]
        log_sum[j], mean[j] = top + math.log(value), square / value
    return log_sum, mean


def fit(bins: Bins, genes: np.ndarray, null_weight: float, threads: int) -> Fit:
    weight = extent(bins)[1]
    table = distinct(bins, genes)

    def bayes_factors(sigma: float) -> tuple[np.ndarray, np.ndarray]:
        scale, quartics = _tabulate(table.edge, table.n, sigma)
        log_sum, mean = _sum_genes(bins.offsets, table.entry, bins.sums, genes, scale, quartics)
        return log_sum - np.log(weight[genes]), mean - sigma**2

    # No posterior lies far beyond the largest Fisher z.
    largest = np.sqrt(table.n) * np.arccosh(np.exp((table.edge + 1) / table.n / 2))
    return fit_sigma(bayes_factors, float(largest.max()) + 2, null_weight, threads)
