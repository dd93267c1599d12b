"""PRfdr (Gao 2019, chapter 2): the distribution of odds ratios by predictive recursion, and each cell's lfdr.

Cells with the same count and margins are one kind, with one row of likelihoods.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...support.threads import Work
from ..numerics import random
from ..numerics.exp import exp
from ..numerics.jit import kernel, summing_kernel
from . import hypergeometric

_SPACING = 0.03  # of log odds ratios at the threshold; it widens in proportion further out
_BELOW, _ABOVE = 8, 14
# In a small table the flat start wins by chance, and then calls cells. So it must win by this much log-likelihood.
_MARGIN = math.log(20)
_KINDS, _CELLS = 4096, 1 << 20  # per task


@dataclass(frozen=True)
class Fit:
    odds_ratios: np.ndarray
    weights: np.ndarray
    point_null: bool
    pi0: float
    log_likelihood: float
    spread: float  # the standard error of pi0 over the orderings
    lfdr: np.ndarray
    odds_ratio: np.ndarray
    mid_p: np.ndarray


def grid(threshold: float) -> tuple[np.ndarray, int]:
    """Log odds ratios, and the place of the threshold among them."""
    centre = math.log(threshold)
    below, above = (
        math.ceil(math.asinh(x) / _SPACING) for x in (_BELOW + max(centre, 0), _ABOVE - min(centre, 0))
    )
    return centre + np.sinh(np.arange(-below, above + 1) * _SPACING), below


@kernel
def log_likelihoods(kinds: np.ndarray, n: float, log_psi: np.ndarray) -> np.ndarray:
    """Each kind is a row of two margins and a count. Neighbours with the same margins share their totals."""
    out, totals, psi = np.empty((len(kinds), len(log_psi))), np.empty(len(log_psi)), np.exp(log_psi)
    for i in range(len(kinds)):
        a, b, x = kinds[i]
        if i == 0 or a != kinds[i - 1, 0] or b != kinds[i - 1, 1]:
            hypergeometric.log_totals(a, b, n, psi, log_psi, totals)
        term = hypergeometric.log_term(x, a, b, n)
        for k in range(len(log_psi)):
            out[i, k] = term + x * log_psi[k] - totals[k]
    return out


@kernel
def _tabulate(kinds: np.ndarray, n: float, log_psi: np.ndarray, out: np.ndarray) -> None:
    for i, row in enumerate(log_likelihoods(kinds, n, log_psi)):
        top = row.max()
        for k in range(len(row)):
            out[i, k] = exp(row[k] - top) if row[k] > top - 80 else 0.0


@summing_kernel
def _recurse(table: np.ndarray, order: np.ndarray, done: int, estimates: np.ndarray) -> None:
    """Update each estimate with the kinds in `order`, which follow `done` earlier cells (appendix A.2)."""
    for i in range(len(order)):
        row, w = table[order[i]], (done + i + 2.0) ** -0.67
        for start in range(len(estimates)):
            g, marginal = estimates[start], 0.0
            for k in range(len(g)):
                marginal += row[k] * g[k]
            gain = w / marginal
            for k in range(len(g)):
                g[k] = max(g[k] * (1 - w + gain * row[k]), 1e-200)


@kernel
def _posterior(kinds: np.ndarray, n: float, log_psi: np.ndarray, null: int, g: np.ndarray) -> np.ndarray:
    out, log_g, terms = np.empty((4, len(kinds))), np.log(g), np.empty(len(g))
    for i, row in enumerate(log_likelihoods(kinds, n, log_psi)):
        a, b, x = kinds[i]
        out[2, i] = hypergeometric.mid_p(x, a, b, n, math.exp(log_psi[null]), row[null])
        row += log_g
        top, below, above, mean = row.max(), 0.0, 0.0, 0.0
        for k in range(len(g)):
            terms[k] = exp(row[k] - top)
        for k in range(len(g)):
            below, above = (below + terms[k], above) if k <= null else (below, above + terms[k])
            mean += terms[k] * log_psi[k]
        total = below + above
        out[0, i], out[1, i], out[3, i] = below / total, math.exp(mean / total), top + math.log(total)
    return out


def ordering(cells: np.ndarray, seed: int, number: int) -> np.ndarray:
    """The kind of each cell, shuffled."""
    order = np.zeros(cells.sum(), np.int32)
    random.permutation(np.uint64(random.stream(seed, number)), order)
    return np.repeat(np.arange(len(cells), dtype=np.int32), cells)[order]


def fit(
    kinds: np.ndarray,
    cells: np.ndarray,
    n: float,
    threshold: float,
    orderings: int,
    seed: int,
    atoms: list[float],
) -> Work:
    """`kinds` are sorted, and `cells` counts each. Returns a Fit.

    Each of `atoms` is a start, with that mass at the threshold itself. One without is kept only if clearly likelier.
    """
    log_psi, null = grid(threshold)
    parts = [slice(start, start + _KINDS) for start in range(0, len(kinds), _KINDS)]
    table = np.empty((len(kinds), len(log_psi)), np.float32)
    yield [partial(_tabulate, kinds[part], n, log_psi, table[part]) for part in parts]
    starts = np.outer(1 - np.array(atoms), np.gradient(log_psi) / np.gradient(log_psi).sum())
    starts[:, null] += atoms
    estimates = np.tile(starts, (orderings, 1, 1))
    together = max(1, 2**26 // int(cells.sum()))
    for first in range(0, orderings, together):
        numbers = range(orderings)[first : first + together]
        orders = yield [partial(ordering, cells, seed, number) for number in numbers]
        for done in range(0, cells.sum(), _CELLS):
            yield [
                partial(_recurse, table, order[done : done + _CELLS], done, estimates[number])
                for number, order in zip(numbers, orders)
            ]
    fits = sum(cells[part] @ np.log(table[part] @ estimates.mean(axis=0).T) for part in parts)
    best = int(np.argmax(fits + _MARGIN * (np.array(atoms) > 0)))
    del table, orders
    estimates = estimates[:, best] / estimates[:, best].sum(axis=1, keepdims=True)
    g, pi0 = estimates.mean(axis=0), estimates[:, : null + 1].sum(axis=1)
    found = np.hstack((yield [partial(_posterior, kinds[part], n, log_psi, null, g) for part in parts]))
    spread = pi0.std(ddof=1) / math.sqrt(orderings) if orderings > 1 else math.nan
    return Fit(np.exp(log_psi), g, atoms[best] > 0, pi0.mean(), cells @ found[3], spread, *found[:3])
