"""Naming a misspelt option. DuckDB would only say that the macro does not take these arguments."""

from collections.abc import Iterator
from difflib import get_close_matches

import duckdb

from . import catalog
from .tokens import tokens

# What other programs call them.
_SYNONYMS = {
    "resamples": ["permutations", "nperm", "n_perm", "perms", "bootstraps"],
    "min_maf": ["maf", "maf_threshold"],
    "cis_window": ["window", "cis_dist"],
    "max_pvalue": ["pval_threshold", "threshold"],
    "covariates": ["cov", "covar"],
    "per": ["by", "group_by", "partition_by"],
    "n_tests": ["n"],
}
_TAKE_COMPARISONS = {"per", "prior", "adjust_for", "sign"}


def _arguments(words: list[str], opening: int) -> Iterator[list[str]]:
    depth, start = 0, opening + 1
    for at in range(start, len(words)):
        depth += (words[at] in ("(", "[", "{")) - (words[at] in (")", "]", "}"))
        if depth < 0 or (words[at] == "," and not depth):
            yield words[start:at]
            start = at + 1
        if depth < 0:
            return


def _nearest(name: str, known: list[str]) -> str | None:
    meanings = {other: ours for ours in known for other in (*_SYNONYMS.get(ours, ()), ours)}
    return next((meanings[match] for match in get_close_matches(name, meanings, 1)), None)


def _fault(macro: catalog.Macro, position: int, name: str, sign: str) -> str | None:
    known = macro.required + macro.options
    if sign in (":=", "=>") and name not in known:
        if nearest := _nearest(name, known):
            return f"there is no option {name}. Did you mean {nearest}?"
        return f"there is no option {name}. Its options are: {', '.join(macro.options) or 'none'}."
    may_compare = position < len(macro.required) or _TAKE_COMPARISONS & set(known[position : position + 1])
    if sign == "=" and not may_compare and (nearest := _nearest(name, macro.options)):
        return f"write {nearest} := in place of {name} =, which is a comparison."
    return None


def check_options(sql: str) -> None:
    public = {macro.name: macro for macro in catalog.macros() if not macro.name.startswith("_")}
    words = [word.strip('"') for _, word in tokens(sql)]
    for at, word in enumerate(words[:-1]):
        if word not in public or words[at + 1] != "(":
            continue
        for position, argument in enumerate(_arguments(words, at + 1)):
            is_named = len(argument) > 2 and argument[0].isidentifier()
            if is_named and (fault := _fault(public[word], position, *argument[:2])):
                raise duckdb.BinderException(f"{word}: {fault}")
