"""The optimiser of the models of several tissues."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from ...support.threads import stop_point

_FINISHED = (0, 99)  # by SciPy's tolerances, or by ours
_LINE_SEARCH_FAILED = 2


def maximise(
    objective: Callable[[np.ndarray], tuple[float, np.ndarray]], x: np.ndarray, bounds: list, gain: float
) -> tuple[np.ndarray, bool]:
    """By L-BFGS, until ten steps add less than `gain`."""
    values: list[float] = []

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        stop_point()
        value, gradient = objective(x)
        return -value, -gradient

    def watch(intermediate_result: dict) -> None:
        values.append(intermediate_result["fun"])
        if len(values) > 10 and values[-11] - values[-1] < gain:
            raise StopIteration

    options = {"ftol": 1e-14, "gtol": 1e-4, "maxiter": 1000, "maxcor": 30}
    found = minimize(loss, x, jac=True, bounds=bounds, callback=watch, options=options)
    # Near the maximum, rounding can defeat the line search. The steps have then all but stopped gaining.
    has_stalled = found.status == _LINE_SEARCH_FAILED and len(values) > 1 and values[-2] - values[-1] < gain
    return found.x, bool(found.status in _FINISHED or has_stalled or np.abs(found.jac).max() < 0.1)
