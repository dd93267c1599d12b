"""Columns of no named layout, by the names that they usually go by."""

import re

from .header import Roles

# In order of preference, in lower case and without punctuation. MAF is absent, since it may be either allele's.
_SYNONYMS = {
    "phenotype_id": "phenotypeid moleculartraitid geneid phenotype trait probe probeid probename gene",
    "variant_id": "variantid snp snpid rsid markername markerid marker rs rsids rsnumber snpname variant id name",
    "chrom": "chrom chr chromosome snpchr chrname hg19chr hg18chr hg19chrc chrb37 chrb38",
    "pos": "pos bp position basepairlocation snppos snpchrpos beg bpos physpos chrposition bphg19 "
    "poshg19 positionhg19 positionb36 posb36 posb37 posb38 positionb37 positionb38",
    "effect_allele": "effectallele ea effallele testedallele testallele assessedallele alleleassessed "
    "codedallele riskallele incallele a1effect a1 allele1 alleleb alt altallele alternateallele",
    "other_allele": "otherallele noneffectallele nea oa noneffallele noncodedallele nonriskallele decallele a2other "
    "a2 allele2 a0 allele0 allelea",
    "ref": "ref refallele referenceallele",
    "alt": "alt altallele alternateallele",
    "af": "effectallelefrequency effectallelefreq eaf freqeffect effectaf freqtestedallele codedallelefreq a1freq "
    "freqa1 freq1 af1 frqa1 allele1freq afalt altaf aaf altfreq af freq frq",
    "beta": "beta b effect effectsize slope logor logodds est estimate effects betahat",
    "ratio": "or oddsratio hr hazardratio",
    "se": "se standarderror stderr sebeta betase stderror slopese logorse stderrlogor selogor",
    "z": "z zscore zstat zvalue overallzscore tstat tvalue",
    "p": "pvalue p pval pvalues pvalnominal pgc gcpvalue pwald",
    "neg_log10_p": "neglog10p neglog10pvalue neglog10pval mlogp mlog10p minuslog10p log10p logp lp",
    "n": "n samplesize ntotal totaln nsamples totalsamplesize numsamples nobs obsct nmiss ns",
    "cases": "ncases ncase numcases ncas nca",
    "controls": "ncontrols ncontrol numcontrols ncon nco nctrl",
}

EXPLICIT_ALLELES = _SYNONYMS["effect_allele"].split()[:11]
# Consortia add a word for the analysis, as in se_dgc or Fixed-effects_beta.
_WORDS = {"beta": {"beta"}, "se": {"se", "sebeta"}, "p": {"p", "pval", "pvalue"}}
_OTHER_WORDS = {"het", "hwe", "log10", "log", "freq", "shape", "shape1", "shape2", "converged"}
# As in L95, ci_lower, LCI_Effect, OR_95L and conf.low.
_LIMIT = r"(or|hr|beta|effect)?(ci|conf)?(95)?(ci)?({})(bound|limit)?(ci|cl)?(95)?(ci)?(or|hr|beta|effect)?"
_LIMITS = {
    "lower": re.compile(_LIMIT.format("l|lo|low|lower")),
    "upper": re.compile(_LIMIT.format("u|up|upper|high")),
}


def plain_name(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name)


def _words(name: str) -> set[str]:
    return set(re.split(r"[^a-z0-9]", name))


def _by_a_word(names: list[str], role: str, taken: Roles) -> int | None:
    unwanted = _OTHER_WORDS | (_WORDS["se"] | _WORDS["p"] if role == "beta" else set())
    found = [
        at
        for at, name in enumerate(names)
        if at not in taken.values() and _words(name) & _WORDS[role] and not _words(name) & unwanted
    ]
    return found[0] if len(found) == 1 else None


def _of_one_analysis(names: list[str], beta: int) -> Roles:
    """mtag_beta goes with mtag_z, and not with a plain Z."""
    analysis = _words(names[beta]) - _WORDS["beta"]
    if not analysis or "beta" not in _words(names[beta]):
        return {}
    return {
        role: at
        for role, words in {"se": _WORDS["se"], "p": _WORDS["p"], "z": {"z", "zscore"}}.items()
        for at, name in enumerate(names)
        if any(_words(name) == analysis | {word} for word in words)
    }


def _limits(plain: list[str]) -> Roles:
    """The confidence limits, if there is one pair. A bare l or u could be anything."""
    found = {
        role: [at for at, name in enumerate(plain) if len(name) > 1 and pattern.fullmatch(name)]
        for role, pattern in _LIMITS.items()
    }
    return (
        {role: own[0] for role, own in found.items()} if all(len(own) == 1 for own in found.values()) else {}
    )


def guess_roles(names: list[str]) -> Roles:
    plain = list(map(plain_name, names))
    present = {
        role: [name for name in choices.split() if name in plain] for role, choices in _SYNONYMS.items()
    }
    roles = {role: plain.index(found[0]) for role, found in present.items() if found} | _limits(plain)
    for role in _WORDS:
        if role not in roles and (at := _by_a_word(names, role, roles)) is not None:
            roles[role] = at
    if "beta" in roles:
        roles |= _of_one_analysis(names, roles["beta"])
    effect = plain[roles["effect_allele"]] if "effect_allele" in roles else ""
    if "other_allele" in roles and plain[roles["other_allele"]] in ("a2", "allele2", "a0", "allele0"):
        numbered = [at for at, name in enumerate(plain) if name in ("a1", "allele1")]
        if numbered and effect not in ("a1", "allele1"):  # the effect allele may be either of the two
            roles |= {"ref": numbered[0], "alt": roles.pop("other_allele")}
    if "ref" in roles and "alt" not in roles:
        # Beside an other allele, GWAMA's reference allele is the one that the effect refers to.
        roles.setdefault(
            "other_allele" if effect or "other_allele" not in roles else "effect_allele", roles.pop("ref")
        )
    if (
        "af" in roles
        and re.search("alt|aaf", plain[roles["af"]])
        and roles.get("alt") != roles.get("effect_allele")
    ):
        del roles["af"]
    return roles


def is_enough(roles: Roles) -> bool:
    named = "variant_id" in roles or {"chrom", "pos"} <= roles.keys()
    effect = not {"se", "lower"}.isdisjoint(roles) and ("beta" in roles or "ratio" in roles)
    return named and (effect or not {"p", "neg_log10_p", "z"}.isdisjoint(roles))
