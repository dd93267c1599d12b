"""rank_cover on genotypes against expression: its size and power at n = 300.

The null tests call the kernel, since SQL would spend most of its time on the statistic.
"""

import numpy as np
from checks import between, share_of, shown
from rank_cover import pvalues
from simulations import Bench, simulation

from duckfdr.kernels.dependence.rank_cover import Options, tied_pvalues

SAMPLES = 300
BATCH = 50_000
BATCHES = 3
# At each level, the factor within which rank_cover's page puts the size.
ACCURACY = {0.05: 1.2, 1e-3: 1.5, 1e-4: 1.5}
EXPRESSION = {
    "continuous": lambda rng, size: rng.normal(size=size),
    "counts of mean 2": lambda rng, size: rng.negative_binomial(2, 0.5, size).astype(float),
}


def null_pvalues(rng: np.random.Generator, maf: float, expression: str) -> np.ndarray:
    dosage = rng.binomial(2, maf, BATCH * SAMPLES).astype(float)
    values = EXPRESSION[expression](rng, BATCH * SAMPLES)
    return tied_pvalues(
        dosage, values, np.arange(BATCH) * SAMPLES, SAMPLES, Options("manhattan", False, 1, 1, True)
    )


@simulation()
def size(bench: Bench):
    for maf in (0.05, 0.2, 0.5):
        for expression in EXPRESSION:
            found = np.concatenate([null_pvalues(bench.rng, maf, expression) for _ in range(BATCHES)])
            for level, factor in ACCURACY.items():
                ratio = share_of(found <= level).scaled(1 / level)
                setting = f"genotypes of MAF {maf}, {expression}"
                yield between(
                    f"rank_cover: null p ≤ {level:g}, over that", setting, ratio, 1 / factor, factor
                )


@simulation()
def power(bench: Bench):
    dosage = bench.rng.binomial(2, 0.3, (2000, SAMPLES))
    noise = bench.rng.normal(size=dosage.shape)
    traits = {"a shift of 0.3": noise + 0.3 * dosage, "30% more spread": noise * (1 + 0.3 * dosage)}
    for name, values in traits.items():
        for options in ("", ", robust := false"):
            found = share_of(pvalues(bench, options, x=dosage, y=values) <= 0.05)
            yield shown(f"rank_cover{options}: power", f"MAF 0.3, {name} for each allele", found)
