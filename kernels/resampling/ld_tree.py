"""The 'ld_tree' algorithm: a variant's dot product is that of a similar neighbour, plus a few terms.

Resamples lie across the vector lanes. Sums are in 32-bit fixed point, so that no rounding error builds
up along a chain of neighbours.
"""

from typing import NamedTuple

import numpy as np

from ..numerics import lanes
from ..numerics.jit import kernel
from ..numerics.lanes import LANES
from ..scan.design import distinct

_RING = 64  # the latest distinct variants, among which each seeks its parent
# Multiplying by _GATHER moves the lowest bit of each byte into the top byte.
_LOW_BITS, _GATHER = np.uint64(0x0101010101010101), np.uint64(0x0102040810204080)


class Tree(NamedTuple):
    parent: np.ndarray  # a place in the ring; the place past its end holds zero
    # Where a node's terms end: those added, those subtracted, and those of missing calls.
    ends: np.ndarray
    terms: np.ndarray  # places in the table of resampled values
    weight: np.ndarray  # 1 / length, and the same times what a missing call's mean adds to its stand-in


@kernel
def pack_calls(calls: np.ndarray, stand_in: int, filled: np.ndarray, bits: np.ndarray) -> int:
    """Planes for >= 1 and for 2, so that differing bits count differing alleles. Then the mirror image.

    Returns the number of missing calls. `filled` is scratch space, zero beyond the samples.
    """
    words, missing = bits.shape[1] // 2, np.int32(0)
    for i in range(len(calls)):
        filled[i] = np.int8(stand_in) if calls[i] < 0 else calls[i]
        missing = np.int32(missing + np.int32(calls[i] < 0))
    octets = filled.view(np.uint64)
    for w in range(words):
        one = two = np.uint64(0)
        for b in range(8):
            octet = octets[8 * w + b]
            one |= ((octet & _LOW_BITS) * _GATHER >> np.uint64(56)) << np.uint64(8 * b)
            two |= ((octet >> np.uint64(1) & _LOW_BITS) * _GATHER >> np.uint64(56)) << np.uint64(8 * b)
        used = ~np.uint64(0) >> np.uint64(max(0, 64 * (w + 1) - len(calls)))
        bits[0, w], bits[0, words + w] = one | two, two
        bits[1, w], bits[1, words + w] = ~two & used, ~(one | two) & used
    return int(missing)


@kernel
def _nearest(bits: np.ndarray, ring: np.ndarray, scores: np.ndarray) -> tuple[int, int, int]:
    """The distance to the closest column of `ring`, that column, and whether to take the mirror image."""
    places = ring.shape[1]
    for place in range(places):
        scores[0, place], scores[1, place] = 2 * place, 2 * place + 1
    for w in range(len(ring)):
        a, b = bits[0, w], bits[1, w]
        for place in range(places):
            scores[0, place] += lanes.popcount(a ^ ring[w, place]) << 16
            scores[1, place] += lanes.popcount(b ^ ring[w, place]) << 16
    best = scores[0, 0]
    for place in range(places):
        best = min(best, min(scores[0, place], scores[1, place]))
    return best >> 16, (best & 0xFFFF) >> 1, best & 1


