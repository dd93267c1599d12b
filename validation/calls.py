"""Count the true and false calls of several methods over repeated studies."""

from collections import defaultdict

import numpy as np
from checks import (
    NOMINAL_FDR,
    Check,
    at_least,
    at_most,
    fdp,
    fdr_holds,
    mean_of,
    power,
    ratio_of,
    share_of,
    shown,
)


class Tally:
    """Of one setting. Each method's name begins the claims that are made of it."""

    def __init__(self, setting: str) -> None:
        self.setting = setting
        self.proportions = defaultdict(list)
        self.powers = defaultdict(list)

    def add(self, method: str, qvalues: np.ndarray, true: np.ndarray) -> None:
        called = qvalues <= NOMINAL_FDR
        self.proportions[method].append(fdp(called, true))
        self.powers[method].append(power(called, true))

    def fdr_holds(self, method: str) -> Check:
        return fdr_holds(f"{method}: FDR", self.setting, self.proportions[method])

    def fdr(self, method: str) -> Check:
        return shown(f"{method}: FDR", self.setting, mean_of(self.proportions[method]))

    def power(self, method: str) -> Check:
        return shown(f"{method}: power", self.setting, mean_of(self.powers[method]))

    def power_ratio(self, method: str, other: str, least: float) -> Check:
        ratio = ratio_of(self.powers[method], self.powers[other])
        return at_least(f"{method}: power over that of {other}", self.setting, ratio, least)

    def power_lost(self, method: str, other: str, most: float | None) -> Check:
        """Without a limit, it is only shown."""
        claim = f"{method}: power lost against {other}"
        lost = mean_of(np.subtract(self.powers[other], self.powers[method]))
        return shown(claim, self.setting, lost) if most is None else at_most(claim, self.setting, lost, most)

    def null_calls(self, method: str, most: float | None = NOMINAL_FDR) -> Check:
        """Where nothing is true. Without a limit, it is only shown."""
        claim = f"{method}: null studies with a call"
        share = share_of(np.array(self.proportions[method]) > 0)
        return (
            shown(claim, self.setting, share) if most is None else at_most(claim, self.setting, share, most)
        )
