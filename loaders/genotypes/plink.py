"""PLINK 1 (.bed, .bim, .fam) and PLINK 2 (.pgen, .pvar, .psam) file sets, through pgenlib."""

import os
from collections.abc import Iterator
from itertools import islice

import numpy as np
import pgenlib
import pyarrow as pa
import pyarrow.compute as pc

from ...support.errors import DuckfdrError
from ..files import first_bytes, read_lines
from ..tables.matrix import check_ids
from .stored import StoredGenotypes
from .variants import as_info, checked, with_ids

_MAGIC = b"\x6c\x1b"
_BETWEEN_PARS = (2_781_479, 154_584_238)  # in every human build from hg18 to hg38


def is_plink(path: str) -> bool:
    return first_bytes(path).startswith(_MAGIC)


def _companion(path: str, *endings: str) -> str:
    names = [os.path.splitext(path)[0] + ending for ending in endings]
    if (found := next(filter(os.path.exists, names), None)) is None:
        raise DuckfdrError(f"'{path}' needs '{names[0]}' beside it")
    return found


def _records(path: str, default: list[str], wanted: list[str]) -> Iterator[tuple[int, list[str]]]:
    """The wanted columns of each line. Without a #header, the columns are PLINK 1's."""
    names = default
    for number, line in read_lines(path):
        if line.startswith("#") and not line.startswith("##"):
            names = line[1:].split()
            if not set(wanted) <= set(names):
                raise DuckfdrError(f"'{path}' needs the columns {', '.join(wanted)}")
        elif (fields := line.split()) and not line.startswith("##"):
            if len(fields) < len(names):
                raise DuckfdrError(f"'{path}' line {number} has {len(fields)} fields, not {len(names)}")
            yield number, [fields[names.index(name)] for name in wanted]


def _parts_of_x(info: pa.Table) -> dict[str, str]:
    """PLINK splits the pseudoautosomal regions from X, where a cis window would miss them. Their names, to X's."""
    names = {name.removeprefix("chr"): name for name in pc.unique(info["chrom"]).to_pylist()}
    split = [names[name] for name in ("PAR1", "PAR2", "XY") if name in names]
    if {"23", "25"} <= names.keys():  # in other species, 25 is an autosome
        pos = info["pos"].filter(pc.equal(info["chrom"], names["25"])).to_numpy()
        split += [] if ((pos > _BETWEEN_PARS[0]) & (pos < _BETWEEN_PARS[1])).any() else [names["25"]]
    return dict.fromkeys(split, names.get("X", names.get("23", "X")))


def _read_variants(path: str) -> tuple[pa.Table, np.ndarray]:
    """One row per ALT allele, and each site's number of them. A .bim's first allele is the ALT."""
    records = _records(path, ["CHROM", "ID", "CM", "POS", "ALT", "REF"], ["ID", "CHROM", "POS", "REF", "ALT"])
    tables, counts = [as_info([])], []
    while batch := list(islice(records, 1 << 16)):
        rows = []
        for number, (name, chrom, pos, ref, alts) in batch:
            if not pos.isdecimal() or len(pos) > 15:
                raise DuckfdrError(f"'{path}' line {number} has '{pos}' where a position should be")
            rows += [(name, chrom, int(pos), ref, alt) for alt in alts.split(",")]
            counts.append(alts.count(",") + 1)
        tables.append(as_info(rows))
    return pa.concat_tables(tables), np.array(counts, np.int64)


def _reason(error: RuntimeError) -> str:
    text = error.args[0] if error.args else ""
    return (text.decode(errors="replace") if isinstance(text, bytes) else str(text)).strip()


def open_plink(path: str) -> StoredGenotypes:
    origin, header = f"'{path}'", first_bytes(path, 12)
    old = path.lower().endswith(".bed")
    sample_file = _companion(path, *((".fam", ".psam") if old else (".psam", ".fam")))
    variant_file = _companion(path, *((".bim", ".pvar") if old else (".pvar", ".pvar.zst", ".bim")))
    samples = [name for _, (name,) in _records(sample_file, ["FID", "IID", "PAT", "MAT", "SEX"], ["IID"])]
    check_ids(samples, "sample", f"'{sample_file}'")
    info, alts = _read_variants(variant_file)
    for old_name, name in (renamed := _parts_of_x(info)).items():
        info = info.set_column(1, "chrom", pc.if_else(pc.equal(info["chrom"], old_name), name, info["chrom"]))
    info = with_ids(info)
    site = np.repeat(np.arange(len(alts), dtype=np.uint32), alts)
    allele = np.arange(len(site)) - np.repeat(np.cumsum(alts) - alts, alts) + 1
    offsets = np.append(0, np.cumsum(alts + 1)).astype(np.uintp) if (alts > 1).any() else None
    try:
        reader = pgenlib.PgenReader(os.fsencode(path), len(samples), len(alts), allele_idx_offsets=offsets)
    except RuntimeError as error:
        raise DuckfdrError(
            f"{origin} is damaged, or does not hold the {len(samples):,} samples and {len(alts):,} variants "
            f"listed beside it ({_reason(error)})"
        ) from None
    # The format's third byte is its mode. Mode 0x10 has no dosages if its record types fit in four bits.
    only_calls = header[2] <= 2 or (header[2] == 0x10 and header[11] & 15 < 4)

    def fetch(rows: np.ndarray) -> np.ndarray:
        out = np.empty((len(rows), len(samples)), np.int8 if only_calls else np.float32)
        try:
            if len(rows):
                (reader.read_list if only_calls else reader.read_dosages_list)(site[rows], out)
            for i in np.flatnonzero(alts[site[rows]] > 1):
                calls = np.empty(len(samples), np.int8)
                reader.read(site[rows[i]], calls, int(allele[rows[i]]))
                out[i] = calls
        except RuntimeError as error:
            raise DuckfdrError(f"{origin} is truncated or damaged ({_reason(error)})") from None
        if only_calls:
            return np.maximum(out, -1, out=out)
        out[out < 0] = np.nan
        return checked(info.take(rows), out, origin).dosage

    return StoredGenotypes(origin, samples, info, fetch, renamed)
