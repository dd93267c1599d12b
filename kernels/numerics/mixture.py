"""The solver for mixture proportions: sequential quadratic programming, after Kim et al. (2020).

It maximises sum_j w_j log(sum_k x_k L_kj) + sum_k penalty_k log x_k over the simplex. With N the sum of
the weights and penalties, x is optimal exactly when no partial derivative exceeds N, and the excess bounds
the shortfall of the objective. That is the only test by which it stops.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from ...support.threads import parallel_sum
from .jit import kernel, summing_kernel

TOLERANCE = 1e-9  # on the largest derivative, relative to N
CHUNK = 4096  # rows
_MAX_EVALUATIONS = 400
_KEPT_VALUES = 1 << 25  # a larger likelihood matrix is computed again on every pass
_VALUE, _EXCESS, _STEP, _GAIN, _EVALUATIONS = range(5)
T = TypeVar("T")


@dataclass(frozen=True)
class Solution:
    weights: np.ndarray
    log_likelihood: float  # without the penalty
    converged: bool
    steps: int


class Chunk(NamedTuple):
    likelihood: np.ndarray  # components by rows, with each row scaled to avoid underflow
    weight: np.ndarray
    log_scale: float  # the weighted sum of the logarithms taken out


class Search(NamedTuple):
    """The solver's state, kept outside so that both kernels and Python can drive it."""

    trial: np.ndarray  # where the caller must evaluate next
    best: np.ndarray
    target: np.ndarray
    penalty: np.ndarray
    numbers: np.ndarray


