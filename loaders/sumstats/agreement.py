"""Checking a guess about the columns against their values: an effect, its error and its p-value must fit together."""

import math
import re
from statistics import NormalDist, median

from ..tables.text import is_missing
from .header import Header, Roles, recast

LIMITS_APART = 2 * NormalDist().inv_cdf(0.975)  # standard errors, between 95% confidence limits
_TO_LN_P = {"neg_log10_p": -math.log(10), "log10_p": math.log(10), "ln_p": 1}
# In order of preference.
_WAYS_TO_Z = [
    ("beta", "se"),
    ("ratio", "se"),
    ("z",),
    ("beta", "lower", "upper"),
    ("ratio", "lower", "upper"),
]
_NUMERIC = ("pos", "af", "beta", "ratio", "se", "z", "p", "neg_log10_p", "n", "lower", "upper")
_NUMBER_SOMEHOW = re.compile(r"(?=.*\d)[\d\s.,eE+\u2212-]+|[+-]?[iI]nf")
_SAME_TEST = 0.05  # the most by which rounding makes two statements of one z differ
_FEWEST_SAMPLES = 10  # no association is tested in fewer


def _stated_z(value: float, tail: str) -> float | None:
    """None where the p-value has underflowed, or is so near 1 that rounding decides."""
    p = value if tail == "p" else math.exp(min(value * _TO_LN_P[tail], 1))
    return -NormalDist().inv_cdf(p / 2) if 1e-300 < p < 0.9 else None


def _own_z(values: dict[str, float]) -> float | None:
    if "z" in values:
        return values["z"]
    sizes = {role: value for role, value in values.items() if role != "se"}
    if "ratio" in sizes:
        if min(sizes.values()) <= 0:
            return None
        sizes = {role.replace("ratio", "beta"): math.log(value) for role, value in sizes.items()}
    se = values["se"] if "se" in values else (sizes["upper"] - sizes["lower"]) / LIMITS_APART
    return sizes["beta"] / se if se > 0 else None


def agreement(header: Header, roles: Roles) -> float | None:
    """The usual ratio of |beta / se|, or failing that of |z|, to the z that the p-value stands for."""
    tail = next((role for role in (*_TO_LN_P, "p") if role in roles), None)
    used = next((own for own in _WAYS_TO_Z if set(own) <= roles.keys()), None)
    if tail is None or used is None:
        return None
    ratios = []
    for tail_value, *values in header.numbers(roles[tail], *(roles[role] for role in used)):
        stated = _stated_z(tail_value, tail)
        own = _own_z(dict(zip(used, values)))
        if stated and own is not None:
            ratios.append(abs(own) / stated)
    return median(ratios) if ratios else None


def agrees(ratio: float | None) -> bool:
    """Allows for rounding, genomic control and the t distribution."""
    return ratio is not None and 0.75 < ratio < 1.33


def without(roles: Roles, *unwanted: str) -> Roles:
    return {role: at for role, at in roles.items() if role not in unwanted}


def without_texts(header: Header, roles: Roles, fixed: set[str]) -> Roles:
    """A column such as 'Beta (SE)' has a fitting name, and no numbers."""
    for role in [role for role in _NUMERIC if role in roles.keys() - fixed]:
        given = [field for field in header.column(roles[role]) if not is_missing(field)]
        if given and not any(_NUMBER_SOMEHOW.fullmatch(field) for field in given):
            name = header.shown[roles[role]]
            header.notes.append(f"Left out the column {name} of {{}}, as it holds text such as '{given[0]}'.")
            roles = without(roles, role)
    return roles


def with_logarithms(header: Header, roles: Roles, fixed: set[str]) -> Roles:
    """A column that is named like a p-value may hold its logarithm, of either sign."""
    for role in {"p", "neg_log10_p"} & roles.keys() - fixed:
        values = [value for (value,) in header.numbers(roles[role])]
        if values and min(values) < 0 >= max(values):
            natural = recast(roles, role, "ln_p")
            roles = natural if agrees(agreement(header, natural)) else recast(roles, role, "log10_p")
    if "p" in roles.keys() - fixed and "neg_log10_p" not in roles:
        as_ratio = recast(roles, "beta", "ratio")
        is_explained = agrees(agreement(header, roles)) or agrees(agreement(header, as_ratio))
        if not is_explained and agrees(agreement(header, recast(roles, "p", "neg_log10_p"))):
            return recast(roles, "p", "neg_log10_p")
    return roles


def without_foreign_z(header: Header, roles: Roles, fixed: set[str]) -> Roles:
    """Beside beta and se, a z may be a score, or be for the other allele, or come from another analysis."""
    if not {"z", "beta", "se"} <= roles.keys() - fixed:
        return roles
    triples = header.numbers(roles["z"], roles["beta"], roles["se"])
    ratios = [z * se / beta for z, beta, se in triples if beta]
    if not ratios:
        return roles
    of_z = agreement(header, without(roles, "beta"))
    of_beta = agreement(header, roles)
    only_beta_fits = bool(of_z and of_beta and abs(of_beta - 1) < _SAME_TEST < abs(of_z - 1))
    return without(roles, "z") if only_beta_fits or not agrees(median(ratios)) else roles


def without_other_limits(header: Header, roles: Roles) -> Roles:
    """Confidence limits give the standard error only if they are this effect's, at 95%."""
    effect = roles.get("beta", roles.get("ratio"))
    if effect is not None and "se" not in roles and {"lower", "upper"} <= roles.keys():
        triples = header.numbers(roles["lower"], effect, roles["upper"])
        ratio = agreement(header, without(roles, "z"))
        is_95 = "95" in header.names[roles["lower"]] or (ratio is not None and abs(ratio - 1) < _SAME_TEST)
        if is_95 and all(lower <= value <= upper for lower, value, upper in triples):
            return roles
    return without(roles, "lower", "upper")


def without_count_of_studies(header: Header, roles: Roles, fixed: set[str]) -> Roles:
    """In a meta-analysis, such as PLINK's with its P(R), N may count the studies."""
    if "n" not in roles.keys() - fixed or header.names[roles["n"]] != "n":
        return roles
    largest = max((value for (value,) in header.numbers(roles["n"])), default=math.inf)
    if "p(r)" not in header.names and largest >= _FEWEST_SAMPLES:
        return roles
    header.notes.append(
        f"Left out the column {header.shown[roles['n']]} of {{}}, which counts studies, not samples."
    )
    return without(roles, "n")
