"""Whether z-scores agree with a reference's LD: each z given the others, after Zou et al. (2022)."""

from typing import NamedTuple

import numpy as np

from ...support.threads import stop_point
from .errors import Errors
from .low_rank import Precision

_LEAST_MISFIT = 0.003  # rounding, and z from another model than the linear one, give about this much
_MISFITS = np.geomspace(_LEAST_MISFIT, 0.99, 60)
_SIGNALS = np.append(0, np.geomspace(1e-3, 1e3, 13))
_FLAT = 4  # a deviance within this of the least is as good: the 95% interval
_ZERO_EIGENVALUE = 1e-8
# Squared distances from the prediction, in variances.
OUTLYING = 25.0  # five standard deviations, which chance does not reach in thousands of variants
FITTING = 9.0
LEAST_VARIANCE = 0.25  # of a prediction. A smaller gap is weak evidence, and does the fit no harm
_MOST_SHARE = 0.1  # of the variants. If more are outliers, it is the panel that is wrong
# A panel fits poorly beyond this misfit. Where the fit allows for its error, a multiple of its mean slack is added:
# a small panel of the right population mostly stays below that.
_POOR_MISFIT = 0.01
_POOR_SLACKS = 3


class Mismatch(NamedTuple):
    misfit: float  # the share of the z-scores' variance that the LD does not explain
    fits_poorly: bool
    flipped: np.ndarray  # which variants fit only with the other sign
    stray: np.ndarray  # which fit with neither


class _Spectrum(NamedTuple):
    """The eigenvalues of a correlation matrix that are not zero, and their vectors."""

    values: np.ndarray
    vectors: np.ndarray

    @classmethod
    def of(cls, units: np.ndarray) -> "_Spectrum":
        """The smaller of two products gives them."""
        few_variants = len(units) <= units.shape[1]
        values, vectors = np.linalg.eigh(units @ units.T if few_variants else units.T @ units)
        kept = values > _ZERO_EIGENVALUE
        if few_variants:
            return cls(values[kept], vectors[:, kept])
        return cls(values[kept], units @ (vectors[:, kept] / np.sqrt(values[kept])))


def _misfit(z: np.ndarray, spectrum: _Spectrum) -> float:
    """The s of largest likelihood under (1 - s) R + s I + c R^2. True effects give the last term, so c is free."""
    along = (z @ spectrum.vectors) ** 2
    outside = max(z @ z - along.sum(), 0)
    zeros = len(z) - len(along)
    deviance = np.full(len(_MISFITS), np.inf)
    noise = np.outer(1 - _MISFITS, spectrum.values) + _MISFITS[:, None]
    for signal in _SIGNALS:
        variances = noise + signal * spectrum.values**2
        deviance = np.minimum(deviance, (np.log(variances) + along / variances).sum(axis=1))
    deviance += zeros * np.log(_MISFITS) + outside / _MISFITS
    # With few variants the likelihood is flat, so this takes the least s that it allows.
    return float(_MISFITS[np.argmax(deviance <= deviance.min() + _FLAT)])


def _top_square(products: np.ndarray, errors: Errors) -> float:
    """The largest squared z."""
    return float(np.max(products**2 / (1 + errors.missing)))


class _Mended(NamedTuple):
    z: np.ndarray
    flipped: np.ndarray
    stray: np.ndarray


def _mend(given: np.ndarray, units: np.ndarray, errors: Errors) -> _Mended:
    """Take the worst variant at a time, since it also makes its neighbours look wrong."""
    precision = Precision(units, _LEAST_MISFIT + errors.missing + errors.slack)
    unexplained = 1 / precision.diagonal
    own_share = np.clip(unexplained - errors.missing, 0, 1)  # of a variant's effect, that others do not show
    noise = LEAST_VARIANCE + unexplained * (1 + errors.slack * _top_square(given, errors))
    z = given.copy()
    flipped = np.zeros(len(z), bool)
    stray = np.zeros(len(z), bool)
    for _ in range(2 + int(_MOST_SHARE * len(z))):
        stop_point()
        predicted = z - precision.times(z) * unexplained
        size = np.maximum(np.abs(z), np.abs(predicted))
        variance = noise + errors.slack * size**2
        allowance = np.sqrt(own_share) * size  # the root leaves room for an effect that another one masks
        outlying = np.abs(z - predicted) > allowance + np.sqrt(OUTLYING * variance)
        if not outlying.any():
            return _Mended(z, flipped & ~stray, stray)
        worst = int(np.argmax(outlying * (z - predicted) ** 2 / unexplained))
        turned_gap = abs(z[worst] + predicted[worst])
        if turned_gap < own_share[worst] * size[worst] + np.sqrt(FITTING * variance[worst]):
            flipped[worst] ^= True
            z[worst] = -z[worst]
        else:
            stray[worst] = True
            z[worst] = predicted[worst]
    return _Mended(given, np.zeros_like(flipped), np.zeros_like(stray))


def check_against_ld(
    products: np.ndarray, units: np.ndarray, errors: Errors, allow_for_errors: bool
) -> Mismatch:
    """The products of the rows of `units` are the reference's LD."""
    mended = _mend(products, units, errors)
    z = mended.z
    bearable = _POOR_MISFIT
    if allow_for_errors:
        z = z / np.sqrt(1 + errors.shared_slack * _top_square(z, errors))
        bearable += _POOR_SLACKS * float(np.mean(errors.slack))
    # The misfit is judged on the better measured half of the variants, less what their missing samples explain.
    kept = ~mended.stray
    typical = float(np.median(errors.missing[kept]))
    judged = kept & (errors.missing <= typical)
    misfit = max(_misfit(z[judged], _Spectrum.of(units[judged])) - typical, _LEAST_MISFIT)
    return Mismatch(misfit, misfit > bearable, mended.flipped, mended.stray)
