"""Block p-values conditioned on tentative causal variants (Gao 2019, section 3.2)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..numerics.jit import kernel
from ..numerics.student import MAX_R, log_pvalue
from ..scan.centring import centre_row
from ..scan.design import MIN_SPREAD, frequency_and_spread
from ..scan.safe_z import Tails
from . import gaussian_union

_EXPLAINED = 1e-4  # a variant with less than this share left, in 32 bits, is collinear with the model
Level = Callable[[int], float]  # the p-value that a variant needs to be one of so many selected
MAX_SELECTED = 1000
_FEW, _MANY = 40, 1000  # block sizes at which matrix products, and then skipping the covariance, pay


@kernel
def _centre(dosage: np.ndarray, out: np.ndarray) -> np.ndarray:
    squares = np.empty(len(dosage))
    for v in range(len(dosage)):
        squares[v] = centre_row(dosage[v], out[v])[1]
    return squares


def centred(dosage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In 32 bits, with missing calls at the mean; and each variant's sum of squares."""
    out = np.empty(dosage.shape, np.float32)
    return out, _centre(dosage, out)


def _squares(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows, dtype=float)


@dataclass(frozen=True)
class Projection:
    vectors: np.ndarray
    explained: np.ndarray  # coordinates along the covariates, then the selected variants
    dot: np.ndarray  # with the model's residual
    squares: np.ndarray
    whole: np.ndarray  # the sum of squares without the covariates; zero if the variant is not tested

    def left(self) -> np.ndarray:
        """The sum of squares outside the model; zero if that is rounding."""
        left = self.squares - _squares(self.explained)
        return np.where((self.whole > 0) & (left > _EXPLAINED * self.squares), left, 0)


def _safe_r(tails: Tails, r: np.ndarray, dosage: np.ndarray) -> np.ndarray:
    """The correlations that would be as significant with normal residuals as r is with these."""
    if not tails.skewed[0]:
        return r
    scale = math.sqrt(max(len(tails.basis) - 3 - tails.basis.shape[1], 1))
    plain, rows = scale * np.arctanh(np.clip(r, -MAX_R, MAX_R)), np.arange(len(r))
    safe = tails.safe_z(plain, r, 0 * rows, rows, dosage, frequency_and_spread(dosage)[0])
    return np.where(safe == plain, r, np.tanh(safe / scale))


def _make_best_safe(tails: Tails, r: np.ndarray, dosage: np.ndarray) -> None:
    """Correct r in place from the top down, until none that is left could be the best."""
    order, best = np.argsort(-np.abs(r), kind="stable") if tails.skewed[0] else r[:0], 0.0
    for start in range(0, len(order), 64):
        if abs(r[order[start]]) < 0.999 * best:
            break
        rows = order[start : start + 64]
        r[rows] = _safe_r(tails, r[rows], dosage[rows])
        best = max(best, np.abs(r[rows]).max())


