"""Credible sets: for each effect, the fewest variants that hold it with a given chance."""

from typing import NamedTuple

import numpy as np

from .fit import Fit
from .unit_variants import UnitVariants

_AT_ONCE = 512  # variants whose correlations are held at a time
_FIRST_LOOK = 16  # members, which are enough to reject most loose sets
_ROUNDING = 1e-12
_TIE = 1 - 1e-9
_SUSIER_LEAST_VARIANCE = 1e-9  # of the prior, for a standardised variant


class Purity(NamedTuple):
    min_abs_corr: float
    mean_abs_corr: float


class CredibleSet(NamedTuple):
    effect: int
    members: np.ndarray  # the likeliest first
    coverage: float
    purity: Purity


def counted_effects(fit: Fit, as_susier: bool, unit: float) -> np.ndarray:
    """Those that go into the PIPs and sets. `unit` takes a unit vector's effect to a standardised variant's."""
    if as_susier:
        return np.flatnonzero(fit.prior_variances() * unit**2 > _SUSIER_LEAST_VARIANCE)
    return fit.found()


def members_of(alpha: np.ndarray, coverage: float) -> np.ndarray:
    """Variants in perfect LD cannot be told apart, so those that tie with the last one are in too."""
    # Together, the others hold less than the set may leave out.
    possible = np.flatnonzero(alpha >= (1 - coverage) / len(alpha) / 2)
    order = possible[np.argsort(-alpha[possible], kind="stable")]
    last = min(int(np.searchsorted(np.cumsum(alpha[order]), coverage)), len(order) - 1)
    return order[: np.count_nonzero(alpha >= alpha[order[last]] * _TIE)]


def _purity(variants: UnitVariants, members: np.ndarray, least: float) -> Purity | None:
    """None if some pair of members has an |r| below `least`."""
    if len(members) == 1:
        return Purity(1.0, 1.0)
    sample = variants.units(members[:: len(members) // _FIRST_LOOK + 1])
    if np.abs(sample @ sample.T).min() < least - _ROUNDING:
        return None
    units = variants.units(members)
    lowest = 1.0
    total = 0.0
    for start in range(0, len(units), _AT_ONCE):
        r = np.abs(units[start : start + _AT_ONCE] @ units.T)
        lowest = min(lowest, r.min())
        total += r.sum()
        if lowest < least - _ROUNDING:
            return None
    pairs = len(units) * (len(units) - 1)
    return Purity(lowest, min((total - len(units)) / pairs, 1.0))


def credible_sets(fit: Fit, counted: np.ndarray, coverage: float, min_abs_corr: float) -> list[CredibleSet]:
    """Of the `counted` effects, the strongest first. A set that repeats another, or is too loose, is dropped."""
    sets = []
    seen = set[bytes]()
    for effect in sorted(counted.tolist(), key=lambda e: -fit.effects.log_bf[e]):
        alpha = fit.effects.alpha[effect]
        members = members_of(alpha, coverage)
        key = np.sort(members).tobytes()
        if key in seen:
            continue
        seen.add(key)
        purity = _purity(fit.variants, members, min_abs_corr)
        if purity:
            sets.append(CredibleSet(effect, members, min(float(alpha[members].sum()), 1.0), purity))
    return sets


def set_numbers(fit: Fit, sets: list[CredibleSet]) -> np.ndarray:
    """Each variant's set, from 1, or NaN. A variant in two shows the one that it is likelier to explain."""
    numbers = np.full(len(fit.variants), np.nan)
    best = np.full(len(fit.variants), -1.0)
    for number, credible in enumerate(sets, 1):
        alpha = fit.effects.alpha[credible.effect]
        better = credible.members[alpha[credible.members] > best[credible.members]]
        numbers[better] = number
        best[better] = alpha[better]
    return numbers


def misses_strongest(z: np.ndarray, sets: list[CredibleSet]) -> bool:
    """Whether the sets explain the largest |z| away, which they can do only by trusting the LD."""
    sizes = np.abs(z)
    return bool(sets) and not any(sizes[credible.members].max() >= _TIE * sizes.max() for credible in sets)
