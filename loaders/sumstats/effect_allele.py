"""Which of two columns has the allele that effects refer to, where their names do not say."""

import re
from statistics import median

from ..tables.text import is_missing
from .agreement import without
from .header import Header, Roles
from .synonyms import plain_name

_NUMBERED = re.compile(r"(?:a|allele)([012])")
# A frequency or a count with an allele's name before or after it, in lower case and without punctuation.
_MEASURE = r"(?:allele)?(?:frequency|freq|frq|af|ac|count)"
_ALLELE = r"(?:a|allele)?([012]|ref|alt)(?:allele)?"
_NAMED_FOR = re.compile(f"(?P<measure>{_MEASURE}){_ALLELE}|{_ALLELE}(?P<later>{_MEASURE})")
_ALLELES_IN_ID = re.compile(r"\w+[:_]\d+[:_]([ACGT]+)[:_/]([ACGT]+)(?:[:_].*)?")
_REF_AND_ALT = re.compile(r"\w+:\d+_[ACGT]+/[ACGT]+(_.*)?")  # as EPACTS and RAREMETAL write an id
# Columns that tell which program wrote a file, and the number of the allele that this program counts.
_TELLTALES = {
    ("effect", "direction"): "1",  # METAL
    ("zscore", "direction"): "1",
    ("hetisq",): "1",
    ("markerid", "tstat"): "2",  # SAIGE
    ("tstat", "var"): "2",
    ("tstat", "vart"): "2",
    ("pvaluena",): "2",
    ("af", "converged"): "2",  # GMMAT
    ("v", "prob"): "2",  # FinnGen's fine-mapping
}
# Consortia keep some of METAL's names, and with them its first allele. These only settle what nothing else does.
_LIKE_METAL = ({"markername"}, {"direction"}, {"effect", "stderr"})
_IN_A_PANEL = re.compile(f"{_MEASURE}(?:a|allele)1.+")  # as in GIANT's Freq.Allele1.HapMapCEU
_SAME_FREQUENCY = 0.001  # rounding; a reference panel's differs by more
_MANY_IDS = 5  # PLINK's A1 is the REF in about a third of variants, so in all of these once in 200 files
_MANY_FREQUENCIES = 20


def _label(name: str) -> str | None:
    """As a frequency's name would refer to this column of alleles."""
    plain = plain_name(name)
    numbered = _NUMBERED.fullmatch(plain)
    return numbered[1] if numbered else next((own for own in ("ref", "alt") if plain.startswith(own)), None)


def _measures(header: Header, with_counts: bool) -> dict[str, int]:
    """The columns of frequencies, by the label of the allele that each is named for."""
    found: dict[str, int] = {}
    for at, name in enumerate(header.names):
        named = _NAMED_FOR.fullmatch(plain_name(name))
        if named and (with_counts or not (named["measure"] or named["later"]).endswith(("ac", "count"))):
            found.setdefault(named[2] or named[3], at)
    return found


def _is_first_in_ids(header: Header, first: int, second: int) -> list[bool]:
    """For each row with an id such as 1:100:A:G, whether the first column has the allele that comes first there."""
    found = []
    for row in header.rows:
        pair = row[first].upper(), row[second].upper()
        ids = filter(None, map(_ALLELES_IN_ID.fullmatch, row))
        found += [own.groups() == pair for own in ids if set(own.groups()) == set(pair)][:1]
    return found


def _by_frequency(header: Header, roles: Roles, columns: dict[str, int]) -> dict[str, str]:
    """A frequency is usually the effect allele's. Beside a plain one, a named one tells only whose that is."""
    measures = {label: at for label, at in _measures(header, with_counts=True).items() if label in columns}
    if len(measures) != 1:
        return {}
    [(label, at)] = measures.items()
    plain = roles.get("af", at)
    if plain == at or at not in _measures(header, with_counts=False).values():
        return {f"the column {header.shown[at]}": label}
    pairs = header.numbers(plain, at)
    [opposite] = columns.keys() - {label}
    gaps = {label: [abs(a - b) for a, b in pairs], opposite: [abs(a + b - 1) for a, b in pairs]}
    fitting = [own for own in gaps if pairs and median(gaps[own]) < _SAME_FREQUENCY]
    return {f"the column {header.shown[plain]}": fitting[0]} if len(fitting) == 1 else {}


def _by_telltales(header: Header) -> dict[str, str]:
    shown = {plain_name(name): own for name, own in zip(header.names, header.shown)}
    return {
        f"the column {shown[names[-1]]}": label
        for names, label in _TELLTALES.items()
        if shown.keys() >= set(names)
    }


def _evidence(header: Header, roles: Roles, columns: dict[str, int]) -> dict[str, str]:
    """The label of the allele that each kind of evidence speaks for."""
    evidence = _by_frequency(header, roles, columns)
    return evidence | _by_telltales(header) if columns.keys() == {"1", "2"} else evidence


