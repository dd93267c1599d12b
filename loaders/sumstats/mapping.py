"""Which column of a file of summary statistics plays which role, and what a user should be told of that choice."""

import math
import re
from dataclasses import dataclass

from ...support.errors import DuckfdrError, few
from ..tables.text import is_number
from . import agreement, effect_allele, effect_scale, layouts, synonyms
from .header import Header, Roles

# The names that the option `columns` takes, and their roles.
NAMES = {
    name: name for name in ("phenotype_id", "variant_id", "chrom", "pos", "effect_allele", "other_allele")
}
NAMES |= {"af": "af", "beta": "beta", "odds_ratio": "ratio", "se": "se", "z": "z", "pvalue": "p"}
NAMES |= {"neg_log10_p": "neg_log10_p", "n": "n"}
_SHOWN = {role: name for name, role in NAMES.items()} | {"log10_p": "log10(pvalue)", "ln_p": "ln(pvalue)"}
# A column that the user names displaces those that would speak for the layout's own choice.
_DISPLACED = {
    "beta": ("ratio", "z", "chisq"),
    "ratio": ("beta", "z", "chisq"),
    "p": ("neg_log10_p", "log10_p"),
    "neg_log10_p": ("p", "log10_p"),
    "se": ("lower", "upper"),
}
_GUESSED = ("generic", "pan_ukb", "pgc", "gcta", "ldsc")  # other files have such headers too
# Layouts that few columns mark, so that a file may only resemble them. What they lack is sought by its synonyms.
_LOOSE = ("metal", "plink1", "plink2", "saige", "finngen", "gcta", "pgc", "gwas_ssf")
_SOUGHT = (
    "phenotype_id",
    "variant_id",
    "chrom",
    "pos",
    "other_allele",
    "af",
    "beta",
    "ratio",
    "z",
    "se",
    "n",
)
_EFFECTS = {"beta", "ratio", "z"}
# REGENIE's ADD-WGR-FIRTH is one. ADD_ALT2, a site's other allele, ADDxSEX and a covariate named REC_AGE are not.
_OWN_TERM = re.compile(r"(ADD|DOM|REC)(-(?!INT_(VAR|SNPx|\dDF)|SKAT|ACAT|BURDEN).*)?")


@dataclass(frozen=True)
class Request:
    layout: str
    columns: tuple[tuple[str, str | None], ...]  # roles, and the columns that the user gave them
    test: str | None


def _unknown(header: Header, wanted: str) -> DuckfdrError:
    begins = f"it begins: {few(header.shown, 12)}"
    if wanted not in ("auto", "generic"):
        needs = layouts.LAYOUTS[wanted].marks.replace(" ", ", ").replace("|", " or ")
        return DuckfdrError(f"'{header.path}' is not {wanted} output, which has {needs}; {begins}")
    if any(map(is_number, header.names)):
        advice = (
            "Without a header only QTLtools and FastQTL are read, and 4 or 5 columns need format := 'fastqtl'"
        )
    else:
        example = {"variant_id": "its id column", "pvalue": "its p-value column"}
        advice = (
            f"Say which columns to use, as in columns := {example}; the names to give are {', '.join(NAMES)}"
        )
    return DuckfdrError(f"'{header.path}' is in no known layout of summary statistics; {begins}. {advice}")


def choose_layout(header: Header, request: Request) -> str:
    layout = layouts.recognise(header.names, request.layout)
    if layout and request.layout == "auto":
        guessed, own = synonyms.guess_roles(header.names), layouts.roles(layout, header.names)
        named = guessed.get("effect_allele")
        is_explicit = (
            named is not None and synonyms.plain_name(header.names[named]) in synonyms.EXPLICIT_ALLELES
        )
        if (is_explicit and named not in own.values() and layout in _LOOSE) or (
            layout == "ldsc" and guessed.keys() - layouts.LAYOUTS[layout].roles.keys()
        ):
            return "generic"
        if layout == "gwas_catalog" and any(
            name in ("beta", "odds_ratio", "effect_allele") for _, name in request.columns
        ):
            return "gwas_ssf"  # an original effect goes with the original allele
    if layout is None and request.layout not in ("auto", "generic"):
        raise _unknown(header, request.layout)
    return layout or "generic"


def _holds_logarithms(header: Header, roles: Roles) -> bool:
    """tensorQTL's --logp keeps the name pval_nominal. The t statistics tell which it holds."""
    if not {"p", "beta", "se"} <= roles.keys():
        return False
    votes = 0
    for p, beta, se in header.numbers(roles["p"], roles["beta"], roles["se"]):
        tail = max(math.erfc(abs(beta) / max(se, 1e-300) / math.sqrt(2)), 1e-300)
        votes += 1 if p > 1.001 or abs(10.0 ** -max(p, 0) - tail) < abs(p - tail) else -1
    return votes > 0


