"""ld_representatives (Gao 2019, section 4.2.3): choose and prune on some samples, and test on the rest."""

from functools import partial

import numpy as np

from ...kernels.gwas.ld_blocks import prune
from ...kernels.numerics import random
from ...kernels.scan import design
from ...kernels.scan.logistic import as_binary, logistic
from ...kernels.scan.normality import masked_skew
from ...kernels.scan.qtl_scan import statistics
from ...kernels.scan.safe_z import Tails
from ...loaders.cohort import Cohort
from ...loaders.genotypes.genome import Genome
from ...loaders.study import NO_VARIANTS, NOT_BINARY, OK
from ...support.threads import Work
from ..runtime import Call, Steps, run_steps
from ..study.options import each_phenotype, open_study
from .ld_blocks import find_blocks, linked_pairs

_RESULTS = ("slope", "slope_se", "z", "pval_nominal")


def _split(y: np.ndarray, binary: bool, share: float, seed: int) -> np.ndarray:
    """Which samples choose the representatives: the same share of cases and of controls."""
    order, chosen = random.shuffled(len(y), seed, 0), np.zeros(len(y), bool)
    for group in [order[y[order] == 0], order[y[order] == 1]] if binary else [order]:
        chosen[group[: round(share * len(group))]] = True
    return chosen


def _scan(
    genome: Genome, numbers: np.ndarray, cohort: Cohort, y: np.ndarray, rows: np.ndarray, binary: bool
) -> Work:
    """_RESULTS in rows, from some of the cohort's samples. NaN for a variant that cannot be tested."""
    y, samples = y[rows], cohort.samples[rows]
    basis = design.covariate_basis(cohort.basis[rows]) if len(y) else np.empty((0, 0))
    if (df := len(y) - 2 - basis.shape[1]) < 2 or not (fit := design.residualize(y[None], basis))[1][0]:
        return np.full((len(_RESULTS), len(numbers)), np.nan)

    tails = Tails(fit[0], basis, cohort.robust, masked_skew(y[None], basis) | cohort.tails.skewed)

    def task(batch: np.ndarray) -> np.ndarray:
        variants = design.centre(dosage := genome.dosage(batch, samples), basis, 0)
        values, length = variants.values[variants.length > 0], variants.length[variants.length > 0]
        found = (
            logistic(values, y, basis)
            if binary
            else statistics(values @ fit[0][0] / length, fit[1][0] / length, df, cohort.robust)
        )
        found["z"] = tails.capped(found["z"], dosage, variants, np.flatnonzero(variants.length))
        out = np.full((len(_RESULTS), len(batch)), np.nan)
        out[:, variants.length > 0] = [found[name] for name in _RESULTS]
        return out

    return np.hstack(
        [np.empty((len(_RESULTS), 0)), *(yield [partial(task, b) for b in genome.batches(numbers)])]
    )


def _survivors(
    genome: Genome, numbers: np.ndarray, strength: np.ndarray, cutoff: float, distance: int
) -> Work:
    """Prune in rounds led by the strongest that are left. With few samples, most pairs pass by chance."""
    kept, waiting, leaders = np.ones(len(numbers), bool), np.argsort(-strength, kind="stable"), 16
    while len(waiting):
        left, threshold = np.sort(waiting), np.ones(len(numbers))
        threshold[waiting[:leaders]] = cutoff / np.maximum(strength[waiting[:leaders]], 1e-9)
        pairs = yield from linked_pairs(genome, numbers[left], threshold[left], distance, False)
        kept[left] = prune(strength[left], pairs)
        waiting, leaders = waiting[leaders:][kept[waiting[leaders:]]], 4 * leaders
    return kept


def ld_representatives(call: Call) -> Steps:
    family, share = (
        call.choice("family", ["auto", "gaussian", "binomial"]),
        call.number("split", 0, 0.9, above=True),
    )
    cutoff, distance, seed = call.number("prune", 0, above=True), call.integer("max_distance", 0), call.seed
    study = open_study(call)
    if not len(study.ids):
        return []
    genome = Genome(study.genotypes, study.options.variants, study.columns)
    block, ids, names = yield from run_steps(find_blocks(call, genome), call.threads, 0, 0.2)

    def analyse(_: str, cohort: Cohort) -> Work:
        cases = None if family == "gaussian" else as_binary(cohort.values[0])
        if cases is None and family == "binomial":
            return {"status": NOT_BINARY}
        y, binary = cohort.values[0] if cases is None else cases, cases is not None
        choosing = _split(y, binary, share, seed)
        z = (yield from _scan(genome, np.arange(len(genome)), cohort, y, choosing, binary))[2]
        if np.isnan(z).all():
            return {"status": NO_VARIANTS}
        order = np.lexsort((-np.nan_to_num(np.abs(z), nan=-1).round(9), block))
        best = np.sort(order[np.unique(block[order], return_index=True)[1]])
        strength = np.nan_to_num(np.abs(z[best]))
        kept = best[(yield from _survivors(genome, best, strength, cutoff, distance))]
        results = yield from _scan(genome, kept, cohort, y, ~choosing, binary)
        info = genome.info.take(kept)
        return {
            "block_id": ids.take(block[kept]),
            "block_name": names.take(block[kept]),
            **dict(zip(info.column_names, info.columns)),
            "num_var": np.bincount(block)[block[kept]],
            "selection_z": z[kept],
            **dict(zip(_RESULTS, results)),
            "status": np.where(np.isnan(results[2]), NO_VARIANTS, OK).tolist(),
        }

    return (yield from each_phenotype(study, analyse, call.threads))
