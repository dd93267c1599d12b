"""The study options, shared by every function that takes genotypes."""

from duckfdr.loaders.study import Study, StudyOptions

from .call import Call
from .source import id_list


def open_study(call: Call) -> Study:
    return Study(
        StudyOptions(
            min_maf=call.number("min_maf", 0, 0.5),
            normalize=call.flag("normalize"),
            genotypes=call.source("genotypes"),
            phenotypes=call.source("phenotypes"),
            covariates=call.source("covariates") if "covariates" in call else None,
            variants=id_list(call, "variants", "variant_id") if "variants" in call else None,
        )
    )


def cis_window(call: Call) -> int | None:
    return min(call.integer("cis_window", 0), 2**53) if "cis_window" in call else None
