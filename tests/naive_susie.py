"""SuSiE straight from Wang et al. (2020), and small studies to try it on."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, special

from duckfdr.kernels.scan import simulate


def study(seed, samples=200, variants=150, effects=(1.0, -1.1)):
    """Genotypes, a phenotype, covariates, and the causal variants."""
    rng = np.random.default_rng(seed)
    g = simulate.genotypes(rng, variants, samples).astype(float)
    g = g[g.std(axis=1) > 0.3]
    c = rng.normal(size=(3, samples))
    causal = np.linspace(10, len(g) - 10, len(effects)).astype(int)
    y = np.dot(effects, g[causal]) + c.sum(axis=0) + rng.normal(size=samples)
    return g, y, c, causal


def residuals(values, covariates):
    design = np.vstack([np.ones(np.shape(values)[-1]), *covariates]).T
    return values - (design @ np.linalg.lstsq(design, np.transpose(values))[0]).T


def susie(x, y, n, count):
    """For unit rows x. Each effect's alpha, mean, second moment and log Bayes factors."""
    variance, (alpha, mean, second, log_bf) = y @ y / (n - 1), np.zeros((4, count, len(x)))
    for _ in range(60):
        for e in range(count):
            b = x @ (y - np.delete(alpha * mean, e, 0).sum(axis=0) @ x)

            def each(v, b=b, s=variance):
                return (np.log(s / (s + v)) + b**2 / s * v / (v + s)) / 2

            def loss(log_v):
                return np.log(len(x)) - special.logsumexp(each(np.exp(log_v)))

            start = min(np.arange(-12, 12, 0.25), key=loss)
            best = optimize.minimize_scalar(loss, bounds=(start - 0.25, start + 0.25))
            v = np.exp(best.x) * (best.fun < -0.1)
            alpha[e], log_bf[e], mean[e] = special.softmax(each(v)), each(v), b * v / (v + variance)
            second[e] = mean[e] ** 2 + v * variance / (v + variance)
        fitted = alpha * mean @ x
        variance = (np.sum((y - fitted.sum(axis=0)) ** 2) - np.sum(fitted**2) + np.sum(alpha * second)) / n
    return alpha, mean, second, log_bf


def susie_with_errors(z, n, panel, count):
    """The model of fine_map_sumstats as its page states it, with whole matrices."""
    ld = np.corrcoef(panel)
    copies = np.minimum(panel.sum(axis=1), (2 - panel).sum(axis=1))
    whole = np.quantile(n, 0.9, method="nearest")
    x = z * np.sqrt((whole - 1) / (z**2 + n - 2))
    missing = abs((whole - 1) / (n - 1) - 1)
    shared_slack = 1 / (panel.shape[1] - 1) + 1 / whole
    slack = shared_slack + 0.5 / copies
    shrunk = ld
    filling = np.eye(len(z))
    if missing.any():
        shrunk = (ld + np.diag(slack)) / np.sqrt(np.outer(1 + slack, 1 + slack))
        extra = ld * np.sqrt(np.outer(missing, missing)) + np.diag(missing)
        filling = shrunk @ np.linalg.inv(shrunk + extra)
    covariance = filling @ shrunk
    information = np.diag(covariance)
    filled = np.clip((information * (1 + missing) - 1) / np.maximum(missing, 1e-12), 0, 1)

    alpha, size, log_bf = np.zeros((3, count, len(z)))
    for _ in range(40):
        for e in range(count):
            others = np.delete(alpha * size, e, 0)
            explained = np.trace(others @ ld @ others.T)
            left = filling @ (x - ld @ others.sum(axis=0)) / np.sqrt(information)
            shared = 1 + shared_slack * explained
            own = 0.5 / copies * explained
            apart = own + 4 * filled * (1 - information) * slack * np.max(left**2)
            lead = np.abs(left).argmax()
            r = covariance[lead] / np.sqrt(information * information[lead])
            gap = np.maximum(1 - r**2, 1e-9)
            # Weighted least squares on two independent values.
            values = np.array([np.full(len(z), left[lead]), left - r * left[lead]])
            design = np.array([r, gap])
            noise = np.array([np.full(len(z), shared + own[lead]), shared * gap + apart + r**2 * apart[lead]])
            precision = np.sum(design**2 / noise, axis=0)
            estimate = np.sum(design * values / noise, axis=0) / precision

            def each(log_v, squares=estimate**2 * precision):
                return (squares * special.expit(log_v) - np.logaddexp(0, log_v)) / 2

            log_v = optimize.minimize_scalar(lambda v: -special.logsumexp(each(v)), bounds=(0, 12)).x
            log_bf[e] = each(log_v)
            alpha[e] = special.softmax(log_bf[e])
            size[e] = special.expit(log_v) * estimate / np.sqrt(information)
    order = np.argsort(-special.logsumexp(log_bf, axis=1))
    return SimpleNamespace(alpha=alpha[order], size=size[order], log_bf=log_bf[order])


