"""The lfdr under the empirical distribution of the true effects (Sun 2020, equation 5.7)."""

import math

import numpy as np

from ..numerics.exp import exp
from ..numerics.jit import kernel


@kernel
def oracle_lfdr(x: np.ndarray, se: np.ndarray, effects: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """`effects` are the distinct true values in order, and `counts` says how often each occurs."""
    zero = np.searchsorted(effects, 0.0)
    nulls = counts[zero] if zero < len(effects) and effects[zero] == 0 else 0.0
    out, terms = np.empty(len(x)), np.empty(len(effects))
    for j in range(len(x)):
        at = np.searchsorted(effects, x[j])
        gap = min(abs(x[j] - effects[max(at - 1, 0)]), abs(x[j] - effects[min(at, len(effects) - 1)]))
        # Effects further off than this add less than 1e-21 of the nearest one's term.
        scale, reach = 0.5 / se[j] ** 2, 1.001 * math.hypot(gap, 10 * se[j])
        low, high = np.searchsorted(effects, x[j] - reach), np.searchsorted(effects, x[j] + reach, "right")
        near, often, centre, total = effects[low:high], counts[low:high], x[j], 0.0
        for i in range(len(near)):
            terms[i] = often[i] * exp((gap * gap - (centre - near[i]) ** 2) * scale)
        for i in range(len(near)):
            total += terms[i]
        out[j] = min(1.0, nulls * math.exp(min(0.0, gap * gap - centre * centre) * scale) / total)
    return out
