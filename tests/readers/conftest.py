from types import SimpleNamespace

import numpy as np
import pytest
from helpers import write, write_vcf

from duckfdr.loaders.sumstats import describe


@pytest.fixture(params=["small", "large"])
def small_and_large(request, monkeypatch):
    """Small and large texts of summary statistics are scanned in different ways."""
    if request.param == "large":
        monkeypatch.setattr(describe, "_is_small", lambda start: False)
    describe._described.cache_clear()


@pytest.fixture
def tiny(here):
    """Eight samples: g.vcf with a variant v at 1:1000, and p.bed with a gene g beside it."""
    samples, g = [f"s{i}" for i in range(1, 9)], np.array([0, 1, 2, 1, 0, 2, 1, 0])
    y, age = (
        np.array([0.3, 1.5, 2.25, 0.75, -0.5, 1.75, 2, 0.125]),
        np.array([33, 41, 58, 27, 64, 36, 49, 52]),
    )
    calls = " ".join(["0/0", "0/1", "1/1"][x] for x in g)
    write_vcf("g.vcf", samples, [f"1 1000 v A G GT {calls}"])
    write("p.bed", f"#chr start end id {' '.join(samples)} | 1 999 1000 g {' '.join(map(str, y))}")

    def slope(*covariates):
        return np.linalg.lstsq(np.column_stack([g, np.ones(8), *covariates]), y)[0][0]

    def rows(template, **columns):
        columns = {"s": samples, "y": y, "age": age, "g": g, **columns}
        return " | ".join(template.format(**dict(zip(columns, own))) for own in zip(*columns.values()))

    def across(values):
        return " ".join(map(str, values))

    return SimpleNamespace(
        samples=samples, g=g, y=y, age=age, calls=calls, slope=slope, rows=rows, across=across
    )
