import shutil
import subprocess
import tarfile

import duckdb
import pytest

import duckfdr
from duckfdr._register import register_without_cursors
from duckfdr._simulate import write_study, write_summaries


@pytest.fixture
def con():
    """As the command line connects, which takes half the time of duckfdr.connect."""
    with register_without_cursors(duckdb.connect()) as connection:
        yield connection


@pytest.fixture(scope="session")
def study_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    write_study(folder, samples=80, variants=3000, genes=40)
    write_summaries(folder)
    with duckfdr.connect() as con:
        scan = f"qtl_scan('{folder}/geno.vcf.gz', '{folder}/expr.bed.gz', covariates := '{folder}/cov.txt')"
        con.execute(f"COPY (FROM {scan}) TO '{folder}/pairs.parquet'")
    return folder


@pytest.fixture
def study(study_folder, tmp_path, monkeypatch):
    """Work in a folder with geno.vcf.gz, expr.bed.gz, cov.txt, pairs.parquet and the other files of the demo."""
    shutil.copytree(study_folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def geuvadis(tmp_path_factory):
    """The arguments that name GEUVADIS chr22."""
    listing = shutil.which("dpkg") and subprocess.run(
        ["dpkg", "-L", "qtltools-example"], capture_output=True, text=True
    )
    archives = [line for line in listing.stdout.split() if line.endswith(".tar.xz")] if listing else []
    try:
        folder = tmp_path_factory.mktemp("geuvadis")
        with tarfile.open(archives[0]) as archive:
            archive.extractall(folder, filter="data")
    except (IndexError, FileNotFoundError):
        pytest.skip("Debian's qtltools-example is not installed")
    return (
        f"'{folder}/genotypes.chr22.vcf.gz', '{folder}/genes.50percent.chr22.bed.gz', "
        f"covariates := '{folder}/genes.covariates.pc50.txt.gz'"
    )
