"""How a simulation is declared, and what it is given to work with."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import duckdb
import numpy as np
from checks import Check

# Public data that the project may not carry. docs/guides/validation.md says where each file comes from.
SHARED = Path(
    os.environ.get("DUCKFDR_VALIDATION_DATA") or Path(__file__).resolve().parents[2] / "shared"
).resolve()
GEUVADIS = Path("/usr/share/doc/qtltools/examples/examples.tar.xz")  # Debian's qtltools-example
RARE_VARIANTS = SHARED / "data/1000g_eas_chr7.vcf.gz"
YEAST_GENOTYPES = SHARED / "data/yeast_brem_genotypes.tsv"
YEAST_EXPRESSION = SHARED / "data/yeast_brem_expression.tsv"


@dataclass(frozen=True)
class Bench:
    """Each simulation has its own connection and seed, and runs in an empty working directory."""

    con: duckdb.DuckDBPyConnection
    rng: np.random.Generator
    quick: bool

    def runs(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def columns(self, sql: str) -> dict[str, np.ndarray]:
        """A query's result. A NULL number is NaN, and so is never a call."""
        found = self.con.execute(sql).fetchnumpy()
        return {
            name: np.ma.filled(column, np.nan) if column.dtype.kind == "f" else np.asarray(column)
            for name, column in found.items()
        }

    def value(self, sql: str) -> float:
        return self.con.execute(sql).fetchall()[0][0]


@dataclass(frozen=True)
class Simulation:
    function: Callable[[Bench], Iterator[Check]]
    needs: tuple[Path | str, ...]
    quick: bool

    def missing(self) -> list[str]:
        """The files and programs that it needs and cannot find."""
        files = [need.name for need in self.needs if isinstance(need, Path) and not need.exists()]
        programs = [need for need in self.needs if isinstance(need, str) and not shutil.which(need)]
        return files + programs


def simulation(*needs: Path | str, quick: bool = False) -> Callable[..., Simulation]:
    """Mark a generator of checks. It `needs` files and programs, and with `quick` it is part of the short run."""
    return lambda function: Simulation(function, needs, quick)
