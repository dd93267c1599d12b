"""The exchangeable correlated noise model (Sun 2020, section 4.3.1), and the Newton method for its omega."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import nnls

from ...support.threads import parallel_sum
from ..numerics import mixture
from .effects import Effects
from .normal_means import hermite_terms

ORDER = 10
PENALTY = np.array([0.0 if order % 2 else 10 / 0.5 ** (order / 2) for order in range(1, ORDER + 1)])
# The published fits hold the density's constraint only to a solver's tolerance. Held exactly, it is
# decided at |z| = 10, where there are no data.
SLACK = 1e-9


@dataclass(frozen=True)
class Point:
    """An omega with the log-likelihood there. `model` gives its gradient and negative Hessian."""

    omega: np.ndarray
    value: float
    model: Callable[[], tuple[np.ndarray, np.ndarray]]
    state: Any = None

    @property
    def objective(self) -> float:
        return self.value - float(PENALTY @ np.abs(self.omega))


def hermite(z: np.ndarray) -> np.ndarray:
    """1, h_1, ..., h_10 in rows."""
    out = np.empty((ORDER + 1, len(z)))
    hermite_terms(z, np.ones(len(z)), 0.0, np.ones(len(z)), out)
    return out


@cache
def _constraints() -> tuple[np.ndarray, np.ndarray]:
    """Rows a and bounds b with a @ omega >= b: the density is at least -SLACK from -10 to 10."""
    z = np.arange(-10_000, 10_001) / 1000
    return hermite(z)[1:].T.copy(), -1 - SLACK * math.sqrt(2 * math.pi) * np.exp(z * z / 2)


def _constrained_step(
    root: np.ndarray, slope: np.ndarray, a: np.ndarray, b: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise slope @ d - d' H d / 2 with a @ d >= b, where root @ root.T inverts H. Also the multipliers.

    This is a least-distance problem, which non-negative least squares solves (Lawson and Hanson 1974).
    """
    free = root.T @ slope
    rows = a @ root
    length, unit = np.linalg.norm(rows, axis=1), max(1.0, float(np.linalg.norm(free)))
    system = np.vstack([rows.T, (b - rows @ free) / unit]) / length
    used, dual = np.arange(len(b)) < ORDER // 2, np.zeros(len(b))
    point = np.zeros(len(slope))
    for _ in range(50):  # few of the 20,001 constraints bind, so add the worst until none is broken
        broken = system[-1] - point @ system[:-1]
        worst = (broken > 1e-13) & (broken >= np.roll(broken, 1)) & (broken >= np.roll(broken, -1))
        worst[: ORDER // 2] = broken[: ORDER // 2] > 1e-13
        if not (worst & ~used).any() and (dual.any() or not worst.any()):
            break
        used |= worst
        dual[used] = nnls(system[:, used], np.eye(len(system))[-1], maxiter=10_000)[0]
        dual /= 1 - system[-1] @ dual
        point = system[:-1, used] @ dual[used]
    return root @ (free + unit * point), unit * dual / length


def _newton_target(omega: np.ndarray, gradient: np.ndarray, hessian: np.ndarray) -> np.ndarray:
    """The feasible maximum of the quadratic model, less the L1 penalty."""
    scale = 1 / np.sqrt(np.abs(np.diag(hessian)) + 1e-3)
    curvature, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    root = scale[:, None] * axes / np.sqrt(np.maximum(np.abs(curvature), 1e-9))
    a, b = _constraints()
    even = np.flatnonzero(PENALTY)
    signs = np.sign(np.where(omega == 0, gradient, omega) + 1e-300)
    for _ in range(20):
        # The penalty is linear within an orthant. A wall that pushes back by more than its kink is crossed.
        walls = np.vstack([np.diag(signs)[even], a])
        limits = np.append(np.zeros(len(even)), b) - walls @ omega
        step, multipliers = _constrained_step(root, gradient - PENALTY * signs, walls, np.minimum(limits, 0))
        crossing = multipliers[: len(even)] > 2 * PENALTY[even] * (1 + 1e-9)
        target = omega + step
        target[even[multipliers[: len(even)] > 0]] = 0
        if not crossing.any():
            break
        signs[even[crossing]] *= -1
        gradient, omega = gradient - np.linalg.solve(root @ root.T, target - omega), target
    return target


def maximize(evaluate: Callable[[np.ndarray, Point], Point], point: Point) -> tuple[Point, bool]:
    """Sequential quadratic programming. It has converged when the model promises no further gain."""
    for _ in range(300):
        gradient, hessian = point.model()
        step = _newton_target(point.omega, gradient, hessian) - point.omega
        gain = gradient @ step - PENALTY @ (np.abs(point.omega + step) - np.abs(point.omega))
        if gain <= 1e-7 + 1e-12 * abs(point.value):
            return point, True
        for share in 0.5 ** np.arange(30):
            trial = evaluate(point.omega + share * step, point)
            if trial.objective >= point.objective + 0.01 * share * gain:
                break
        else:
            return point, bool(gain < 1e-4)
        point = trial
    return point, False


def fit(effects: Effects, threads: int) -> tuple[Point, bool]:
    """Equation 4.12: every z is noise."""
    omega = np.zeros(ORDER)
    for stage in effects.stages():
        parts = stage.parts()

        def evaluate(omega: np.ndarray, _: Point | None = None, parts: list[Effects] = parts) -> Point:
            def moments(part: Effects) -> tuple:
                z, series = part.x / part.se, np.append(1, omega)
                terms = hermite(z)
                normal = -part.weight @ (z * z + math.log(2 * math.pi)) / 2
                return normal if (series @ terms > 0).all() else -math.inf, *mixture.moments(
                    terms, part.weight, series
                )

            normal, value, gradient, hessian = parallel_sum(moments, parts, threads)
            return Point(omega, float(normal + value), lambda: (gradient[1:], hessian[1:, 1:]))

        point = evaluate(omega)
        for _ in range(60):  # the thinned rows' omega may leave some other row with no density
            point = point if point.value > -math.inf else evaluate(point.omega * 0.7)
        point, converged = maximize(evaluate, point)
        omega = point.omega
    return point, converged
