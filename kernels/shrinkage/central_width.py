"""Whether z-scores look correlated, by the width of their central peak: the empirical null of Efron (2004).

Real effects are mostly in the tails. Correlation widens or narrows the peak itself, in any one study.
"""

import math
from statistics import NormalDist

import numpy as np

from .effects import Effects

_CENTRE = 2.0
# Independent effects in a fifth of the rows widen the peak by less, whatever their sd. A peak that correlation
# has widened this much takes ash's FDR to several times its level.
_FACTOR = 1.1
_STANDARD_ERRORS = 3.5  # chance must not explain it


def _mean_square(sd: float) -> float:
    """Of N(0, sd^2), within the centre."""
    edge = _CENTRE / sd
    return sd**2 * (1 - 2 * edge * NormalDist().pdf(edge) / math.erf(edge / math.sqrt(2)))


def departure(effects: Effects) -> str | None:
    """'wider' or 'narrower' if the peak is clearly so, beside N(0, 1)."""
    sample = effects.stages()[0]
    squares = sample.z() ** 2
    central = squares < _CENTRE**2
    if not central.any():
        return None
    mean = np.average(squares[central], weights=sample.weight[central])
    error = 1 / math.sqrt(central.sum())  # within the centre, z^2 has a standard deviation of about 1
    if abs(mean - _mean_square(1)) < _STANDARD_ERRORS * error:
        return None
    if mean > _mean_square(_FACTOR):
        return "wider"
    return "narrower" if mean < _mean_square(1 / _FACTOR) else None
