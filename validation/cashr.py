"""The false discovery proportion under real correlated noise (Sun 2020, section 4.4.1). About a minute.

Give it a table of null z-scores, with a column `se` and one column `z_*` per set, such as those that
Sun and Stephens made from GTEx liver.
"""

import sys

import numpy as np
import pandas as pd
from report import check, fdp, finish, header, row

import duckfdr

METHODS = {
    "cashr": "cashr_lfdr(t, x, se)",
    "ash": "ash_lfdr(t, x, se)",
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
nulls = pd.read_csv(sys.argv[1], sep="\t")
se = nulls.se.to_numpy() / np.sqrt(np.mean(nulls.se**2))
con, rng = duckfdr.connect(), np.random.default_rng(1)


def proportions(z: np.ndarray, pi0: float, components: list) -> list[float]:
    weight, mean, sd = np.array(components).T
    which, true = rng.choice(len(weight), len(z), p=weight), rng.random(len(z)) >= pi0
    con.register("t", pd.DataFrame({"x": true * rng.normal(mean[which], sd[which]) + se * z, "se": se}))
    return [fdp(con.execute(f"FROM {call}").fetchnumpy()["qvalue"] <= 0.1, true) for call in METHODS.values()]


header("Mean false discovery proportion at a nominal 0.1", "Noise (its sd)", *METHODS)
runs = []
for name, z in nulls.filter(like="z_").items():
    found = [proportions(z.to_numpy(), pi0, components) for pi0 in (0.5, 0.9, 0.99) for components in EFFECTS]
    row(f"{name} ({z.std():.2f})", *np.mean(found, axis=0))
    runs += found
errors = np.sqrt(np.mean((np.array(runs) - 0.1) ** 2, axis=0))
row("Root mean square distance from 0.1", *errors)
check(errors.argmin() == 0, "cashr stays nearest to 0.1")
finish()
