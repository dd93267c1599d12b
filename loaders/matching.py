"""Matching samples and chromosomes across files."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..support.errors import DuckfdrError, few, note

_ALIASES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}


def shared_samples(inputs: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """The ids that every (origin, ids) has, sorted so that no file's order can change a result."""
    shared = set.intersection(*(set(ids) for _, ids in inputs))
    if not shared:
        lists = "; ".join(f"{origin} has {few(ids, 3) or 'none'}" for origin, ids in inputs)
        raise DuckfdrError(f"no sample id is shared by all inputs: {lists}")
    for origin, ids in inputs:
        if dropped := [name for name in ids if name not in shared]:
            note(
                f"Dropped {len(dropped):,} of {len(ids):,} samples of {origin}, absent elsewhere: {few(dropped)}."
            )
    return sorted(shared)


def locate(wanted: Sequence[str], ids: Sequence[str]) -> np.ndarray:
    at = {name: i for i, name in enumerate(ids)}
    return np.array([at[name] for name in wanted], np.int64)


def _bare(chrom: str) -> str:
    return chrom.upper().removeprefix("CHR").lstrip("0")


def match_chromosomes(wanted: Collection[str], present: Collection[str]) -> Mapping[str, str]:
    """Map names in `wanted` to names in `present`: chr1 is 1, and 23 is X."""

    def keys(names: Collection[str]) -> dict[str, str]:
        bare = {name: _bare(name) for name in names}
        # In species with more autosomes than ours, 23 is just 23.
        many = any(b.isdecimal() and int(b) > 26 for b in bare.values())
        taken = set(bare.values())
        aliases = {a: b for a, b in _ALIASES.items() if b not in taken and not (many and a.isdecimal())}
        return {name: aliases.get(b, b) for name, b in bare.items()}

    by_alias = {key: name for name, key in keys(present).items()}
    by_bare = {_bare(name): name for name in present}
    found = {
        name: name if name in present else by_bare.get(_bare(name), by_alias.get(key))
        for name, key in keys(wanted).items()
    }
    for name, key in keys(wanted).items():
        if found[name] is None and key in ("XY", "PAR1", "PAR2") and not _bare(name).isdecimal():
            found[name] = by_alias.get("X")
    return {name: match for name, match in found.items() if match is not None}
