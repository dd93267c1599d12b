"""Standard errors that were estimated from few samples (Smyth 2004; Lu and Stephens 2019)."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..numerics.jit import kernel
from ..numerics.roots import find_root
from ..numerics.student import log_pvalue

_FEWEST = 10  # rows from which to learn how the variances vary
MOST_DF = 1e6
_STEP = 0.7  # between nodes, in standard deviations of the log variance


def variance_prior(variance: np.ndarray, df: np.ndarray) -> tuple[float, float]:
    """The degrees of freedom and the scale of the variances' inverse chi-square prior, by limma's moments."""
    from scipy import special

    if len(variance) < _FEWEST:
        return 0.0, 1.0
    logs = np.sort(
        np.log(variance) - special.digamma(df / 2) + np.log(df / 2)
    )  # sorted, for a sum in any row order
    levels, counts = np.unique(df, return_counts=True)
    excess = logs.var(ddof=1) - special.zeta(2, levels / 2) @ counts / len(df)
    most = min(float(levels @ counts), MOST_DF)  # no more is known than all the rows together know
    prior_df = most
    if excess > special.zeta(2, most / 2):
        prior_df = 2 * math.exp(
            find_root(lambda x: special.zeta(2, math.exp(x)) - excess, -10, math.log(most))
        )
    return prior_df, math.exp(logs.mean() + special.digamma(prior_df / 2) - math.log(prior_df / 2))


@kernel
def _log_tails(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    out = np.empty(len(t))
    for i in range(len(t)):
        out[i] = log_pvalue(t[i] / math.hypot(t[i], math.sqrt(df[i])), df[i])
    return out


def floored(se: np.ndarray) -> np.ndarray:
    """As in limma: a few variances that are 0 but for rounding would ruin the prior."""
    return np.maximum(se, math.sqrt(1e-5) * np.median(se)) if len(se) else se


def moderate(se: np.ndarray, df: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Errors pulled toward their common value, and the degrees of freedom of the t that a null estimate then has."""
    se = floored(se)
    prior_df, scale = variance_prior(se**2, df)
    return np.sqrt((prior_df * scale + df * se**2) / (prior_df + df)), np.minimum(prior_df + df, MOST_DF)


def z_over_t(t: np.ndarray, df: np.ndarray) -> np.ndarray:
    """The factor that turns a t statistic into the z with the same tail."""
    from scipy import special

    t = np.maximum(np.abs(t), 1e-6)
    return -special.ndtri_exp(_log_tails(t, df) - math.log(2)) / t


class Node(NamedTuple):
    """One of the normal distributions that make up the noise, with a value for each row."""

    factor: np.ndarray  # on se
    log_weight: np.ndarray


# From moderated errors and their degrees of freedom.
Noise = Callable[[np.ndarray, np.ndarray], Iterable[Node]]


def scale_mixture(df: np.ndarray) -> Iterator[Node]:
    """A t distribution as a mixture of normal ones.

    This is the trapezoid rule in the log variance, out to where the heaviest tail has a weight of 1e-10.
    """
    from scipy import special

    df = np.minimum(df, MOST_DF)
    width = np.sqrt(2 / df)
    least = float(df.min())
    constant = df / 2 * (np.log(df / 2) - 1) - special.gammaln(df / 2) + np.log(_STEP * width)

    def fall(u: Any, df: Any) -> Any:
        return df / 2 * (u + np.expm1(-u))

    for node in np.arange(-9, 100) * _STEP:
        if fall(node * math.sqrt(2 / least), least) < 23 or node < 0:
            yield Node(np.exp(node * width / 2), constant - fall(node * width, df))


def student(se: np.ndarray, df: np.ndarray) -> Iterator[Node]:
    return scale_mixture(df)


def with_t_noise(
    likelihood: Callable[..., tuple], x: np.ndarray, se: np.ndarray, df: np.ndarray, noise: Noise = student
) -> tuple:
    """A likelihood of x and se, which gives components by rows and each row's log scale, under t noise."""
    total = 0.0
    top = np.full(len(x), -np.inf)
    for factor, log_weight in noise(se, df):
        matrix, log_scale = likelihood(x, se * factor)
        last = top
        top = np.maximum(top, log_scale + log_weight)
        total = total * np.exp(last - top) + matrix * np.exp(log_scale + log_weight - top)
    return total, top


class Model(Protocol):
    """A fitted prior, under noise whose standard errors are known."""

    def posterior(self, x: np.ndarray, se: np.ndarray) -> np.ndarray: ...

    def log_marginal(self, x: np.ndarray, se: np.ndarray) -> np.ndarray: ...


def t_posterior(
    model: Model, x: np.ndarray, se: np.ndarray, df: np.ndarray, noise: Noise = student
) -> np.ndarray:
    """The posteriors under each of the noises that make up a t, weighed by how well each fits."""
    nodes = list(noise(se, df))
    # A noise under which a row has no density gives it no posterior, and gets no weight.
    found = np.nan_to_num([model.posterior(x, se * factor) for factor, _ in nodes])
    odds = np.array([log_weight + model.log_marginal(x, se * factor) for factor, log_weight in nodes])
    shares = np.exp(odds - odds.max(axis=0))
    shares /= shares.sum(axis=0)
    out = np.einsum("qj,qij->ij", shares, found)
    out[4] = np.sqrt(np.sum(shares * (found[:, 4] ** 2 + (found[:, 3] - out[3]) ** 2), axis=0))
    return np.vstack([np.minimum(out[:3], 1), out[3:]])