@summing_kernel
def moments(
    likelihood: np.ndarray, weight: np.ndarray, x: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """The log-likelihood, its gradient, and the negative of its Hessian."""
    count, rows = likelihood.shape
    value, gradient, hessian = 0.0, np.zeros(count), np.zeros((count, count))
    ratios, inverse, weighted = np.empty((count, min(rows, 128))), np.empty(128), np.empty(128)
    for start in range(0, rows, 128):
        w = weight[start : start + 128]
        inverse[:] = 0
        for k in range(count):
            if x[k] != 0:
                column = likelihood[k, start : start + 128]
                for j in range(len(w)):
                    inverse[j] += x[k] * column[j]
        for j in range(len(w)):
            value += w[j] * math.log(max(inverse[j], 1e-100))
        for j in range(len(w)):
            inverse[j] = 1 / max(inverse[j], 1e-100)
        for k in range(count):
            column, total = likelihood[k, start : start + 128], 0.0
            for j in range(len(w)):
                ratios[k, j] = column[j] * inverse[j]
                weighted[j] = w[j] * ratios[k, j]
            for j in range(len(w)):
                total += weighted[j]
            gradient[k] += total
            for other in range(k + 1):
                total = 0.0
                for j in range(len(w)):
                    total += weighted[j] * ratios[other, j]
                hessian[k, other] += total
                hessian[other, k] = hessian[k, other]
    return value, gradient, hessian


# The kernels from here to `advance` write out their loops. Expressions on whole arrays take seconds to compile.
@kernel
def _solve_free(hessian: np.ndarray, slope: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The Newton step in the free variables, by Cholesky."""
    n = len(free)
    factor, step = np.empty((n, n)), np.empty(n)
    for i in range(n):
        for j in range(i + 1):
            rest = hessian[free[i], free[j]]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
            floor = 1e-13 * hessian[free[i], free[i]]
            factor[i, j] = rest / factor[j, j] if j < i else math.sqrt(max(rest, floor))
        step[i] = slope[free[i]]
        for k in range(i):
            step[i] -= factor[i, k] * step[k]
        step[i] /= factor[i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            step[i] -= factor[k, i] * step[k]
        step[i] /= factor[i, i]
    return step


@kernel
def _quadratic_target(hessian: np.ndarray, slope: np.ndarray, y: np.ndarray, tolerance: float) -> None:
    """Move y to the non-negative maximum of the quadratic model, by an active set. Updates `slope` too."""
    is_free = np.empty(len(y))
    places = np.empty(len(y), np.int64)
    for k in range(len(y)):
        is_free[k] = y[k] > 0
    for _ in range(10 * len(y)):
        count = 0
        for k in range(len(y)):
            places[count] = k
            count += is_free[k] > 0
        free = places[:count]
        step, share, blocked = _solve_free(hessian, slope, free), 1.0, -1
        for i, k in enumerate(free):
            if y[k] + share * step[i] < 0:
                share, blocked = -y[k] / step[i], k
        for i, k in enumerate(free):
            y[k] = 0.0 if k == blocked else max(0.0, y[k] + share * step[i])
            for other in range(len(y)):
                slope[other] -= hessian[k, other] * share * step[i]
        if blocked >= 0:
            is_free[blocked] = False
            continue
        entering, steepest = -1, 0.0
        for k in range(len(y)):
            if not is_free[k] and slope[k] > tolerance and slope[k] ** 2 / hessian[k, k] > steepest:
                entering, steepest = k, slope[k] ** 2 / hessian[k, k]
        if entering < 0:
            return
        is_free[entering] = True


@kernel
def begin(start: np.ndarray, penalty: np.ndarray) -> Search:
    numbers = np.array([-math.inf, math.inf, 1.0, 0.0, 0.0])
    return Search(start.copy(), start.copy(), start.copy(), penalty, numbers)


@kernel
def advance(search: Search, total: float, value: float, gradient: np.ndarray, hessian: np.ndarray) -> bool:
    """Take the `moments` at the trial point, and set the next. False once `best` is final."""
    trial, best, target, penalty, numbers = search
    excess = 0.0
    for k in range(len(trial)):
        total += penalty[k]
        if penalty[k] > 0:
            x = max(trial[k], 1e-100)
            value += penalty[k] * math.log(x)
            gradient[k] += penalty[k] / x
            hessian[k, k] += penalty[k] / x**2
    for k in range(len(trial)):
        excess = max(excess, gradient[k] / total - 1)
    numbers[_EVALUATIONS] += 1
    rises = value >= numbers[_VALUE] + 0.01 * numbers[_STEP] * numbers[_GAIN] - 1e-13 * (total + abs(value))
    # A step that starves a few rows can still raise the sum, and Newton's method is slow to feed them again.
    if rises and excess <= max(numbers[_EXCESS], 1.0):
        for k in range(len(trial)):
            best[k] = target[k] = trial[k]
        numbers[_VALUE], numbers[_EXCESS], numbers[_STEP], numbers[_GAIN] = value, excess, 1.0, 0.0
        if excess <= TOLERANCE:
            return False
        slope = np.empty(len(trial))
        for k in range(len(trial)):
            slope[k] = gradient[k] - total
            hessian[k, k] += 1e-11 * (hessian[k, k] + total)  # neighbouring components are all but collinear
        _quadratic_target(hessian, slope, target, 0.1 * TOLERANCE * total)
        for k in range(len(trial)):
            numbers[_GAIN] += (gradient[k] - total) * (target[k] - best[k])
    else:
        numbers[_STEP] *= 0.75 if numbers[_STEP] == 1 else 0.4
    mass = 0.0
    for k in range(len(trial)):
        trial[k] = best[k] + numbers[_STEP] * (target[k] - best[k])
        mass += trial[k]
    for k in range(len(trial)):
        trial[k] /= mass
    return numbers[_EVALUATIONS] < _MAX_EVALUATIONS and numbers[_STEP] > 1e-12


@kernel
def solve_small(likelihood: np.ndarray, start: np.ndarray, penalty: np.ndarray) -> np.ndarray:
    """`solve` for kernels, with unit weights."""
    search, weight = begin(start, penalty), np.ones(likelihood.shape[1])
    going = True
    while going:
        value, gradient, hessian = moments(likelihood, weight, search.trial)
        going = advance(search, float(len(weight)), value, gradient, hessian)
    return search.best


def null_penalty(components: int, null_weight: float) -> np.ndarray:
    return np.append(null_weight - 1.0, np.zeros(components - 1))


def kept(chunks: Sequence[Callable[[], T]], components: int) -> Sequence[Callable[[], T]]:
    """The same chunks, each made only once, if they fit in memory."""
    return list(map(cache, chunks)) if len(chunks) * CHUNK * components <= _KEPT_VALUES else chunks


def solve(
    chunks: Sequence[Callable[[], Chunk]], start: np.ndarray, penalty: np.ndarray, threads: int
) -> Solution:
    """`chunks` make the likelihood matrix, a few thousand rows each."""
    chunks = kept(chunks, len(start))
    search = getattr(begin, "py_func", begin)(start, penalty)  # too little work to be worth compiling
    going, log_likelihood, steps = True, -math.inf, -1

    def evaluate(make: Callable[[], Chunk]) -> tuple:
        chunk = make()
        return chunk.log_scale, chunk.weight.sum(), *moments(chunk.likelihood, chunk.weight, search.trial)

    while going:
        log_scale, total, value, gradient, hessian = parallel_sum(evaluate, chunks, threads)
        going = advance(search, total, value, gradient, hessian)
        if search.numbers[_STEP] == 1:
            log_likelihood, steps = value + log_scale, steps + 1
    if search.numbers[_EXCESS] > 1e3 and start.min() == 0:  # a warm start can leave a row with no density
        return solve(chunks, np.full(len(start), 1 / len(start)), penalty, threads)
    return Solution(search.best, float(log_likelihood), bool(search.numbers[_EXCESS] <= TOLERANCE), steps)