def _population(header: Header) -> str:
    """Pan-UKB has columns for each ancestry, and for their meta-analyses if there are several."""
    groups = [name[4:] for name in header.names if name.startswith("beta_")]
    chosen = next((own for own in ("_meta_hq", "_meta", "_eur") if own in groups), groups[0])
    if others := [group[1:].upper() for group in groups if group != chosen]:
        header.notes.append(f"{{}} also has results for {few(others, 8)}; columns := picks them.")
    return chosen


def _traits(header: Header, layout: str) -> dict[str | None, Roles]:
    """The roles for each trait that has columns of its own, or for None."""
    names = header.names
    if layout == "generic":
        return {None: synonyms.guess_roles(names)}
    if layout == "regenie" and "log10p" not in names:
        marks = [shown for shown, name in zip(header.shown, names) if name.startswith("log10p.")]
        return {mark[7:]: layouts.roles(layout, names, mark[6:].lower()) for mark in marks}
    roles = layouts.roles(layout, names, _population(header) if layout == "pan_ukb" else "")
    if layout == "gwas_vcf":
        keys = {key for row in header.rows for key in row[roles["keys"]].split(":")}
        if len(names) < 10 or (keys and keys.isdisjoint({"ES", "EZ", "LP"})):
            raise DuckfdrError(f"'{header.path}' is a VCF, but has none of GWAS-VCF's fields ES, EZ and LP")
        return {header.shown[at]: {**roles, "values": at} for at in range(roles["keys"] + 1, len(names))}
    if layout in ("tensorqtl", "gtex") and "neg_log10_p" not in roles and _holds_logarithms(header, roles):
        roles["neg_log10_p"] = roles.pop("p")
    return {None: roles}


def _complete(header: Header, roles: Roles) -> bool:
    """Returns whether any role was added."""
    guessed = synonyms.guess_roles(header.names)
    added = {role: guessed[role] for role in _SOUGHT if role in guessed.keys() - roles.keys()}
    added = {
        role: at for role, at in added.items() if at not in roles.values() and header.names[at] != "gene"
    }
    if not _EFFECTS.isdisjoint(roles):  # a z that comes beside them is another test's
        added = agreement.without(added, "ratio", "z", *["beta"] * ("ratio" in roles))
    roles |= added
    return bool(added)


def _gene_pvalue(header: Header, roles: Roles) -> int | None:
    genes = header.column(roles["phenotype_id"]) if "phenotype_id" in roles else []
    return layouts.adjusted_pvalue(header.names, has_each_gene_once=len(set(genes)) == len(header.rows))


def _as_permutation_pass(header: Header, roles: Roles, adjusted: int) -> Roles:
    header.notes.append(
        f"{{}} is a permutation pass, with each gene's best variant. pvalue is the gene's own, "
        f"{header.shown[adjusted]}, for fdr_adjust. beta, se and z are the variant's, and overstate the evidence."
    )
    nominal = {f"lead_{role}": roles[role] for role in ("p", "neg_log10_p") if role in roles}
    return agreement.without(roles, "p", "neg_log10_p") | nominal | {"p": adjusted}


def _find_test(header: Header, roles: Roles, wanted: str | None) -> None:
    """In a file of any layout, a TEST column with the genotype's own term tells it from the covariates."""
    if "test" in roles or "test" not in header.names:
        return
    at = header.names.index("test")
    tests = list(dict.fromkeys(header.column(at)))
    if wanted is not None or any(_OWN_TERM.fullmatch(test.upper()) for test in tests):
        roles["test"] = at
    elif len(tests) > 1:
        header.notes.append(f"{{}} has rows for the tests {few(tests, 8)}; test := picks one of them.")


def _checked(header: Header, layout: str, roles: Roles, fixed: set[str]) -> Roles:
    """Each guess against the file's own evidence. The roles in `fixed` were named by the user."""
    is_guess = layout in _GUESSED
    if is_guess:
        roles = agreement.with_logarithms(header, roles, fixed)
        roles = agreement.without_count_of_studies(header, roles, fixed)
    if fixed.isdisjoint({"beta", "ratio"}) and (is_guess or "beta" in roles):
        roles = effect_scale.settle(header, roles, is_guess)
    if is_guess:
        roles = agreement.without_foreign_z(header, roles, fixed)
    if fixed.isdisjoint({"effect_allele", "other_allele"}):
        roles = effect_allele.settle(header, roles, is_guess=layout == "generic")
    if "af" not in fixed:
        roles = effect_allele.with_own_frequency(header, roles)
    if "other_allele" not in fixed and layout == "generic":
        roles = effect_allele.with_pair(header, roles)
    return agreement.without_other_limits(header, roles)


def _apply(header: Header, roles: Roles, given: dict[str, str | None]) -> None:
    for role in given:
        for other in (
            role,
            f"own_{role}",
            *(_DISPLACED.get(role, ()) if given[role] or role == "se" else ()),
        ):
            roles.pop(other, None)
    for role, name in given.items():
        if name is not None and (plain := name.lstrip("#").strip().lower()) not in header.names:
            raise DuckfdrError(f"columns names {name}, but '{header.path}' has {few(header.shown, 40)}")
        if name is not None:
            roles[role] = header.shown.index(name) if name in header.shown else header.names.index(plain)
    if "effect_allele" in given and roles.get("other_allele", -1) == roles.get("effect_allele"):
        raise DuckfdrError("columns gives the other allele's column as effect_allele; name other_allele too")


