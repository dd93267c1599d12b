"""The study options, shared by every function that takes genotypes."""

import re
from collections.abc import Callable

import numpy as np

from ...loaders.cohort import Cohort
from ...loaders.files import SIDE_FILES
from ...loaders.genotypes.formats import GenotypeOptions
from ...loaders.genotypes.variants import Region, whole_chromosome
from ...loaders.ids import IdList
from ...loaders.study import Study, StudyOptions
from ...loaders.tables.counts import note_raw_counts
from ...loaders.tables.matrix import Source
from ...support.errors import DuckfdrError, few, note
from ...support.threads import Work
from ..runtime import Call, Steps, id_list, refuse, run_steps, side_table

_PLACED = re.compile(r"(.+):(\d[\d,]*)(?:(-)(\d[\d,]*)?)?")


def _region(text: object) -> Region:
    wanted = "like 'chr22', 'chr22:100-200' or 'chr22:150', or a list of those"
    if isinstance(text, bool) or not isinstance(text, str | int) or not (text := str(text).strip()):
        raise refuse("region", wanted, text)
    if not (placed := _PLACED.fullmatch(text)):
        if re.fullmatch(r"\w+:.*", text):
            raise refuse("region", wanted, text)
        return whole_chromosome(text)
    chrom, first, dash, last = placed.groups()
    start, end = (
        min(int(x.replace(",", "")), 2**53) for x in (first, last or (str(2**53) if dash else first))
    )
    if start > end:
        raise refuse("region", "a range that starts before it ends", text)
    return Region(chrom, start, end)


def genotype_options(call: Call, name: str) -> GenotypeOptions:
    """Of the argument `name`."""
    region = call.value("region")
    return GenotypeOptions(
        regions=None
        if region is None
        else list(map(_region, region if isinstance(region, list) else [region])),
        pass_only=call.flag("pass_only"),
        dosage_field=call.choice("dosage_field", ["auto", "gt", "ds", "hds", "gp"]),
        sources=call.sources(name, SIDE_FILES),
        threads=call.threads,
    )


def _donors(call: Call) -> list[tuple[str | None, str | None]]:
    table = side_table(call, "donors", sample_id=str, donor_id=str)
    return list(zip(table["sample_id"].to_pylist(), table["donor_id"].to_pylist()))


def _kinship(call: Call) -> str | list[Source] | None:
    kinship = call.sources("kinship") if "kinship" in call else None
    kinship = call.value("kinship_from") if "kinship_from" in call else kinship
    if kinship and "donors" in call:
        raise DuckfdrError("kinship and donors cannot be combined, since the model has one variance ratio")
    return kinship


def is_mixed(call: Call) -> bool:
    return any(name in call for name in ("kinship", "kinship_from", "donors"))


def is_normalized(call: Call) -> bool:
    return call.flag("normalize") or "normalize_within" in call


def _normalize_within(call: Call) -> str | None:
    name = call.value("normalize_within")
    if not isinstance(name, str | None):
        raise refuse("normalize_within", "one covariate's id, such as 'population'", name)
    return name


def _context(call: Call) -> tuple[list[Source], IdList | None]:
    """Its sources, and the ids to pick from them."""
    sources = call.sources("context") if "context" in call else []
    is_id = len(sources) == 1 and not isinstance(sources[0], str) and sources[0].column_names == ["id"]
    named = id_list(call, "context", "id") if is_id else None
    if named is None:
        return sources, id_list(call, "context_ids", "covariate_id")
    if "covariates" not in call or "context_ids" in call:
        raise DuckfdrError(
            f"context is '{named.ids[0]}', which is no file or table. To use a column of one, pass that as context "
            "and the column's name as context_ids"
        )
    return call.sources("covariates"), named


def open_study(call: Call, with_phenotypes: bool = True) -> Study:
    context, context_ids = _context(call)
    study = Study(
        StudyOptions(
            kinship=_kinship(call),
            donors=_donors(call) if "donors" in call else None,
            context=context,
            context_ids=context_ids,
            min_maf=call.number("min_maf", 0, 0.5),
            normalize=is_normalized(call),
            normalize_within=_normalize_within(call),
            robust=call.flag("robust"),
            shuffle=call.integer("shuffle_samples", 0) if "shuffle_samples" in call else None,
            cis_window=min(call.integer("cis_window", 0), 2**53) if "cis_window" in call else None,
            genotypes=genotype_options(call, "genotypes"),
            phenotypes=call.sources("phenotypes") if with_phenotypes else None,
            covariates=call.sources("covariates") if "covariates" in call else [],
            variants=id_list(call, "variants", "variant_id"),
            samples=id_list(call, "samples", "sample_id"),
            phenotype_ids=id_list(call, "phenotype_ids", "phenotype_id"),
            covariate_ids=id_list(call, "covariate_ids", "covariate_id"),
        )
    )
    if "family" not in call or call.value("family").lower() == "gaussian":
        note_raw_counts(study.values)
    return study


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