@kernel
def _build(calls: np.ndarray, mean: np.ndarray, length: np.ndarray) -> tuple:
    samples = calls.shape[1]
    words = (samples + 63) // 64
    ring = np.zeros((2 * words, _RING + 1), np.uint64)
    whole = np.zeros(_RING + 1, np.bool_)  # whether that node had no missing call
    bits, scores = np.empty((2, 2 * words), np.uint64), np.empty((2, _RING + 1), np.int64)
    parent, ends = np.empty(len(calls), np.uint32), np.empty((len(calls), 3), np.uint32)
    weight, terms = np.empty((len(calls), 2), np.float32), np.empty(16 * len(calls), np.uint32)
    filled = np.zeros(64 * words, np.int8)
    nodes = count = 0
    for v in range(len(calls)):
        if length[v] == 0:
            continue
        stand_in = int(mean[v] + 0.5)
        missing = pack_calls(calls[v], stand_in, filled, bits)
        distance, place, mirror = _nearest(bits, ring, scores)
        if distance == 0 and not missing and whole[place]:
            continue
        if count + distance + missing + 16 > len(terms):
            terms = np.concatenate((terms, np.empty(len(terms) + distance + missing + 16, np.uint32)))
        for side in range(2):
            start = count
            for w in range(2 * words):
                ours, theirs = bits[mirror, w], ring[w, place]
                word = theirs & ~ours if side else ours & ~theirs
                while word:
                    rest = word & (word - np.uint64(1))
                    terms[count] = (64 * (w % words) + lanes.popcount((word ^ rest) - np.uint64(1))) * LANES
                    word, count = rest, count + 1
            while (count - start) % 2:  # the walk takes two terms at a time; this row is zero
                terms[count], count = samples * LANES, count + 1
            ends[nodes, side] = count
        for i in range(samples if missing else 0):
            if calls[v, i] < 0:
                terms[count], count = i * LANES, count + 1
        parent[nodes], ends[nodes, 2] = place * LANES, count
        weight[nodes, 0] = 1 / length[v]
        weight[nodes, 1] = (mean[v] - stand_in) * (1 - 2 * mirror) / length[v]
        for w in range(2 * words):
            ring[w, nodes % _RING] = bits[mirror, w]
        whole[nodes % _RING] = not missing
        nodes += 1
    return parent[:nodes], ends[:nodes], terms[:count], weight[:nodes]


@kernel
def _walk(tree: Tree, table: np.ndarray, ring: np.ndarray, best: np.ndarray) -> None:
    parent, ends, terms, weight = tree
    top, zero = lanes.load(best, 0), lanes.load(ring, _RING * LANES)
    t, one, two = np.uint64(0), np.uint64(1), np.uint64(2)
    for node in range(len(parent)):
        total, less = lanes.load(ring, parent[node]), zero
        while t < ends[node, 0]:
            total = lanes.add(
                total, lanes.add(lanes.load(table, terms[t]), lanes.load(table, terms[t + one]))
            )
            t += two
        while t < ends[node, 1]:
            less = lanes.add(less, lanes.add(lanes.load(table, terms[t]), lanes.load(table, terms[t + one])))
            t += two
        total = lanes.subtract(total, less)
        lanes.store(ring, (node & (_RING - 1)) * LANES, total)
        r = lanes.scale(total, weight[node, 0])
        if t < ends[node, 2]:
            absent = zero
            while t < ends[node, 2]:
                absent = lanes.add(absent, lanes.load(table, terms[t]))
                t += one
            r = lanes.add(r, lanes.scale(absent, weight[node, 1]))
        top = lanes.raise_to_abs(top, r)
    lanes.store(best, 0, top)


@kernel
def _aligned_zeros(count: int) -> np.ndarray:
    """A vector that straddles two cache lines costs two loads."""
    room = np.zeros(count + 16, np.int32)
    skip = (64 - np.int64(room.ctypes.data) % 64) // 4
    return room[skip : skip + count]


@kernel
def _maxima(tree: Tree, resamples: np.ndarray) -> np.ndarray:
    samples, count = resamples.shape
    # A centred variant is at most sqrt(n) long, and a resample has unit length, so every sum fits.
    unit = np.float32(2.0**30 / np.sqrt(samples))
    table, ring = _aligned_zeros((samples + 1) * LANES), _aligned_zeros((_RING + 1) * LANES)
    best = np.zeros(count, np.float32)
    for first in range(0, count, LANES):
        for i in range(samples):
            lanes.store(table, i * LANES, lanes.to_fixed(lanes.load(resamples, i * count + first), unit))
        ring[:] = 0  # an early node may take a place not yet filled as its parent
        _walk(tree, table, ring, best[first:])
    return best / unit


class LdTree:
    def __init__(self, calls: np.ndarray, mean: np.ndarray, length: np.ndarray) -> None:
        if calls.shape[1] <= 128:  # with few samples, even distant variants are often copies
            calls, mean, length = distinct(calls, mean, length)
        self._tree = Tree(*_build(calls, mean, length))

    def maxima(self, resamples: np.ndarray, floor: float, ceiling: float) -> np.ndarray:
        return _maxima(self._tree, resamples)