class Model:
    """A phenotype, free of covariates, regressed on some variants."""

    def __init__(
        self, y: np.ndarray, covariates: np.ndarray, numbers: np.ndarray, vectors: np.ndarray, tails: Tails
    ) -> None:
        self.y, self.covariates, self._given = y, covariates, tails
        vectors = vectors - vectors.mean(axis=1, dtype=float, keepdims=True)
        floor = _EXPLAINED * _squares(vectors)
        self.numbers, self.vectors = numbers, vectors - vectors @ covariates @ covariates.T
        # Known causal variants may repeat each other, so the basis comes from singular values.
        u, values, rows = np.linalg.svd(self.vectors, full_matrices=False)
        kept = values**2 > max(floor.min(initial=np.inf), 1e-9)
        self.basis, self.coordinates = rows[kept].T, u[:, kept] * values[kept]
        self.fitted = self.basis.T @ y
        self.residual = y - self.basis @ self.fitted
        self.df = len(y) - 1 - covariates.shape[1] - self.basis.shape[1]
        self.sigma = max(float(np.linalg.norm(self.residual)), 1e-7) / math.sqrt(max(self.df, 1))
        self._room = max(0, min(MAX_SELECTED, (len(y) - covariates.shape[1]) // 3) - len(numbers))
        self._columns = np.column_stack([covariates, self.basis, self.residual]).astype(np.float32)
        self._tails = self._tails_of(self.residual, self.basis)

    def _with(self, numbers: np.ndarray, vectors: np.ndarray) -> "Model":
        return Model(self.y, self.covariates, numbers, vectors, self._given)

    def _tails_of(self, residual: np.ndarray, selected: np.ndarray) -> Tails:
        length = float(np.linalg.norm(residual))
        basis = np.column_stack([self.covariates, selected])
        return Tails(
            residual[None] / (length or 1), basis, self._given.robust and length > 1e-6, self._given.masked
        )

    def project(self, dosage: np.ndarray) -> Projection:
        vectors, squares = centred(dosage)
        products = vectors @ self._columns
        whole = squares - _squares(products[:, : self.covariates.shape[1]])
        whole[(squares < MIN_SPREAD) | (whole <= _EXPLAINED * squares)] = 0
        return Projection(vectors, products[:, :-1].copy(), products[:, -1].astype(float), squares, whole)

    def gains(self, dosage: np.ndarray) -> np.ndarray:
        """The share of the residual sum of squares that each variant would explain, or as much as is safe."""
        found = self.project(dosage)
        left = found.left()
        r = found.dot / np.sqrt(np.where(left > 0, left, np.inf) * self.sigma**2 * self.df)
        return _safe_r(self._tails, r, dosage) ** 2

    def callable(self, gains: np.ndarray, fdr: float) -> np.ndarray:
        """The variants, strongest first, that BH would call along with those selected."""
        best = np.argsort(-gains.round(9), kind="stable")[:_MANY]
        p = special.betaincc(0.5, max(self.df - 1, 1) / 2, np.minimum(gains[best], 1))
        passed = p <= fdr * (len(self.numbers) + np.arange(1, len(best) + 1)) / len(gains)
        return best[: np.flatnonzero(passed).max(initial=-1) + 1]

    def needed_gain(self, p: float) -> float:
        return float(special.betainccinv(0.5, (self.df - 1) / 2, p)) if self.df > 1 else math.inf

    def grown(self, numbers: np.ndarray, dosage: np.ndarray, level: Level) -> "Model":
        """Add candidates, best first, while they pass the level. Then drop any that fell back."""
        found = self.project(dosage)
        vectors, dot, left = found.vectors, found.dot.copy(), found.left()
        basis, rss = np.column_stack([self.covariates, self.basis]), self.sigma**2 * self.df
        chosen, residual = list[int](), self.residual
        while len(chosen) < self._room:
            each = dot / np.sqrt(np.where(left > _EXPLAINED * found.squares, left, np.inf) * max(rss, 1e-300))
            _make_best_safe(self._tails_of(residual, basis[:, self.covariates.shape[1] :]), each, dosage)
            best = int(np.argmax(each**2 >= np.max(each**2) * (1 - 1e-5)))  # the first among copies
            r = min(abs(each[best]), 1.0)
            p = level(len(self.numbers) + len(chosen) + 1)
            if rss < 1e-8 or log_pvalue(r, self.df - len(chosen) - 1.0) > math.log(p):
                break
            direction = vectors[best] - basis @ (basis.T @ vectors[best])
            direction /= np.linalg.norm(direction)
            along, step = vectors @ direction.astype(np.float32), direction @ self.residual
            basis, dot, left, rss = (
                np.column_stack([basis, direction]),
                dot - along * step,
                left - along**2,
                rss - step**2,
            )
            chosen.append(best)
            residual = residual - step * direction
        numbers, rows = np.append(self.numbers, numbers[chosen]), np.vstack([self.vectors, vectors[chosen]])
        return self._with(numbers, rows)._without_idle(level)

    def with_echo_sources(self, numbers: np.ndarray, dosage: np.ndarray, block: np.ndarray) -> "Model":
        """Add each of these variants, given strongest first, that is linked to a weaker one in another block."""
        found = self.project(dosage)
        covariance = found.vectors @ found.vectors.T - found.explained @ found.explained.T
        sd = np.sqrt(np.diag(covariance))
        linked = np.abs(covariance) > max(0.2, 5 / math.sqrt(len(self.y))) * np.outer(sd, sd)  # beyond chance
        free, chosen = np.ones(len(numbers), bool), []
        for v in range(len(numbers)):
            if free[v]:
                if (free & linked[v] & (block != block[v])).any():
                    chosen.append(v)
                free &= ~linked[v]
        chosen = chosen[: self._room]
        rows = np.vstack([self.vectors, found.vectors[chosen]])
        return self._with(np.append(self.numbers, numbers[chosen]), rows)

    def _without_idle(self, level: Level) -> "Model":
        p = level(len(self.numbers))
        inverse = np.linalg.pinv(self.coordinates.T)
        t = np.abs(inverse @ self.fitted) / np.linalg.norm(inverse, axis=1) / self.sigma
        if not len(t) or log_pvalue(
            t.min() / math.hypot(t.min(), math.sqrt(self.df)), float(self.df)
        ) <= math.log(p):
            return self
        rest = np.arange(len(t)) != t.argmin()
        return self._with(self.numbers[rest], self.vectors[rest])._without_idle(level)

    def _release(self, found: Projection, rows: slice, inside: np.ndarray) -> tuple[Tails, float]:
        """Undo, for one block's rows, the conditioning on the selected variants within it.

        Returns the tails and the length of the residual that has their effects back.
        """
        _, values, directions = np.linalg.svd(self.coordinates[~inside])
        rank = np.count_nonzero(values > 1e-4 * values.max(initial=0))
        own = directions[rank:].T
        selected = found.explained[rows, self.covariates.shape[1] :]
        found.dot[rows] += selected @ own @ (own.T @ self.fitted)
        selected -= selected @ own @ own.T
        residual = self.residual + self.basis @ (own @ (own.T @ self.fitted))
        return self._tails_of(residual, self.basis @ directions[:rank].T), float(np.linalg.norm(residual))

    def _safe_dot(
        self, found: Projection, dosage: np.ndarray, released: list[tuple[slice, Tails, float]]
    ) -> np.ndarray:
        """Each variant's product with the residual, shrunk as its correlation is."""
        length = np.sqrt(np.where((left := found.left()) > 0, left, np.inf))
        r = found.dot / length / (self.sigma * math.sqrt(self.df))
        dot = found.dot * np.divide(_safe_r(self._tails, r, dosage), r, out=np.ones(len(r)), where=r != 0)
        for rows, tails, residual_length in released:
            r = found.dot[rows] / length[rows] / max(residual_length, 1e-300)
            safe, dot[rows] = _safe_r(tails, r, dosage[rows]), found.dot[rows]
            # There sigma is free of the block's own effect, so its statistic is a t and not a correlation.
            moved = np.flatnonzero(safe != r)
            t = safe[moved] * np.sqrt(self.df / (1 - safe[moved] ** 2))
            dot[rows][moved] = t * self.sigma * length[rows][moved]
        return dot

    def _unit_rows(self, found: Projection, block: np.ndarray) -> np.ndarray:
        """Rows with the block's conditional correlations. A huge block's own residuals serve, in place."""
        if len(block) < min(_MANY, len(self.y)):
            vectors, explained = found.vectors[block], found.explained[block]
            return gaussian_union.factor(vectors @ vectors.T - explained @ explained.T)
        out = found.vectors[block[0] : block[0] + len(block)]
        for start in range(0, len(block), 256):
            rows = block[start : start + 256]
            rest = found.vectors[rows] - found.explained[rows] @ self._columns[:, :-1].T
            out[start : start + 256] = rest / np.sqrt(np.einsum("ij,ij->i", rest, rest))[:, None]
        return out

    def test(
        self, numbers: np.ndarray, dosage: np.ndarray, edges: np.ndarray, precision: float, seed: int
    ) -> np.ndarray:
        """For the blocks that `edges` delimit: variants tested, the lead's number, its z, and log p."""
        found, holds, released = self.project(dosage), np.zeros(len(edges) - 1, bool), []
        for b in np.unique(
            np.searchsorted(edges, np.flatnonzero(np.isin(numbers, self.numbers)), "right") - 1
        ):
            rows, holds[b] = slice(edges[b], edges[b + 1]), True
            released.append((rows, *self._release(found, rows, np.isin(self.numbers, numbers[rows]))))
        dot = self._safe_dot(found, dosage, released)
        left, whole = found.left(), np.where(found.whole > 0, found.whole, np.inf)
        departure, sd = np.where(left > 0, dot, 0) / np.sqrt(whole) / self.sigma, np.sqrt(left / whole)
        lead = _leads(np.where(left > 0, np.abs(departure), -1), edges)
        # sigma is an estimate, so the lead's statistic is a t. It is turned into the z with the same tail.
        t = departure[lead] / np.where(sd[lead] > 0, sd[lead], 1)
        z = np.sign(t) * np.abs(special.ndtri_exp(_log_tails(t, holds, float(self.df)) - math.log(2)))
        largest = np.abs(z) * sd[lead]
        log_p = _log_pvalues(
            found.vectors, found.explained, sd, largest, edges, numbers, precision, seed, _FEW
        )
        for b in np.flatnonzero(np.isnan(log_p)):
            block = edges[b] + np.flatnonzero(sd[edges[b] : edges[b + 1]])
            unit, thresholds = self._unit_rows(found, block), largest[b] / sd[block]
            log_p[b] = gaussian_union.log_large_union(
                unit, thresholds, precision, seed, int(numbers[block[0]])
            )
        return np.array([np.add.reduceat(found.whole > 0, edges[:-1], dtype=int), numbers[lead], z, log_p])


@kernel
def _leads(size: np.ndarray, edges: np.ndarray) -> np.ndarray:
    out = edges[:-1].copy()
    for b in range(len(out)):
        for v in range(edges[b], edges[b + 1]):
            out[b] = v if size[v] > size[out[b]] + 1e-5 * abs(size[out[b]]) else out[b]
    return out


@kernel
def _log_tails(t: np.ndarray, holds: np.ndarray, df: float) -> np.ndarray:
    """Unless a block holds a selected variant, sigma still includes its lead's own effect."""
    out = np.empty(len(t))
    for b, x in enumerate(t):
        out[b] = (
            log_pvalue(x / math.sqrt(x * x + df), df) if holds[b] else log_pvalue(x / math.sqrt(df), df - 1)
        )
    return out


@kernel
def _log_pvalues(
    vectors: np.ndarray,
    explained: np.ndarray,
    sd: np.ndarray,
    largest: np.ndarray,
    edges: np.ndarray,
    numbers: np.ndarray,
    precision: float,
    seed: int,
    few: int,
) -> np.ndarray:
    out = np.zeros(len(largest))
    for b in range(len(out)):
        rows = edges[b] + np.nonzero(sd[edges[b] : edges[b + 1]])[0]
        if len(rows) == 1:
            out[b] = min(gaussian_union.log_two_tails(largest[b] / sd[rows[0]]), 0.0)
        elif len(rows) > few:
            out[b] = math.nan  # left to the caller
        elif len(rows):
            factor = gaussian_union.factor(gaussian_union.covariance(vectors[rows], explained[rows]))
            out[b] = gaussian_union.log_union(
                factor, largest[b] / sd[rows], precision, seed, numbers[rows[0]]
            )
    return out