def _doubt(header: Header, roles: Roles, first: int, second: int) -> str | None:
    """Why the first allele cannot simply be taken, as it is by PLINK, METAL, GCTA and LDSC."""
    names = set(map(plain_name, header.names))
    if any(marks <= names for marks in _LIKE_METAL) or any(map(_IN_A_PANEL.fullmatch, names)):
        return None
    in_order = _is_first_in_ids(header, first, second)
    if len(in_order) >= _MANY_IDS and all(in_order):
        return f"{header.shown[first]} always comes first in the variants' ids, as a REF does"
    frequencies = [value for (value,) in header.numbers(roles["af"])] if "af" in roles else []
    is_unnamed = "af" in roles and plain_name(header.names[roles["af"]]) in ("af", "freq", "frq")
    if is_unnamed and len(frequencies) >= _MANY_FREQUENCIES and min(frequencies) >= 0.5:
        return (
            f"{header.shown[roles['af']]} is never below 0.5, whereas a first allele is often the minor one"
        )
    alleles = [allele for allele in header.column(first) if not is_missing(allele)]
    is_like_metal = all(allele.islower() for allele in alleles) or not all(in_order)
    if plain_name(header.names[first]) == "allele1" and not is_like_metal:
        return "METAL counts Allele1 and SAIGE Allele2, and no other column tells"
    return None


def _conflict(header: Header, columns: dict[str, int], evidence: dict[str, str]) -> str | None:
    claims = [f"{kind} speaks for {header.shown[columns[label]]}" for kind, label in evidence.items()]
    labels = set(evidence.values())
    if len(labels) > 1:
        return ", but ".join(claims)
    if "ref" in labels:
        return f"{claims[0]}, but effects are usually the ALT's"
    # Programs disagree on Allele1 and Allele2, but nearly all count an A1, and an allele 1 beside an allele 0.
    is_a1 = "1" in columns and (plain_name(header.names[columns["1"]]) == "a1" or "0" in columns)
    if is_a1 and labels - {"1"} and not _by_telltales(header):
        return f"{claims[0]}, but effects are usually {header.shown[columns['1']]}'s"
    return None


def settle(header: Header, roles: Roles, is_guess: bool) -> Roles:
    """Unless the column `is_guess`, only evidence against its layout counts."""
    effect = roles.get("effect_allele")
    other = roles.get("other_allele", roles.get("ref") if roles.get("alt") == effect else None)
    if effect is None or other is None or roles.keys().isdisjoint({"beta", "ratio", "z"}):
        return roles
    columns = {label: at for at in (effect, other) if (label := _label(header.names[at]))}
    if len(columns) < 2:
        return roles
    evidence = _evidence(header, roles, columns)
    labels = set(evidence.values())
    if not labels and is_guess and columns.keys() == {"1", "2"}:
        reason = _doubt(header, roles, columns["1"], columns["2"])
    else:
        reason = _conflict(header, columns, evidence)
    if reason:
        raise header.undecided(
            "which allele the effects refer to",
            reason,
            header.option(effect_allele=effect, other_allele=other),
            header.option(effect_allele=other, other_allele=effect),
        )
    if labels and columns[labels.pop()] == other:
        return roles | {"effect_allele": other, "other_allele": effect}
    return roles


def with_own_frequency(header: Header, roles: Roles) -> Roles:
    """A frequency that is named for the other allele is turned round."""
    measures = _measures(header, with_counts=False)
    own, other = (
        measures.get(_label(header.names[roles[role]]) or "") if role in roles else None
        for role in ("effect_allele", "other_allele")
    )
    if "af" in roles and roles["af"] != other:
        return roles
    if own is not None:
        return roles | {"af": own}
    return roles if other is None else without(roles, "af") | {"other_af": other}


def with_pair(header: Header, roles: Roles) -> Roles:
    """A column such as G/A gives the other allele, and an id such as 2:5000_C/T both."""
    if "variant_id" in roles and roles.keys().isdisjoint({"effect_allele", "other_allele"}):
        has_both = any(map(_REF_AND_ALT.fullmatch, header.column(roles["variant_id"])))
        return roles | {"id_with_alleles": roles["variant_id"]} if has_both else roles
    if (
        "effect_allele" not in roles
        or not roles.keys().isdisjoint({"other_allele", "ref"})
        or not header.rows
    ):
        return roles
    effects = header.column(roles["effect_allele"])
    for at in range(len(header.names)):
        pairs = (field.split("/") for field in header.column(at))
        if all(len(pair) == 2 and effect in pair for effect, pair in zip(effects, pairs)):
            return roles | {"allele_pair": at}
    return roles
