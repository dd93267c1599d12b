"""The size of pval_perm among relatives and repeated measures, with the option and without it."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
from checks import Estimate, at_most, between, mean_of, shown
from ordinary import WINDOW, rare_variants, tidy
from simulations import GEUVADIS, RARE_VARIANTS, Bench, simulation

MICE = Path("/usr/share/doc/gemma/example")  # Debian's gemma-doc
TRAITS = 1500
BATCHES = 6  # traits that are tested together share their resamples, and so their errors
LEVEL = 0.05


def size(bench: Bench, arguments: str) -> Estimate:
    rates = []
    for batch in np.array_split(np.arange(TRAITS), BATCHES):
        ids = [f"p{trait:06}" for trait in batch]
        seed = bench.rng.integers(10**6)
        found = bench.columns(f"FROM rem_pvalue({arguments}, phenotype_ids := {ids}, seed := {seed})")
        rates.append(np.mean(found["pval_perm"] <= LEVEL))
    return mean_of(rates)


def sizes(bench: Bench, setting: str, study: str, option: str, without: str = "", normal: bool = True):
    """With normal noise the test should be exact, and otherwise it may be conservative."""
    name = option.split()[0]
    claim = f"null pval_perm ≤ {LEVEL}"
    own = size(bench, f"{study}, {option}, resamples := 499")
    yield between(f"rem_pvalue, {name}: {claim}", setting, own, LEVEL * normal, LEVEL)
    shared = size(bench, f"{study}, {option}, resampling := 'shared', resamples := {3999 if normal else 499}")
    yield at_most(f"rem_pvalue, {name}, 'shared': {claim}", setting, shared, LEVEL)
    yield shown(
        f"rem_pvalue without {name}: {claim}", setting, size(bench, f"{without or study}, resamples := 99")
    )


def polygenic(rng: np.random.Generator, kinship: np.ndarray) -> np.ndarray:
    """With heritabilities from 0.2 to 0.8."""
    values, vectors = np.linalg.eigh(kinship / kinship.diagonal().mean())
    heritability = rng.uniform(0.2, 0.8, (TRAITS, 1))
    genetic = rng.normal(size=(TRAITS, len(values))) @ (vectors * np.sqrt(values.clip(0)) @ vectors.T)
    return np.sqrt(heritability) * genetic + np.sqrt(1 - heritability) * rng.normal(size=genetic.shape)


def write_genotypes(dosage: np.ndarray, pos: np.ndarray, samples: list[str], name: str) -> None:
    rows = pd.DataFrame(dosage, columns=samples).assign(chrom="7", pos=pos)
    rows[["chrom", "pos", *samples]].to_csv(name, sep="\t", index_label="id")


@simulation(MICE)
def mice(bench: Bench):
    """Every third mouse. Each trait is tested against 40 Mb."""
    con, rng = bench.con, bench.rng
    for suffix in ("bed", "bim", "fam"):
        Path(f"m.{suffix}").write_bytes(gzip.decompress((MICE / f"mouse_hs1940.{suffix}.gz").read_bytes()))
    con.register("s", pd.read_csv("m.fam", sep=r"\s+", header=None)[[1]][::3])
    con.execute("CREATE TABLE k AS FROM kinship('m.bed', samples := s)")
    square = con.execute("FROM k").df().pivot(index="sample_id", columns="other_id", values="kinship")
    places = {"chrom": rng.integers(1, 20, TRAITS).astype(str), "pos": rng.integers(2e7, 5e7, TRAITS)}
    con.register("p", tidy(polygenic(rng, square.to_numpy()), list(square), **places))
    yield from sizes(bench, "647 mice", "'m.bed', p, 2e7", "kinship := k")


@simulation(GEUVADIS, RARE_VARIANTS)
def sibs(bench: Bench):
    """Each pair of real people has four children. A parent's alleles are dealt to two haplotypes at random."""
    rng = bench.rng
    parts = rare_variants().written()
    parents = parts.dosage[:, :160].reshape(-1, 80, 1, 2)
    first = np.where(parents == 1, rng.integers(2, size=parents.shape), parents // 2)
    children = np.where(rng.random((80, 4, 2)) < 0.5, first, parents - first).sum(axis=3).reshape(-1, 320)
    ids = [f"c{i:03}" for i in range(320)]
    kinship = np.kron(np.eye(80), (np.eye(4) + 1) / 2)
    write_genotypes(children, parts.pos, ids, "sibs.tsv")
    pd.DataFrame(kinship, ids, ids).to_csv("k.csv")
    bench.con.register("p", tidy(polygenic(rng, kinship), ids, chrom="7", pos=rng.choice(parts.tss, TRAITS)))
    yield from sizes(bench, "80 sibships of four", f"'sibs.tsv', p, {WINDOW}", "kinship := 'k.csv'")


@simulation(GEUVADIS, RARE_VARIANTS)
def donors(bench: Bench):
    rng = bench.rng
    parts = rare_variants().written()
    donor = np.repeat(np.arange(100), rng.integers(2, 6, 100))
    ids = [f"t{i:03}" for i in range(len(donor))]
    tss = rng.choice(parts.tss, TRAITS)
    bench.con.register("d", pd.DataFrame({"sample_id": ids, "donor_id": np.array(parts.samples)[donor]}))
    write_genotypes(parts.dosage[:, donor], parts.pos, ids, "copies.tsv")
    raw = rng.permuted(parts.expression[rng.integers(608, size=TRAITS)], axis=1)
    traits = {
        "normal": polygenic(rng, np.equal.outer(donor, donor)),
        "raw": raw[:, donor] + raw[:, rng.integers(100, 358, len(donor))],
    }
    for noise, values in traits.items():
        bench.con.register("p", tidy(values, ids, chrom="7", pos=tss))
        study = f"'g.pgen', p, {WINDOW}"
        as_if_unrelated = f"'copies.tsv', p, {WINDOW}"
        yield from sizes(
            bench, f"100 donors, {noise} noise", study, "donors := d", as_if_unrelated, noise == "normal"
        )
