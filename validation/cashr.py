"""The false discovery proportion under real correlated noise (Sun 2020, section 4.4.1).

The noise is four sets of 10,000 null z-scores that Sun and Stephens made from GTEx liver.
"""

from collections import defaultdict

import numpy as np
import pandas as pd
from checks import at_most, fdp, fdr_holds, mean_of, shown
from simulations import SHARED, Bench, simulation

NULL_Z = SHARED / "data/gtex_liver_null_z.tsv"
LEVEL = 0.1
METHODS = {
    "cashr_lfdr": "cashr_lfdr(t, x, se)",
    "ash_lfdr": "ash_lfdr(t, x, se)",
    "BH": "fdr_adjust(t, p_from_z(x / se))",
    "Storey": "fdr_adjust(t, p_from_z(x / se), 'storey')",
}
# The effect distributions of Table 4.2, as (weight, mean, sd).
EFFECTS = [
    [(1, 0, 2)],
    [(0.6, 0, 1), (0.4, 0, 3)],
    [(0.4, 0, 0.5), (0.2, 0, 2), (0.4, 0, 3)],
    [(0.25, -2, 2), (0.25, -1, 2), (0.25, 0, 1), (0.25, 1, 1)],
    [(0.5, -1.5, 1.5), (0.5, 1.5, 1.5)],
    [(0.5, -1.5, 1), (0.5, 1.5, 1)],
]


def proportions(
    bench: Bench, z: np.ndarray, se: np.ndarray, pi0: float, components: list
) -> dict[str, float]:
    weight, mean, sd = np.array(components).T
    component = bench.rng.choice(len(weight), len(z), p=weight)
    true = bench.rng.random(len(z)) >= pi0
    effect = true * bench.rng.normal(mean[component], sd[component])
    bench.con.register("t", pd.DataFrame({"x": effect + se * z, "se": se}))
    return {
        name: fdp(bench.columns(f"FROM {call}")["qvalue"] <= LEVEL, true) for name, call in METHODS.items()
    }


@simulation(NULL_Z)
def section_4_4_1(bench: Bench):
    nulls = pd.read_csv(NULL_Z, sep="\t")
    se = nulls.se.to_numpy() / np.sqrt(np.mean(nulls.se**2))
    every = defaultdict(list)
    for label, z in nulls.filter(like="z_").items():
        runs = [proportions(bench, z.to_numpy(), se, pi0, own) for pi0 in (0.5, 0.9, 0.99) for own in EFFECTS]
        for name in METHODS:
            every[name] += (found := [run[name] for run in runs])
            yield shown(
                f"{name}: FDR at {LEVEL}", f"GTEx liver's {label}, of sd {z.std():.2f}", mean_of(found)
            )
    yield fdr_holds(f"cashr_lfdr: FDR at {LEVEL}", "GTEx liver, all four", every["cashr_lfdr"], LEVEL)
    misses = {name: np.abs(np.subtract(found, LEVEL)) for name, found in every.items()}
    ours = misses.pop("cashr_lfdr")
    for name, theirs in misses.items():
        claim = f"cashr_lfdr: distance from {LEVEL}, less that of {name}"
        yield at_most(claim, "GTEx liver, all four", mean_of(ours - theirs), 0)