def _places(log_bf, least_r2):
    """Where the second signal lies in a near miss, given the first's variant in each row. None without proxies."""
    excess = log_bf - log_bf.min()
    places = (excess >= least_r2 * excess.max()) * (1 - np.eye(len(log_bf)))
    return places / places.sum(axis=1, keepdims=True) if places.any(axis=1).all() else None


def class_likelihoods(one, two, p1=1e-4, p2=1e-4):
    """Those of H0 to H2, and that of both signals in each class, by listing every pair of causal variants."""
    count = len(one)
    pairs = np.exp(np.add.outer(one, two))
    elsewhere = np.sum(pairs * (1 - np.eye(count))) / (count - 1)
    sums = [np.trace(pairs), elsewhere]
    for least_r2 in (0.5, 0.8):
        ways = [(pairs, _places(one, least_r2)), (pairs.T, _places(two, least_r2))]
        near = [np.sum(matrix * places) for matrix, places in ways if places is not None]
        sums.append(np.mean(near) if near else elsewhere)
    return np.array([1, p1 * np.exp(one).sum(), p2 * np.exp(two).sum()]), p1 * p2 * count * np.array(sums)


def learnt_hypotheses(pairs):
    """H0 to H4 of each pair of log Bayes factors, and the classes' shares, by EM."""
    single, both = map(np.array, zip(*(class_likelihoods(*pair) for pair in pairs)))
    pseudo = np.array([1, 7, 1, 1])
    shares = pseudo / 10
    for _ in range(3000):
        memberships = shares * (both + single.sum(axis=1, keepdims=True))
        memberships /= memberships.sum(axis=1, keepdims=True)
        shares = (pseudo + memberships.sum(axis=0)) / (10 + len(pairs))
    weighted = both * (pseudo + memberships.sum(axis=0) - memberships) / (9 + len(pairs))
    odds = np.column_stack([single, weighted[:, 1:].sum(axis=1), weighted[:, 0]])
    return odds / odds.sum(axis=1, keepdims=True), shares


def hypotheses(one, two, p1=1e-4, p2=1e-4, p12=1e-5):
    """From log Bayes factors, by listing every pair of causal variants."""
    pairs, same = np.add.outer(one, two), np.eye(len(one), dtype=bool)
    sums = [0, *map(special.logsumexp, (one, two, pairs[~same], pairs[same]))]
    return special.softmax(sums + np.log([1, p1, p2, p1 * p2, p12]))


def agreement(found, expected):
    """For each gene, whether 99% of the PIPs are close to susieR's, and the sets are the same."""
    both = found.merge(expected, on=["phenotype_id", "variant_id"], how="left", suffixes=("", "_r"))
    both["close"] = np.where(both.pip_r.isna(), both.pip < 0.03, abs(both.pip - both.pip_r) <= 0.02)

    def sets(gene, column):
        """Up to ties: variants in perfect LD have one |z|."""
        return {frozenset(own.z.abs().round(6)) for _, own in gene.groupby(column)}

    return [
        gene.close.mean() >= 0.99 and sets(gene, "credible_set") == sets(gene, "effect")
        for _, gene in both.groupby("phenotype_id")
    ]
