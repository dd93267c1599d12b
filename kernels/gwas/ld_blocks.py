"""Pairs of nearby variants whose correlation passes a threshold.

Bit counts give the correlation of rounded genotypes. By Cauchy-Schwarz the true one is within a known
slack of that, so only pairs near the threshold need their dosages.
"""

import math

import numpy as np

from ..numerics.jit import kernel, summing_kernel
from ..numerics.lanes import popcount
from ..resampling.ld_tree import pack_calls
from ..scan.centring import mean_dosage
from ..scan.design import MIN_SPREAD


@summing_kernel
def _round(dosage: np.ndarray, calls: np.ndarray) -> tuple[float, float, float, float, float]:
    """Fill `calls`. Returns the mean and length of the variant, those of the calls, and the slack."""
    mean = mean_dosage(dosage)
    squares = call_total = call_squares = moved = 0.0
    for i in range(len(dosage)):
        calls[i] = np.int8(np.float32(dosage[i] if dosage[i] >= 0 else mean) + np.float32(0.5))
    for i in range(len(dosage)):
        value, call = np.float64(dosage[i]) if dosage[i] >= 0 else mean, float(calls[i])
        squares, moved = squares + (value - mean) ** 2, moved + (value - call) ** 2
        call_total, call_squares = call_total + call, call_squares + call * call
    length = math.sqrt(squares) if squares >= MIN_SPREAD else 0.0
    call_length = math.sqrt(max(call_squares - call_total**2 / len(dosage), 0.0))
    slack = 2 * math.sqrt(moved) / (length + call_length) if length and call_length > 0.1 else 2.0
    return mean, length, call_total, max(call_length, 0.1), slack


@summing_kernel
def _covariance(a: np.ndarray, b: np.ndarray, mean_a: float, mean_b: float) -> float:
    total = 0.0
    for i in range(len(a)):
        total += (
            (np.float64(a[i]) - mean_a) * (np.float64(b[i]) - mean_b) if (a[i] >= 0) & (b[i] >= 0) else 0.0
        )
    return total


@kernel
def _root(parent: np.ndarray, v: int) -> int:
    while parent[v] != v:
        parent[v] = parent[parent[v]]
        v = parent[v]
    return v


@kernel
def linked_pairs(dosage: np.ndarray, reach: np.ndarray, threshold: np.ndarray, spanning: bool) -> np.ndarray:
    """Pairs (j, i) with reach[i] <= j < i and |r| above the smaller of their two thresholds.

    `spanning` leaves out the pairs that earlier ones already connect.
    """
    count, samples = dosage.shape
    words = (samples + 63) // 64
    bits, numbers = np.empty((count + 1, 2 * words), np.uint64), np.empty((count, 5))
    calls, filled = np.empty(samples, np.int8), np.zeros(64 * words, np.int8)
    for v in range(count):
        for column, value in enumerate(_round(dosage[v], calls)):
            numbers[v, column] = value
        pack_calls(calls, 0, filled, bits[v : v + 2])
    parent, pairs, found = np.arange(count), np.empty((count + 1, 2), np.int64), 0
    for i in range(count):
        for j in range(i - 1, reach[i] - 1, -1):
            a, b, limit = numbers[i], numbers[j], min(threshold[i], threshold[j]) + 1e-12
            if a[1] == 0 or b[1] == 0 or limit >= 1 or (spanning and _root(parent, i) == _root(parent, j)):
                continue
            product, one, two, other_one, other_two = (
                0,
                bits[i, :words],
                bits[i, words:],
                bits[j, :words],
                bits[j, words:],
            )
            for w in range(words):
                # A call of 2 is also at least 1, so the two mixed terms overlap only where both are 2.
                mixed = (one[w] & other_two[w]) | (two[w] & other_one[w])
                product += (
                    popcount(one[w] & other_one[w]) + popcount(mixed) + 2 * popcount(two[w] & other_two[w])
                )
            r = abs(product - a[2] * b[2] / samples) / (a[3] * b[3])
            if abs(r - limit) < a[4] + b[4]:
                r = abs(_covariance(dosage[i], dosage[j], a[0], b[0])) / (a[1] * b[1])
            if r > limit:
                if found == len(pairs):
                    pairs = np.concatenate((pairs, pairs))
                pairs[found, 0], pairs[found, 1], found = j, i, found + 1
                parent[_root(parent, i)] = _root(parent, j)
    return pairs[:found]


@kernel
def components(count: int, pairs: np.ndarray) -> np.ndarray:
    """Each variant's block, numbered from 0 in order of first appearance."""
    parent, out, blocks = np.arange(count), np.empty(count, np.int64), 0
    for a, b in pairs:
        a, b = _root(parent, a), _root(parent, b)
        parent[max(a, b)] = min(a, b)
    for v in range(count):
        first = _root(parent, v)
        out[v] = blocks if first == v else out[first]
        blocks += first == v
    return out


def prune(strength: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Algorithm 3 of Gao (2019): from the strongest down, each survivor removes its weaker partners."""
    rank = np.argsort(np.argsort(-strength, kind="stable"))
    pairs = np.where((rank[pairs[:, 0]] < rank[pairs[:, 1]])[:, None], pairs, pairs[:, ::-1])
    kept = np.ones(len(strength), bool)
    for strong, weak in pairs[np.argsort(rank[pairs[:, 0]], kind="stable")].tolist():
        kept[weak] &= not kept[strong]
    return kept
