"""Whether a column of effects holds betas or odds ratios. A ratio that is taken for a beta is always positive."""

import math
from decimal import Decimal
from statistics import median, quantiles

from ..tables.text import is_number, to_float, with_point
from .agreement import agreement, agrees, without
from .header import Header, Roles, recast
from .synonyms import plain_name

_EITHER = ("effect", "effects", "effectsize", "est", "estimate")  # names that are used for both
_MANY_ROWS = 20  # so many betas are all positive by chance once in a million files
_WORDS = {"beta": "a beta", "ratio": "an odds ratio"}


def _by_pvalues(header: Header, roles: Roles) -> str | None:
    """`roles` has the effect as beta, and one way to its error."""
    fitting = [scale for scale in _WORDS if agrees(agreement(header, recast(roles, "beta", scale)))]
    return fitting[0] if len(fitting) == 1 else None


def _last_digit(field: str) -> float:
    exponent = Decimal(with_point(field)).as_tuple().exponent
    return 10.0 ** min(int(exponent), 0)


def _by_symmetry(header: Header, roles: Roles) -> str | None:
    """A beta lies at the mean of its confidence limits, and a ratio at their geometric mean."""
    votes = []
    for row in header.rows:
        fields = [row[roles[role]] for role in ("lower", "beta", "upper")]
        if not all(map(is_number, fields)):
            continue
        lower, effect, upper = map(to_float, fields)
        if not lower < effect < upper:
            continue
        centres = {"beta": (lower + upper) / 2, "ratio": math.sqrt(lower * upper) if lower > 0 else -math.inf}
        if lower != 0 and centres["beta"] - centres["ratio"] > 4 * max(map(_last_digit, fields)):
            votes.append(min(centres, key=lambda scale: abs(centres[scale] - effect)))
    return max(_WORDS, key=votes.count) if votes else None


def _by_signs_of_z(header: Header, roles: Roles) -> str | None:
    pairs = [(effect, z) for effect, z in header.numbers(roles["beta"], roles["z"]) if effect != 1 and z]
    falls_below_one = all(effect > 0 and (effect < 1) == (z < 0) for effect, z in pairs)
    return "ratio" if falls_below_one and any(z < 0 for _, z in pairs) else None


def _by_null_rows(header: Header, roles: Roles) -> str | None:
    """Where p is large, a ratio is near 1."""
    effects = [effect for effect, p in header.numbers(roles["beta"], roles["p"]) if 0.5 < p <= 1]
    if len(effects) < 5 or min(effects) < 0:
        return None
    low, _, high = quantiles(effects)
    return "ratio" if 0.7 < low <= 1 <= high < 1.4 else None


def _evidence(header: Header, roles: Roles, effects: list[float]) -> dict[str, str]:
    """The scale that each kind of evidence speaks for."""
    found: dict[str, str | None] = {"its negative values": "beta" if min(effects) < 0 else None}
    if "se" in roles:
        found["its errors and p-values"] = _by_pvalues(header, without(roles, "z", "lower", "upper"))
    if {"lower", "upper"} <= roles.keys():
        by_pvalues = _by_pvalues(header, without(roles, "z", "se"))
        found["its confidence limits"] = by_pvalues or _by_symmetry(header, roles)
    if "z" in roles:
        found["the signs of z"] = _by_signs_of_z(header, roles)
    if "p" in roles and not any(found.values()):
        found["its values where p is large"] = _by_null_rows(header, roles)
    return {kind: scale for kind, scale in found.items() if scale}


def _could_be_ratios(name: str, effects: list[float]) -> bool:
    """For effects that are all positive. They may also be betas, each given for the allele that raises the trait."""
    if len(effects) < _MANY_ROWS:
        return name in _EITHER
    return 0.5 < median(effects) < 2


def settle(header: Header, roles: Roles, is_guess: bool) -> Roles:
    """Unless the column `is_guess`, it stays what its layout says for lack of evidence."""
    named = [scale for scale in _WORDS if scale in roles]
    if len(named) != 1:
        return roles
    [guess] = named
    at = roles[guess]
    effects = [value for (value,) in header.numbers(at)]
    if not effects:
        return roles
    evidence = _evidence(header, recast(roles, guess, "beta"), effects)
    scales = set(evidence.values())
    if len(scales) == 1:
        return recast(roles, guess, scales.pop())
    if scales:
        reason = ", but ".join(f"by {kind} it is {_WORDS[scale]}" for kind, scale in evidence.items())
    elif is_guess and guess == "beta" and _could_be_ratios(plain_name(header.names[at]), effects):
        reason = "none of its first values is negative, and no other column tells"
    else:
        return roles
    question = f"whether {header.shown[at]} is a beta or an odds ratio"
    raise header.undecided(question, reason, header.option(beta=at), header.option(odds_ratio=at))
