"""Formats that are not read, known by their first bytes, and the way to convert each."""

import os
from typing import NamedTuple

from ..support.errors import DuckfdrError


class _Format(NamedTuple):
    name: str
    advice: str  # {path} stands for the file


_FROM_R = "write.table({}, 'converted.tsv', sep = '\\t', quote = FALSE)"
_FROM_PANDAS = "convert it in Python with: pandas.{}('{{path}}').to_csv('converted.csv', index=False)"
_R_OBJECT = _Format(
    "R's RDS format", "convert it in R with: " + _FROM_R.format("as.matrix(readRDS('{path}'))")
)
_R_WORKSPACE = _Format("R's RData format", "convert it in R with: " + _FROM_R.format("get(load('{path}'))"))
_ALIGNED = "count its reads first, as with featureCounts"
_BY_START = {
    b"\x89HDF\r\n\x1a\n": _Format("the HDF5 format", "save its matrix as text, as with h5py or rhdf5"),
    b"X\n\0\0\0": _R_OBJECT,
    b"RDX2\n": _R_WORKSPACE,
    b"RDX3\n": _R_WORKSPACE,
    b"\x93NUMPY": _Format(
        "NumPy's format",
        "convert it in Python with: numpy.savetxt('converted.txt', numpy.load('{path}')), and add ids",
    ),
    b"\x80\x04\x95": _Format("Python's pickle format", _FROM_PANDAS.format("read_pickle")),
    b"\x80\x05\x95": _Format("Python's pickle format", _FROM_PANDAS.format("read_pickle")),
    b"ARROW1": _Format("Arrow's Feather format", _FROM_PANDAS.format("read_feather")),
    b"$FL2@": _Format("SPSS's format", _FROM_PANDAS.format("read_spss")),
    b"<stata_dta>": _Format("Stata's format", _FROM_PANDAS.format("read_stata")),
    bytes(12) + b"\xc2\xea\x81\x60": _Format("SAS's format", _FROM_PANDAS.format("read_sas")),
    b"SQLite format 3\0": _Format("SQLite's format", "ATTACH it, and pass one of its tables"),
    b"%PDF-": _Format("the PDF format", "save its table as text"),
    b"BAM\1": _Format("the BAM format", _ALIGNED),
    b"CRAM\3": _Format("the CRAM format", _ALIGNED),
    b"%%MatrixMarket": _Format(
        "the Matrix Market format",
        "convert it in R with: " + _FROM_R.format("as.matrix(Matrix::readMM('{path}'))") + ", and add ids",
    ),
}
_HDF5_BY_ENDING = {
    ".h5ad": _Format(
        "AnnData's H5AD format",
        "convert it in Python with: anndata.read_h5ad('{path}').to_df().T.to_csv('converted.csv')",
    ),
    ".loom": _Format(
        "the Loom format",
        "convert it in Python with: anndata.io.read_loom('{path}').to_df().T.to_csv('converted.csv')",
    ),
}
_TAR = _Format("a tar archive", "unpack it with: tar -xf {path}")
_TAR_MARK = slice(257, 262)
START_BYTES = 512  # enough to know each by


def not_read(path: str, name: str, advice: str) -> DuckfdrError:
    return DuckfdrError(f"'{path}' is in {name}, which is not read; {advice}")


def refuse_foreign(path: str, start: bytes) -> None:
    """For a file that is about to be read as text. `start` is its first bytes, uncompressed."""
    found = next((own for mark, own in _BY_START.items() if start.startswith(mark)), None)
    if start[_TAR_MARK] == b"ustar" and b"\0" in start:
        found = _TAR
    if found and start.startswith(b"\x89HDF"):
        found = _HDF5_BY_ENDING.get(os.path.splitext(path)[1].lower(), found)
    if found:
        raise not_read(path, found.name, found.advice.format(path=path))
