"""GMT files: on each line a set's name, a description and its genes, separated by tabs."""

from ...support.errors import DuckfdrError
from ..files import read_lines


def is_gmt(path: str) -> bool:
    return ".gmt" in path.lower()[-8:]


def read_gmt(path: str) -> dict[str, set[str]]:
    sets: dict[str, set[str]] = {}
    for number, line in read_lines(path):
        fields = [field.strip().strip('"') for field in line.split("\t")]
        if not any(fields):
            continue
        if len(fields) < 2 or not fields[0]:
            raise DuckfdrError(f"'{path}' line {number} lacks a name and a description, separated by tabs")
        if fields[0] in sets:
            raise DuckfdrError(f"'{path}' line {number} repeats the gene set {fields[0]}")
        sets[fields[0]] = set(filter(None, fields[2:]))
    if not sets:
        raise DuckfdrError(f"'{path}' is empty")
    return sets
