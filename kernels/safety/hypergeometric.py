"""Fisher's noncentral hypergeometric distribution: the count x in a 2 by 2 table with margins a, b and total n."""

import math

import numpy as np

from ..numerics.jit import kernel


@kernel
def _ratio(y: float, a: float, b: float, n: float) -> float:
    """P(y + 1) / P(y) at an odds ratio of 1."""
    return (a - y) * (b - y) / ((y + 1) * (n - a - b + y + 1))


@kernel
def log_term(y: float, a: float, b: float, n: float) -> float:
    """log P(y) at an odds ratio of 1, up to a constant."""
    return -(
        math.lgamma(y + 1) + math.lgamma(a - y + 1) + math.lgamma(b - y + 1) + math.lgamma(n - a - b + y + 1)
    )


@kernel
def _tail(y: float, step: int, a: float, b: float, n: float, psi: float) -> float:
    """The sum of the terms above or below y, relative to y's. They must fall on that side."""
    total, term = 0.0, 1.0
    while term > 1e-14 * total:
        term *= (
            _ratio(y, a, b, n) * psi if step > 0 else y * (n - a - b + y) / ((a - y + 1) * (b - y + 1) * psi)
        )
        total, y = total + term, y + step
    return total


@kernel
def _mode(a: float, b: float, n: float, psi: float) -> float:
    """The root of a quadratic (Liao and Rosen 2001)."""
    linear, constant = (a + b + 2) * psi + n - a - b, psi * (a + 1) * (b + 1)
    root = math.sqrt(max(linear**2 - 4 * (psi - 1) * constant, 0))
    y = 2 * constant / (linear + root) if linear > 0 else (linear - root) / (2 * (psi - 1))
    return min(max(np.floor(y), a + b - n, 0), a, b)


@kernel
def log_totals(a: float, b: float, n: float, psi: np.ndarray, log_psi: np.ndarray, out: np.ndarray) -> None:
    """At each odds ratio, the log of the sum over y of exp(log_term(y)) psi^y."""
    last, at_mode = -1.0, 0.0
    for k in range(len(psi)):
        y = _mode(a, b, n, psi[k])
        if y != last:
            last, at_mode = y, log_term(y, a, b, n)
        rest = _tail(y, 1, a, b, n, psi[k]) + _tail(y, -1, a, b, n, psi[k])
        out[k] = at_mode + y * log_psi[k] + math.log(1 + rest)


@kernel
def mid_p(x: float, a: float, b: float, n: float, psi: float, log_probability: float) -> float:
    """P(X > x) + P(X = x) / 2, given log P(X = x)."""
    if x > _mode(a, b, n, psi):
        return math.exp(log_probability) * (0.5 + _tail(x, 1, a, b, n, psi))
    return 1 - math.exp(log_probability) * (0.5 + _tail(x, -1, a, b, n, psi))
