"""A measured value with its Monte Carlo error, and the checks that hold it to a claim.

A check fails only when chance cannot explain the miss, so no simulation picks a tolerance of its own.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy import stats

# The chance that a method which sits exactly on its limit fails a check. There are hundreds of checks.
FALSE_ALARM = 0.001
NOMINAL_FDR = 0.05
# A fitted model cannot hit its FDR exactly. It may be a fifth too high, within two standard errors.
FDR_ALLOWANCE = 1.2
FDR_STANDARD_ERRORS = 2


class Verdict(Enum):
    HOLDS = "holds"
    FAILS = "FAILS"
    SHOWN = "shown"
    SKIPPED = "skipped"


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` are confidence limits. Each misses the true value with a chance of FALSE_ALARM."""

    value: float
    error: float
    low: float
    high: float

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.error * factor, self.low * factor, self.high * factor)


@dataclass(frozen=True)
class Check:
    claim: str
    setting: str
    measured: Estimate | None
    wanted: str
    verdict: Verdict


def with_error(value: float, error: float, runs: int) -> Estimate:
    """For a standard error that was itself estimated from a number of runs."""
    margin = stats.t.isf(FALSE_ALARM, runs - 1) * error
    return Estimate(float(value), float(error), float(value - margin), float(value + margin))


def mean_of(values) -> Estimate:
    """Of one value from each independent run."""
    runs = len(values)
    return with_error(np.mean(values), np.std(values, ddof=1) / np.sqrt(runs), runs)


def ratio_of(numerators, denominators) -> Estimate:
    """The ratio of two sums over the same independent runs, with its error by the delta method."""
    numerators = np.asarray(numerators, float)
    denominators = np.asarray(denominators, float)
    ratio = numerators.sum() / denominators.sum()
    residuals = (numerators - ratio * denominators) / denominators.mean()
    return with_error(ratio, mean_of(residuals).error, len(numerators))


def share_of(outcomes) -> Estimate:
    """Of independent trials that are each true or false. The limits are Clopper and Pearson's."""
    hits = int(np.sum(outcomes))
    trials = int(np.size(outcomes))
    share = hits / trials
    limits = stats.binomtest(hits, trials).proportion_ci(1 - 2 * FALSE_ALARM)
    return Estimate(share, np.sqrt(share * (1 - share) / trials), limits.low, limits.high)


def exactly(value: float) -> Estimate:
    """For a figure that involves no chance."""
    return Estimate(float(value), 0.0, float(value), float(value))


def _verdict(holds: bool) -> Verdict:
    return Verdict.HOLDS if holds else Verdict.FAILS


def at_most(claim: str, setting: str, measured: Estimate, limit: float) -> Check:
    return Check(claim, setting, measured, f"≤ {limit:.4g}", _verdict(measured.low <= limit))


def at_least(claim: str, setting: str, measured: Estimate, limit: float) -> Check:
    return Check(claim, setting, measured, f"≥ {limit:.4g}", _verdict(measured.high >= limit))


def between(claim: str, setting: str, measured: Estimate, least: float, most: float) -> Check:
    holds = measured.high >= least and measured.low <= most
    return Check(claim, setting, measured, f"{least:.4g} to {most:.4g}", _verdict(holds))


def fdr_holds(claim: str, setting: str, proportions, nominal: float = NOMINAL_FDR) -> Check:
    """`proportions` has the false discovery proportion of each run."""
    measured = mean_of(proportions)
    limit = FDR_ALLOWANCE * nominal
    holds = measured.value - FDR_STANDARD_ERRORS * measured.error <= limit
    return Check(claim, setting, measured, f"≤ {limit:.4g}", _verdict(holds))


def shown(claim: str, setting: str, measured: Estimate) -> Check:
    """A figure that the manual quotes and nothing promises, such as a peer's."""
    return Check(claim, setting, measured, "", Verdict.SHOWN)


def fdp(called: np.ndarray, true: np.ndarray) -> float:
    """The false discovery proportion."""
    return float(np.sum(called & ~true) / max(np.sum(called), 1))


def power(called: np.ndarray, true: np.ndarray) -> float:
    return float(np.sum(called & true) / max(np.sum(true), 1))
