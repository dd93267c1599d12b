from dataclasses import replace

import naive_susie as naive
import numpy as np
import pandas as pd
import pytest
from helpers import query, refused, shared, tidy

from duckfdr.kernels.fine_mapping.summaries import fit_summaries
from duckfdr.kernels.scan import simulate

SQL = "FROM fine_map_sumstats(t, locus, z, n, g{})"


def panel(g):
    return tidy("variant_id", g, "dosage", chrom="chr1", pos=np.arange(1, len(g) + 1), ref="A", alt="G")


def summaries(g, y):
    r = np.corrcoef(g, y)[-1, :-1]
    columns = {"chrom": "1", "pos": np.arange(1, len(g) + 1), "effect_allele": "G", "other_allele": "A"}
    return pd.DataFrame({"locus": 1, **columns, "z": r * np.sqrt((len(y) - 2) / (1 - r * r)), "n": len(y)})


def test_rows_are_aligned_and_keep_their_order(con):
    g, y, _, causal = naive.study(4, samples=800)
    t = summaries(g, y)
    plain = query(con, SQL.format(""), t=t, g=panel(g))
    assert (
        set(plain.credible_set[causal]) == {1, 2}
        and set(plain.status) == {"ok"}
        and not plain.ld_outlier.any()
    )
    assert plain.posterior_mean[
        plain.credible_set == plain.credible_set[causal[0]]
    ].abs().sum() * y.std() == (pytest.approx(1, abs=0.3))
    way = np.arange(len(t)) % 4
    turned = t.assign(effect_allele=np.array(list("GAct"))[way], other_allele=np.array(list("AGtc"))[way])
    turned["z"] *= (sign := 1 - 2 * (way % 2))
    odd = t[:4].assign(pos=[10**6, 1, 2, 3], effect_allele=list("GTGG"), z=[1, 1, np.nan, t.z[2]], locus=1)
    found = query(con, SQL.format(""), t=pd.concat([odd, turned[::-1]]))
    assert found.status[:4].fillna("").tolist() == ["not in the reference"] * 2 + ["", "ok"]
    assert found.pip[:3].isna().all() and found.pip[3] == plain.pip[2] and found.locus_id[0] == "1"
    np.testing.assert_allclose(found.pip[:3:-1], plain.pip)
    np.testing.assert_allclose(found.posterior_mean[:3:-1], plain.posterior_mean * sign)
    clash = query(con, SQL.format(""), t=pd.concat([t, t[:1].assign(z=3.0)]))
    assert clash.status[0] == clash.status.iloc[-1] == "repeated in its locus with another z"
    assert query(con, SQL.format(""), t=t[:0]).empty
    refused(con, SQL.format(""), "n must be", t=t.assign(n=2))
    refused(con, SQL.format(""), "needs its alleles", t=t.drop(columns="effect_allele"))
    refused(con, SQL.format(""), "needs chrom and pos", t=t.drop(columns="pos").assign(variant_id="a"))


def test_flipped_alleles_are_mended(con):
    g, y, *_ = naive.study(2, samples=2000, variants=400)
    t = summaries(g, y)
    plain = query(con, SQL.format(""), t=t, g=panel(g))
    best_proxy = np.sort(np.abs(np.corrcoef(g)), axis=1)[:, -2]
    flips = np.flatnonzero((t.z.abs() > 4) & (best_proxy > 0.9))[::12]
    t.loc[flips, "z"] *= -1
    found = query(con, SQL.format(""), t=t)
    assert len(flips) >= 3 and np.flatnonzero(found.ld_outlier).tolist() == flips.tolist()
    assert set(found.status[flips]) == {"sign reversed to fit the LD"}
    np.testing.assert_allclose(found.pip, plain.pip, atol=1e-6)
    unmended = query(con, SQL.format(", robust := false"))
    assert (
        unmended.ld_outlier.equals(found.ld_outlier)
        and unmended.credible_set.max() > plain.credible_set.max()
    )


@pytest.mark.parametrize("converged", [True, False])
def test_a_panel_from_another_population_is_reported(con, caplog, monkeypatch, converged):
    def fit_that_ends_so(*arguments):
        summary = fit_summaries(*arguments)  # on such a panel, rounding decides whether it converges
        return summary._replace(fit=replace(summary.fit, converged=converged))

    monkeypatch.setattr("duckfdr.udfs.fine_mapping.fine_map_sumstats.fit_summaries", fit_that_ends_so)
    g, y, *_ = naive.study(3, samples=2000)
    other = simulate.genotypes(np.random.default_rng(9), len(g), 300)
    found = query(con, SQL.format(""), t=summaries(g, y), g=panel(other))
    assert "the reference fits poorly" in set(found.status) and "ok" not in set(found.status)
    assert "does not fit the z-scores of 1 loci" in caplog.text and found.ld_misfit.max() > 0.2


