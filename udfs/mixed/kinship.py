"""kinship, and kinship_fit: each phenotype's variance components."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from ...kernels.mixed import reml
from ...loaders.relatedness.computed import sum_products
from ...loaders.relatedness.labelled import check_size
from ...loaders.relatedness.relatedness import BLOCK
from ...loaders.study import OK
from ...support.errors import DuckfdrError
from ..runtime import Call, Columns, Tiles
from ..study.options import is_mixed, open_study, report_untested
from .fitted import Fitted

_CELLS = 1 << 18


def kinship(call: Call) -> Tiles | list[Columns]:
    standardize = call.choice("method", ["centered", "standardized"]) == "standardized"
    study = open_study(call, with_phenotypes=False)
    if not (n := len(study.samples)):
        return []
    check_size(n)
    blocks = (study.read(region).dosage for region in study.genotypes.regions(BLOCK))
    square = sum_products(blocks, n, study.options.min_maf, standardize, call.threads).kinship()
    study.report(study.take_tally())
    ids, step = pa.array(study.samples, pa.string()), max(1, _CELLS // n)

    def rows(start: int) -> Columns:
        own, other = np.indices((values := square[start : start + step]).shape, np.int32).reshape(2, -1)
        names = (pa.DictionaryArray.from_arrays(places, ids) for places in (own + start, other))
        return {**dict(zip(("sample_id", "other_id"), names)), "kinship": values.ravel()}

    return Tiles(-(-n // step), lambda tile: tile * step, rows)


def _components(fitted: Fitted) -> Columns:
    model = fitted.model
    values, ratio = model.decomposition.values, model.ratio
    noise = reml.residual_variance(model.squares, values, ratio)
    known = reml.is_identified(values)
    return {
        "n": np.full(len(ratio), len(fitted.cohort.samples)),
        "heritability": ratio / (1 + ratio) if known else None,
        "heritability_se": reml.ratio_se(model.squares, values, ratio) / (1 + ratio) ** 2,
        "genetic_variance": noise * ratio / model.decomposition.scale if known else None,
        "residual_variance": noise,
        "log_likelihood": reml.log_likelihood(model.squares, values, ratio),
        "converged": ratio < reml.MOST_RATIO,
        "status": OK if known else "all samples are equally related",
    }


def kinship_fit(call: Call) -> list[Columns]:
    if not is_mixed(call):
        raise DuckfdrError("it needs kinship or donors")
    study, by_chrom, status, parts = open_study(call), defaultdict(list), dict[int, str](), []
    study.open_relatedness()
    for p, span in enumerate(study.spans):
        by_chrom[
            span.chrom if span and study.relatedness and study.relatedness.by_chromosome else None
        ].append(p)
    for chrom, phenotypes in by_chrom.items():
        for start in range(0, len(phenotypes), 4096):
            for cohort in study.cohorts(np.array(phenotypes[start : start + 4096]), status):
                parts.append(
                    {
                        "phenotype_id": study.ids.take(cohort.phenotypes),
                        **_components(Fitted(study, cohort, chrom)),
                    }
                )
    untested = {study.ids[p].as_py(): reason for p, reason in status.items()}
    report_untested(untested)
    return [*parts, {"phenotype_id": list(untested), "status": list(untested.values())}]