def _explain(header: Header, layout: str, roles: Roles, guessed: bool) -> None:
    if guessed:
        pairs = ", ".join(
            f"{_SHOWN[role]} = {header.shown[at]}" for role, at in roles.items() if role in _SHOWN
        )
        allele = header.shown[roles["effect_allele"]] if "effect_allele" in roles else "not given"
        allele = "the last in each id" if "id_with_alleles" in roles else allele
        header.notes.append(f"In {{}} the effect allele is {allele}. Read {pairs}; columns := changes that.")
    ratio = agreement.agreement(header, roles)
    if guessed and ratio is not None and abs(ratio - 1) > 0.05 and "lead_p" not in roles:
        cause = "A column may be misread; columns := names them"
        cause = (
            "They may be rounded; z_from_p(pvalue, beta) is then safer" if agreement.agrees(ratio) else cause
        )
        header.notes.append(
            f"In {{}} the effects do not agree with the p-values: their z is {ratio:.2g} times as large. {cause}."
        )
    if layout == "saige" and "p.value_c" in header.names and header.names[roles.get("p", 0)] == "p.value":
        conditional = "{'beta': 'BETA_c', 'se': 'SE_c', 'pvalue': 'p.value_c'}"
        header.notes.append(f"Left out the conditional results of {{}}; columns := {conditional} reads them.")
    if layout == "tensorqtl" and header.names[roles.get("beta", 0)] == "b_gi":
        genotype = "{'beta': 'b_g', 'se': 'b_g_se', 'pvalue': 'pval_g'}"
        header.notes.append(
            f"Read the interaction term of {{}}; columns := {genotype} reads the genotype's own."
        )
    if layout == "gwas_catalog":
        header.notes.append(
            "Read the harmonised columns of {}, and the original ones where a variant could not be harmonised. "
            "format := 'gwas_ssf' reads the original ones throughout."
        )


def _settled(header: Header, layout: str, roles: Roles, request: Request) -> Roles:
    given = dict(request.columns)
    is_guess = layout in _GUESSED
    completed = layout in _LOOSE and _complete(header, roles)
    adjusted = _gene_pvalue(header, roles) if given.keys().isdisjoint({"p", "neg_log10_p"}) else None
    roles = {role: at for role, at in roles.items() if at != adjusted}
    roles = header.from_folders | roles
    _find_test(header, roles, request.test)
    _apply(header, roles, given)
    if layout == "generic":
        roles = agreement.without_texts(header, roles, set(given))
        if not (synonyms.is_enough(roles | {"p": adjusted} if adjusted else roles) or (given and roles)):
            raise _unknown(header, request.layout)
    names = [header.names[at] for role, at in roles.items() if role not in given]
    if repeated := [name for name in names if header.names.count(name) > 1]:
        raise DuckfdrError(f"'{header.path}' has more than one column named {repeated[0]}")
    checked = _checked(header, layout, roles, set(given)) if is_guess or layout in _LOOSE else roles
    unlike_saige = layout == "saige" and not {"af_allele2", "tstat"} & set(header.names)
    is_revised = any(checked.get(role) != roles.get(role) for role in ("effect_allele", "beta"))
    if adjusted is not None:
        checked = _as_permutation_pass(header, checked, adjusted)
    _explain(header, layout, checked, is_guess or unlike_saige or completed or is_revised)
    return checked


def choose_roles(header: Header, layout: str, request: Request) -> dict[str | None, Roles]:
    traits = _traits(header, layout)
    if request.columns and (layout == "gwas_vcf" or len(traits) > 1):
        raise DuckfdrError(f"columns does not apply to '{header.path}', which has fields for each trait")
    return {trait: _settled(header, layout, roles, request) for trait, roles in traits.items()}


def choose_test(header: Header, at: int | None, wanted: str | None) -> str | None:
    """The rows to keep. The others are covariates, joint tests and tests of sets. The genotype's own comes first."""
    if at is None:
        if wanted is not None:
            raise DuckfdrError(f"test is given, but '{header.path}' has no TEST column")
        return None
    tests = list(dict.fromkeys(row[at] for row in header.rows)) or ["ADD"]
    if wanted is not None:
        if wanted not in tests:
            header.notes.append(f"The first rows of {{}} have no TEST {wanted}, only {few(tests, 8)}.")
        return wanted
    test = "ADD" if "ADD" in tests else next((own for own in tests if _OWN_TERM.fullmatch(own.upper())), None)
    if test is None:
        raise DuckfdrError(
            f"'{header.path}' has no TEST that is ADD, DOM or REC, only {few(tests)}; test := picks one of them"
        )
    if others := [own for own in tests if own != test]:
        header.notes.append(
            f"Read the {test} rows of {{}}, and left out {few(others, 8)}; test := '{others[0]}' reads those."
        )
    return test
