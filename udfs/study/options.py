"""The study options, shared by every function that takes genotypes."""

from collections.abc import Callable

import numpy as np

from ...loaders.study import Cohort, Study, StudyOptions
from ...support.errors import few, note
from ...support.threads import Work
from ..runtime import Call, Steps, id_list, run_steps


def open_study(call: Call) -> Study:
    return Study(
        StudyOptions(
            min_maf=call.number("min_maf", 0, 0.5),
            normalize=call.flag("normalize"),
            robust=call.flag("robust"),
            shuffle=call.integer("shuffle_samples", 0) if "shuffle_samples" in call else None,
            genotypes=call.source("genotypes"),
            phenotypes=call.source("phenotypes"),
            covariates=call.source("covariates") if "covariates" in call else None,
            variants=id_list(call, "variants", "variant_id") if "variants" in call else None,
        )
    )


def cis_window(call: Call) -> int | None:
    return min(call.integer("cis_window", 0), 2**53) if "cis_window" in call else None


def report_untested(status: dict[str, str]) -> None:
    if status:
        note(
            f"Could not test {len(status):,} phenotypes ({', '.join(sorted(set(status.values())))}): {few(status)}."
        )


def each_phenotype(study: Study, analyse: Callable[[str, Cohort], Work], threads: int) -> Steps:
    """Stack the columns that `analyse` returns for each phenotype. One that cannot be tested gets its status."""
    parts, status = [], dict[int, str]()
    for p, name in enumerate(study.ids.to_pylist()):
        share = (0.2 + 0.8 * (p + end) / len(study.ids) for end in (0, 1))
        cohort = next(study.cohorts(np.array([p]), status), None)
        columns = (
            (yield from run_steps(analyse(name, cohort), threads, *share))
            if cohort
            else {"status": status[p]}
        )
        parts.append({"phenotype_id": name, **columns})
    report_untested({p["phenotype_id"]: p["status"] for p in parts if p.keys() == {"phenotype_id", "status"}})
    return parts
