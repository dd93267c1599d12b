"""The chance that one variant is its gene's causal one."""

import numpy as np

from ..numerics.exp import exp
from ..numerics.jit import lean_kernel
from .bins import Effects

_RUN = 1024  # rows that stay in the fastest cache while each term is added


@lean_kernel
def _add_term(z: np.ndarray, log_scale: np.ndarray, term: np.ndarray, out: np.ndarray) -> None:
    a, b, c = term
    for i in range(len(z)):
        even = a * z[i] * z[i] + c + log_scale[i]
        out[i] += exp(min(even + b * z[i], 0.0)) + exp(min(even - b * z[i], 0.0))


@lean_kernel
def _add_terms(
    z: np.ndarray,
    log_scale: np.ndarray,
    model: np.ndarray,
    terms: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Model m owns terms[starts[m]:starts[m + 1]]. Rows are taken in runs that have one model."""
    first = 0
    while first < len(z):
        last = first + 1
        while last < min(len(z), first + _RUN) and model[last] == model[first]:
            last += 1
        own = np.int64(model[first])
        for k in range(starts[own], starts[own + 1]):
            _add_term(z[first:last], log_scale[first:last], terms[k], out[first:last])
        first = last


def scaled_bayes_factors(
    z: np.ndarray, log_scale: np.ndarray, model: np.ndarray, models: list[Effects]
) -> np.ndarray:
    """Each z's Bayes factor under its own model, counted from 0, times exp(log_scale), and at most 1."""
    terms = np.vstack([effects.coefficients() for effects in models])
    starts = np.cumsum([0, *(len(effects.weight) for effects in models)])
    out = np.zeros(len(z))
    _add_terms(z, log_scale, model, terms, starts, out)
    out[np.isnan(z) | np.isnan(log_scale)] = np.nan
    return np.minimum(out, 1, out=out)
