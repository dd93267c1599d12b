"""Section 4.3 of Gao (2019), and studies with no signal.

In the independent case, z-scores are drawn from their joint normal law: sharing a part s of the controls
correlates them by s / 2. The dependent case starts from genotypes with real LD.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from checks import at_least, at_most, exactly, fdr_holds, ratio_of, shown
from mosaics import write_genotypes
from simulations import GEUVADIS, Bench, simulation

VARIANTS = 10_000
CAUSAL = 100
LEVEL = 0.1
# The sd of a causal z in each study, set so that BH finds about 40 of the 100, as in the paper.
PRIMARY_SD = 4.2
AUXILIARY_SD = 2.8
CALLS = ("pleiotropy_lfdr(t, a, b, per := run)", "fdr_adjust(t, p_from_z(a), per := run)")


class Sharing(NamedTuple):
    controls: float
    causal: float

    @property
    def start(self) -> int:
        """Where the auxiliary study's causal variants begin among the primary's."""
        return round(CAUSAL * (1 - self.causal))

    def __str__(self) -> str:
        return f"sharing {self.controls:.0%} of controls and {self.causal:.0%} of causal variants"


class Calls(NamedTuple):
    """Counts in each run."""

    true: np.ndarray
    false: np.ndarray

    @property
    def proportions(self) -> np.ndarray:
        return self.false / np.maximum(self.true + self.false, 1)


def independent(bench: Bench, sharing: Sharing, primary_sd: float, auxiliary_sd: float) -> list[Calls]:
    """Ours, and BH's."""
    runs = bench.runs(60, 15)
    true = (np.arange(VARIANTS) < CAUSAL) & (primary_sd > 0)
    correlation = sharing.controls / 2
    z = bench.rng.multivariate_normal(
        [0, 0], [[1, correlation], [correlation, 1]], (runs, VARIANTS), method="cholesky"
    )
    z[:, :CAUSAL, 0] += bench.rng.normal(0, primary_sd, (runs, CAUSAL))
    z[:, sharing.start : sharing.start + CAUSAL, 1] += bench.rng.normal(0, auxiliary_sd, (runs, CAUSAL))
    columns = {"run": np.repeat(range(runs), VARIANTS), "a": z[..., 0].ravel(), "b": z[..., 1].ravel()}
    bench.con.register("t", pa.table(columns))
    results = []
    for call in CALLS:
        called = bench.columns(f"SELECT qvalue FROM {call}")["qvalue"].reshape(runs, -1) <= LEVEL
        results.append(Calls((called & true).sum(axis=1), (called & ~true).sum(axis=1)))
    return results


def compare(setting: str, ours: Calls, plain: Calls, gains: bool):
    yield fdr_holds("pleiotropy_lfdr: FDR at 0.1", setting, ours.proportions, LEVEL)
    claim = "pleiotropy_lfdr: true calls over BH's"
    ratio = ratio_of(ours.true, plain.true)
    yield at_least(claim, setting, ratio, 1) if gains else shown(claim, setting, ratio)


@simulation(quick=True)
def without_ld(bench: Bench):
    every = [Sharing(controls, causal) for controls in (0.1, 1.0) for causal in (0.0, 0.5, 0.9)]
    for sharing in every[-1:] if bench.quick else every:
        ours, plain = independent(bench, sharing, PRIMARY_SD, AUXILIARY_SD)
        yield from compare(str(sharing), ours, plain, gains=sharing != every[0])


@simulation()
def no_signal(bench: Bench):
    sds = {
        "the primary study": (0, AUXILIARY_SD),
        "the auxiliary study": (PRIMARY_SD, 0),
        "both studies": (0, 0),
    }
    for name, sd in sds.items():
        ours, _ = independent(bench, Sharing(0.5, 0.5), *sd)
        yield fdr_holds("pleiotropy_lfdr: FDR at 0.1", f"no signal in {name}", ours.proportions, LEVEL)
        # A fit that slides to "all signal" calls thousands. Chance gives a handful.
        yield at_most(
            "pleiotropy_lfdr: most false calls in a run",
            f"no signal in {name}",
            exactly(ours.false.max()),
            30,
        )


def case_control(
    rng: np.random.Generator, dosage: np.ndarray, sharing: Sharing
) -> tuple[np.ndarray, np.ndarray]:
    """Two studies of 1,000 cases and 1,000 controls, with NaN for the others; and the first's causal variants."""
    picks = rng.choice(len(dosage), 2 * CAUSAL, replace=False)
    ill = []
    for causal, sd in ((picks[:CAUSAL], 3), (picks[sharing.start : sharing.start + CAUSAL], 2)):
        risk = rng.logistic(rng.normal(0, sd, CAUSAL) @ dosage[causal])
        ill.append(risk > np.quantile(risk, 0.8))
    well = rng.permutation(np.flatnonzero(~ill[0] & ~ill[1]))
    status = np.full((2, dosage.shape[1]), np.nan)
    for study, first in enumerate((0, round(1000 * (1 - sharing.controls)))):
        status[study, well[first : first + 1000]] = 0
        status[study, rng.choice(np.flatnonzero(ill[study] & ~ill[1 - study]), 1000, replace=False)] = 1
    return status, picks[:CAUSAL]


def dependent(bench: Bench, dosage: np.ndarray, block: np.ndarray, sharing: Sharing) -> list[Calls]:
    """On the representatives of blocks. A call is true if its block has a causal variant."""
    runs = 15
    status, causal = map(np.array, zip(*(case_control(bench.rng, dosage, sharing) for _ in range(runs))))
    for study in range(2):
        pd.DataFrame(status[:, study]).add_prefix("s").to_csv(f"study{study}.csv", index_label="id")
    bench.con.execute("""CREATE OR REPLACE TABLE t AS
        WITH a AS (FROM ld_representatives('g.pgen', 'study0.csv')),
             b AS (FROM qtl_scan('g.pgen', 'study1.csv', NULL, family := 'binomial'))
        SELECT phenotype_id::INT AS run, block_id, a.z AS a, b.z AS b
        FROM a JOIN b USING (phenotype_id, variant_id)""")
    results = []
    for call in CALLS:
        called = bench.con.execute(f"FROM {call} WHERE qvalue <= {LEVEL}").df()
        is_true = [np.isin(called.block_id[called.run == run], block[causal[run]]) for run in range(runs)]
        results.append(
            Calls(np.array([own.sum() for own in is_true]), np.array([(~own).sum() for own in is_true]))
        )
    return results


@simulation(GEUVADIS)
def with_ld(bench: Bench):
    dosage = write_genotypes(bench.rng, Path("g"), 12_000)
    block = bench.columns("FROM ld_blocks('g.pgen') ORDER BY variant_id::INT")["block_id"]
    for sharing in (Sharing(0.1, 0.0), Sharing(1.0, 0.9)):
        ours, plain = dependent(bench, dosage, block, sharing)
        yield from compare(f"real LD, {sharing}", ours, plain, gains=sharing.causal > 0)
