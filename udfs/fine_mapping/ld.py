"""ld: one variant's correlation with those near it."""

import numpy as np

from ...kernels.scan.correlation import Traits, correlate
from ...kernels.scan.design import centre, residualize
from ...loaders.genotypes.lookup import find_variants
from ...loaders.genotypes.variants import Region
from ...support.errors import DuckfdrError
from ..runtime import Call, Columns, refuse
from ..study.options import open_study


def ld(call: Call) -> Columns:
    name = call.value("variant")
    width = min(call.integer("window", 0), 2**52)
    if not isinstance(name, str):
        raise refuse("variant", "a variant's id", name)
    study = open_study(call, with_phenotypes=False)
    found = study.matched(find_variants(study.genotypes, [name], "variant"))
    if len(found) > 1:
        raise DuckfdrError(f"{len(found)} variants have the id {name}")
    [site] = found.info.to_pylist()
    if site["chrom"] is None or site["pos"] is None:
        raise DuckfdrError(f"{name} has no chrom and pos, so no variant is near it")
    unit, length = residualize(centre(found.dosage, study.basis[:, :0], 0).values, study.basis)
    if not length[0]:
        raise DuckfdrError(f"{name} does not vary in these samples")
    near = study.read(Region(site["chrom"], site["pos"] - width, site["pos"] + width))
    traits = Traits(unit, np.array([[0], [len(near)]]), np.arange(len(study.samples)), study.basis, None)
    [scan] = correlate(near.dosage, study.basis, [traits], study.options.min_maf)
    r = np.where(scan.length > 0, np.clip(scan.r[0], -1, 1), np.nan)
    return {**dict(zip(near.info.column_names, near.info.columns)), "r": r}