def test_geuvadis_agrees_with_susier(con, geuvadis):
    expected = pd.read_csv(shared("expected/susie_rss_variants.tsv"), sep="\t")
    genotypes, _, covariates = geuvadis.split(", ")
    sql = f"""WITH t AS (FROM qtl_scan({geuvadis}, cis_window := 100000, phenotype_ids := genes))
        FROM fine_map_sumstats(t, phenotype_id, slope / slope_se, 305, {genotypes}, {covariates}, as_susier := true)"""
    found = query(con, sql, genes=expected[["phenotype_id"]])
    agree = naive.agreement(found, expected)
    assert sum(agree) >= len(agree) - 1 >= 26 and set(found.status) == {"ok"}


def test_variants_whose_rounded_z_ties_are_not_taken_for_copies(con):
    for seed in range(8):
        g, y, *_ = naive.study(seed, samples=400, effects=(0.5,))
        t = summaries(g, y).round({"z": 1})
        sql = SQL.format(", robust := false")
        tied = query(con, sql, t=t, g=panel(g))
        apart = query(con, sql, t=t.assign(z=t.z + 1e-6 * np.random.default_rng(seed).random(len(t))))
        np.testing.assert_allclose(tied.pip, apart.pip, atol=0.01)


def test_one_bad_row_gets_a_status(con):
    g, y, *_ = naive.study(1, samples=800)
    t = summaries(g, y).assign(af=g.mean(axis=1) / 2)
    bad = t.astype({"n": float})
    bad.loc[0, "z"] = np.inf
    bad.loc[1, "n"] = 0
    bad.loc[2, "n"] = np.nan
    bad.loc[3, "af"] = -9
    found = query(con, SQL.format(""), t=bad, g=panel(g))
    assert found.status[:4].tolist() == [
        "z is impossible",
        "n is impossible",
        "n is missing",
        "af is impossible",
    ]
    np.testing.assert_allclose(found.pip[4:], query(con, SQL.format(""), t=t[4:]).pip)
    refused(con, SQL.format(""), "af must be between 0 and 1", t=t.assign(af=100 * t.af))


@pytest.mark.parametrize("share", [0, 0.3])
def test_it_is_the_manuals_model(con, share):
    g, y, *_ = naive.study(5, samples=3000, variants=80, effects=(1.0, -0.9))
    fewer = np.random.default_rng(1).random(len(g)) < share
    t = summaries(g, y).where(pd.Series(~fewer), summaries(g[:, :1000], y[:1000]), axis=0)
    reference = g[:, -400:]
    found = query(con, SQL.format(", max_signals := 2"), t=t, g=panel(reference))
    assert set(found.status) == {"ok"}
    effects = naive.susie_with_errors(t.z.to_numpy(), t.n.to_numpy(), reference, 2)
    np.testing.assert_allclose(found.pip, 1 - np.prod(1 - effects.alpha, axis=0), atol=5e-3)
    per_allele = np.sum(effects.alpha * effects.size, axis=0) / np.sqrt(2999) / reference.std(axis=1, ddof=1)
    np.testing.assert_allclose(found.posterior_mean, per_allele, atol=1e-3)
    np.testing.assert_allclose(np.stack(found.log_bf), effects.log_bf.T, atol=0.05, rtol=0.01)


@pytest.mark.parametrize("size", [8, 40, 150])
def test_the_top_variant_keeps_its_signal_under_other_peoples_ld(con, size):
    rng = np.random.default_rng(size)
    g = simulate.genotypes(rng, 120, 2300).astype(float)
    g = g[g.std(axis=1) > 0.3]
    study = g[:, 300:] - g[:, 300:].mean(axis=1, keepdims=True)
    units = study / np.linalg.norm(study, axis=1)[:, None]
    causal = rng.choice(len(g), 40)
    rows = summaries(g, rng.normal(size=2300))
    loci = [
        rows.assign(locus=locus, z=units @ (size * units[v] + rng.normal(size=2000)), n=10**6)
        for locus, v in enumerate(causal)
    ]
    found = query(con, SQL.format(""), t=pd.concat(loci), g=panel(g[:, :300]))
    is_causal = found.pos == causal[found.locus] + 1
    is_top = found.z.abs() == found.z.abs().groupby(found.locus).transform("max")
    assert found.credible_set[is_causal & is_top].notna().all()
    assert found.groupby("locus").credible_set.max().sum() <= 44  # a false set in one locus of ten
    assert (found.status == "sign reversed to fit the LD").sum() <= 4


def test_a_strongest_variant_that_is_explained_away_is_reported(con):
    """Variant 2 tags the causal 0 and 1, and is pushed out once both are found."""
    rng = np.random.default_rng(3)
    a, b, other = rng.binomial(1, 0.25, (3, 2, 4000))
    tag = np.where(rng.random(a.shape) < 0.87, a | b, other)
    g = np.sum([a, b, tag], axis=1)
    found = query(
        con, SQL.format(""), t=summaries(g, 0.4 * (g[0] + g[1]) + rng.normal(size=4000)), g=panel(g)
    )
    assert found.z.idxmax() == 2 and np.flatnonzero(found.credible_set.notna()).tolist() == [0, 1]
    assert set(found.status) == {"the strongest variant is in no set"}
    assert set(query(con, SQL.format(", max_signals := 1")).status) == {"ok"}
